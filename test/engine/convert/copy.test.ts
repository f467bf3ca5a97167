import { expect, test } from 'vitest';
import { installedDatabase } from '../../support/database';
import { lowerLimit } from './wide';

const TABLE = '"Their schema"."all ""readings"""';
const PARENT = `'${TABLE}'`;
const POLICY = `walle.policy_of(${PARENT})`;
const HISTORY = `walle_history_of(NULL::${TABLE}, NULL, NULL)`;

/** A table with packed, detached, live and stray rows, and the means to copy them all into `plain`. */
async function withRowsEverywhere() {
  const db = await installedDatabase({ ensure: false });
  await db.run(`SET TimeZone = 'UTC'; CREATE SCHEMA "Their schema";
    CREATE TABLE ${TABLE} (n bigint, at timestamptz, device integer, "the value" integer DEFAULT 0,
      twice bigint GENERATED ALWAYS AS (n * 2) STORED) PARTITION BY RANGE (at);
    SELECT walle_manage(${PARENT}, 2, 'UTC', width => '1 day');
    SELECT walle_configure(device_column => 'device', parent => ${PARENT});
    SELECT walle_create_partitions('2026-03-04', '2026-03-10', ${PARENT});
    INSERT INTO ${TABLE} SELECT n, timestamptz '2026-03-04' + n * interval '3 min', n % 5 FROM generate_series(0, 3000) n;
    INSERT INTO ${TABLE} VALUES (-1, 'epoch', 1), (-2, NULL, 1), (-3, '2026-04-20', 1), (-4, '2026-03-14', 2);
    SELECT walle_pack_partition('2026-03-04', ${PARENT}); SELECT walle_pack_partition('2026-03-05', ${PARENT});
    SELECT walle_set_retention(3, 'detach', ${PARENT}); SELECT walle_hold_partition('2026-03-09', ${PARENT})`);
  await db.maintain();
  const step = async () =>
    (await db.call(`walle.copy_step((SELECT ${POLICY} FROM walle.begin_work(${PARENT})))`))[0].phase;
  const lock = () => db.value(`SELECT walle.lock_copy(${POLICY}, walle.one_lock(${PARENT}, 'ACCESS EXCLUSIVE'))`);
  const settle = async () => {
    while (await step());
  };
  return {
    db,
    step,
    lock,
    settle,
    begin: () =>
      db.run(`SELECT walle.require_copyable(${POLICY}); CREATE TABLE plain (LIKE ${TABLE} INCLUDING GENERATED);
        SELECT walle.begin_operation(${PARENT}, 'revert', 'copying');
        SELECT walle.begin_copy(${POLICY}, ARRAY[ROW('plain'::regclass, '{(,)}')::walle.copy_target])`),
    async expectCopied() {
      await settle();
      expect(await lock()).toBe(true);
      const columns = await db.value(`SELECT walle.column_list(walle.column_list_of(${PARENT}))`);
      const all = await db.value(`SELECT walle.copied_rows_sql(${POLICY})`);
      const copied = await db.checksum(`(SELECT ${columns} FROM plain)`);
      expect(copied).toBe(await db.checksum(`(${all})`));
      expect(await db.checksum(`(SELECT ${columns} FROM plain WHERE at IS NOT NULL)`)).toBe(
        await db.checksum(`(SELECT * FROM ${HISTORY} WHERE at IS NOT NULL)`),
      );
    },
  };
}

test('every row is copied once, whatever becomes of its day meanwhile', async () => {
  const { db, begin, settle, lock, expectCopied } = await withRowsEverywhere();
  await db.run(`ALTER TABLE ${TABLE} ADD later integer DEFAULT 7; ALTER TABLE ${TABLE} RENAME "the value" TO value`);
  await begin();
  await expectCopied();
  expect([await db.count('plain'), await db.count('walle_packed'), await db.count('walle_detached')]).toEqual([
    3005, 2, 1,
  ]);
  await db.run('CREATE UNIQUE INDEX ON plain (n)');
  const day = (name) =>
    db.value(`SELECT oid::regclass::text FROM pg_class WHERE relkind = 'r' AND relname ~ '${name}$'`);

  for (const change of [
    `UPDATE ${TABLE} SET at = at + interval '1 day', value = 1 WHERE n % 9 = 0 AND n > 0`,
    `DELETE FROM ${await day('20260306')} WHERE n % 2 = 0`,
    `SELECT walle_erase_device(3, ${PARENT})`,
    `SELECT walle_create_partition('2026-03-14', ${PARENT})`,
    `SELECT walle_pack_partition('2026-03-07', ${PARENT})`,
    `SELECT walle_set_packed_column('later', 'n::integer', ${PARENT})`,
    `SELECT walle_unpack_partition('2026-03-04', ${PARENT})`,
    `VACUUM FULL ${await day('20260309')}`,
    `TRUNCATE ${await day('20260308')}`,
    `SELECT walle_drop_partition('2026-03-09', ${PARENT})`,
    `DROP TABLE ${await day('20260306')}`,
  ]) {
    await db.run(change);
    await expectCopied();
  }

  await settle();
  await db.run(
    `SELECT walle_create_partition('2026-03-20', ${PARENT}); INSERT INTO ${TABLE} VALUES (-5, '2026-03-20')`,
  );
  expect(await lock()).toBe(false);
  await expectCopied();
  await db.run(`SELECT walle.end_copy(${POLICY})`);
  expect(await db.count(`pg_trigger WHERE tgname = 'walle_copy'`)).toBe(0);
  expect(await db.count(`pg_attribute WHERE attname ~ '^walle_copy'`)).toBe(0);
});

test('in the smallest steps, with writes and maintenance between them', { tags: 'slow' }, async () => {
  const { db, begin, step, expectCopied } = await withRowsEverywhere();
  await db.run(`SELECT walle_set_retention(3, 'pack', ${PARENT})`);
  await lowerLimit(db, 'pages_per_step', 1);
  await lowerLimit(db, 'rows_per_step', 200);
  await lowerLimit(db, 'changes_per_step', 40);
  await begin();
  let round = 0;
  while ((await step()) && ++round < 60) {
    await db.run(`UPDATE ${TABLE} SET at = at + interval '7 hours' WHERE n % 300 = ${round};
      DELETE FROM ${TABLE} WHERE n = ${3000 - round};
      INSERT INTO ${TABLE} VALUES (${-10 - round}, '2026-03-05 10:00', 1), (${-100 - round}, '2026-03-15', 1)`);
    await db.run(`VACUUM ${TABLE}`);
    if (round % 12 === 0) {
      await db.setClock(`2026-03-${10 + round / 12}T12:00Z`);
      await db.maintain();
    }
  }
  expect(round).toBe(60);
  await expectCopied();
  const rows = 3005 + 2 * 59 - 48; // later deletes come when their day has been packed
  expect([await db.count('plain'), await db.count('(SELECT DISTINCT n FROM plain) AS once')]).toEqual([rows, rows]);
});

test('writes to live, detached and packed rows are mirrored, until a source changes', { tags: 'slow' }, async () => {
  const { db, begin, settle, expectCopied } = await withRowsEverywhere();
  await lowerLimit(db, 'most_mirrored_ms', 60_000);
  await db.run(`ALTER TABLE ${TABLE} ADD later integer DEFAULT 7`);
  await begin();
  await settle();
  await db.run(`SELECT walle.begin_work(${PARENT}), walle.mirror_step(${POLICY})`);
  const tables = await db.column(`SELECT unnest(walle.copied_tables(${POLICY}))::text`);
  for (const table of tables)
    await db.run(`DELETE FROM ${table} WHERE ctid = (SELECT min(ctid) FROM ${table});
      UPDATE ${table} SET device = device WHERE ctid = (SELECT max(ctid) FROM ${table})`);
  expect(await db.value(`SELECT walle.has_changes(${POLICY})`)).toBe(false);
  expect(await db.count('plain')).toBe(3005 - 7 - 96); // a row of each of seven tables, and a packed group
  await expectCopied();
  await db.run(`SELECT walle_pack_partition('2026-03-07', ${PARENT})`);
  await expectCopied();
  expect(await db.value(`SELECT walle.mirror_of(${POLICY})`)).toBe(null);
});

test('of many partitions, one that is held by name is waited for', { tags: 'slow' }, async () => {
  const { db, begin, settle, lock, expectCopied } = await withRowsEverywhere();
  await db.run(`SELECT walle_create_partitions('2026-03-15', '2026-05-31', ${PARENT});
    SELECT walle_configure(max_lock_wait => '100 ms', parent => ${PARENT})`);
  await begin();
  await settle();
  const day = await db.value(`SELECT oid::regclass::text FROM pg_class WHERE relname ~ '20260530$'`);
  const { release } = await db.hold(`INSERT INTO ${day} VALUES (-9, '2026-05-30 12:00Z')`);
  await expect(lock()).rejects.toThrow(/gave way/);
  await release();
  await expectCopied();
  await db.run(`SELECT walle.abort_copy(${POLICY})`);
  expect(await db.count(`pg_trigger WHERE tgname = 'walle_copy'`)).toBe(0);
});

test('an open question refuses a copy, and a lost packed row stops one', { tags: 'slow' }, async () => {
  const { db, begin, step, settle } = await withRowsEverywhere();
  await db.run(`ALTER TABLE ${TABLE} ALTER "the value" TYPE text USING 'about ' || "the value"`);
  await expect(begin()).rejects.toThrow(/the value/);
  await db.call(`walle_set_packed_column('the value', '''old''', ${PARENT})`);
  await begin();
  while ((await step()) !== 'indexing places');
  await db.run('DELETE FROM plain WHERE n = 7');
  await expect(settle()).rejects.toThrow(/copies differ .* 960 rows .* 959/);

  expect(await db.value(`SELECT walle.copy_holds(${POLICY})`)).toBe(true);
  await db.run(`ALTER TABLE ${TABLE} RENAME device TO tracker`);
  expect(await db.value(`SELECT walle.copy_holds(${POLICY})`)).toBe(false);
  await db.call(`walle_erase_device(1, ${PARENT})`);
  expect(await db.count('plain')).toBe(0);
  await db.run(`SELECT walle.abort_copy(${POLICY})`);
  expect([await db.exists('plain'), await db.count(`pg_trigger WHERE tgname = 'walle_copy'`)]).toEqual([false, 0]);
});
