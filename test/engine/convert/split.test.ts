import { describe, expect, test } from 'vitest';
import { archiveDay, archiveOlderThan, restoreDay, uninstall } from '../../../src';
import { KEYS } from '../../support/keys';
import { keepRunning } from '../../support/load';
import { folderWith, walle } from '../../support/programs';
import { slowAfterFirst } from '../../support/repeats';
import { withWidePartition } from './wide';

const SHORT = { first: '2026-03-06' };
const SPLIT = ['split', '--table', 'readings'];
const splitCheck = (db) => db.call(`walle_health('readings') WHERE check_name = 'split'`);
const expectTwin = async (db) => expect(await db.checksum('readings')).toBe(await db.checksum('twin'));

slowAfterFirst(test).each(Object.keys(KEYS))(
  'a wide partition with a key of %s becomes days, and wrong clocks strays',
  async (kind) => {
    const { db, at, both, split, kinds, leftovers } = await withWidePartition({ ...SHORT, kind });
    await both(`INSERT INTO § VALUES (-1, ${at(`'1970-01-03'`)}, 1, 0)`);
    expect(await split()).toBe(1);
    expect(await kinds()).toEqual({ day: 8, past: 1, default: 1, future: 1 });
    expect([await db.column('SELECT n FROM readings_past'), await leftovers()]).toEqual([[-1], []]);
    await expectTwin(db);
    expect(await split()).toBe(0);
  },
);

slowAfterFirst(test).each([
  ['no key', ''],
  ['a primary key', ', PRIMARY KEY (n, at), twice integer GENERATED ALWAYS AS (value * 2) STORED'],
  ['a deferred key', ', UNIQUE (n, at) DEFERRABLE INITIALLY DEFERRED'],
])('with %s, writes between all steps arrive, and readers see each row once', async (_, more) => {
  const { db, both, step } = await withWidePartition({ ...SHORT, more });
  const columns = '(SELECT n, at, device, value FROM §)';
  let round = 0;
  while (await step()) {
    round++;
    await both(`INSERT INTO § (n, at, device, value) VALUES (-${round}, '2026-03-07 10:00', 1, 1),
        (-${round}, '2025-05-05', 1, 1), (-${round}, 'epoch', 1, 1), (-${round}, '2026-03-11', 1, 1);
      UPDATE § SET value = value + 1 WHERE n % 7 = ${round % 7};
      UPDATE § SET at = at + interval '41 hours' WHERE n = ${round * 5};
      DELETE FROM § WHERE n = ${round * 3}`);
    await db.run('VACUUM (TRUNCATE false) old'); // so that places are used again
    expect(await db.checksum(columns.replace('§', 'readings'))).toBe(await db.checksum(columns.replace('§', 'twin')));
  }
  expect(await db.checksum(columns.replace('§', 'readings'))).toBe(await db.checksum(columns.replace('§', 'twin')));
  expect([await db.exists('old'), await db.count('readings_default')]).toEqual([false, round]);
});

test(
  'rows that move between pages that are copied and pages that are not are there once',
  { tags: 'slow' },
  async () => {
    const { db, both, step } = await withWidePartition({
      ...SHORT,
      step: '7 s',
      more: `, PRIMARY KEY (n, at), padding char(1200) DEFAULT ''`,
    });
    expect(await db.value(`SELECT pg_relation_size('old') / 8192`)).toBeGreaterThan(8192);
    await both('DELETE FROM § WHERE n % 50 = 0');
    await db.run('VACUUM old');
    let round = 0;
    do await both(`UPDATE § SET value = value + 1 WHERE n % 97 = ${round++}`);
    while (await step());
    await expectTwin(db);
  },
);

test('under writers and a reader, with a cascading foreign key, nothing fails', { tags: 'slow' }, async () => {
  const { db, both, split } = await withWidePartition({
    first: '2026-02-20',
    step: '5 min',
    more: ', PRIMARY KEY (n, at)',
  });
  await db.run(`CREATE TABLE devices AS SELECT generate_series(0, 4) AS id; ALTER TABLE devices ADD PRIMARY KEY (id);
    ALTER TABLE readings ADD FOREIGN KEY (device) REFERENCES devices ON DELETE CASCADE`);
  const load = await keepRunning(
    db,
    (session, round) => both(`INSERT INTO § VALUES (-${round}, '2026-03-10 13:00', 1, 0)`, session),
    (session, round) => both(`UPDATE § SET value = value + 1 WHERE n = ${1 + ((round * 37) % 2000)}`, session),
    (session, round) => both(`DELETE FROM § WHERE n = ${3000 + round}`, session),
    async (session) => {
      const excess = await session.value('SELECT (SELECT count(*) FROM readings) - (SELECT count(*) FROM twin)');
      if (excess !== 0) throw new Error(`${excess} rows too many`);
    },
  );
  await split();
  expect(await load.stop()).toEqual([]);
  await db.run('DELETE FROM devices WHERE id = 2; DELETE FROM twin WHERE device = 2');
  await expectTwin(db);
});

describe('retention', () => {
  const KEPT = `at >= '2026-03-05' OR at::date = '2026-02-10' OR at < '2010-01-01'`;

  test('in mode drop only what is kept or held is copied, and health and retention point to the split', async () => {
    const { db, both, kinds } = await withWidePartition({ step: '1 min' });
    await both(`INSERT INTO § VALUES (-1, 'epoch', 1, 0)`);
    expect(await splitCheck(db)).toEqual([]);
    await db.call(`walle_hold_partition('2026-02-10', 'readings')`);
    expect((await walle(db, ['retention', '5', '--table', 'readings'])).stdout).toContain('walle split --table');
    expect(await splitCheck(db)).toMatchObject([{ status: 'warn', hint: expect.stringContaining('walle split') }]);

    await db.run('VACUUM readings'); // or autovacuum adds its maps between two measurements
    const size = () => db.value(`SELECT sum(pg_total_relation_size(relid))::float8 FROM pg_partition_tree('readings')`);
    const before = await size();
    const { stdout } = await walle(db, [...SPLIT, '--dry-run']);
    expect([stdout, await size()]).toEqual([expect.stringContaining('44,640 rows have expired'), before]);
    expect(await walle(db, SPLIT)).toMatchObject({ code: 0, stdout: expect.stringContaining('old is split') });
    const promised = Number(/frees about ([\d.]+) MB/.exec(stdout)[1]) * 2 ** 20;
    expect((before - (await size())) / promised).toSatisfy((share) => share >= 1 && share < 1.4);
    expect(await db.checksum('readings')).toBe(await db.checksum(`(SELECT * FROM twin WHERE ${KEPT})`));
    expect([(await kinds()).day, await splitCheck(db)]).toEqual([10, []]);
  });

  test.each(['detach', 'pack'])('in mode %s every row is kept', { tags: 'slow' }, async (mode) => {
    const { db, split } = await withWidePartition(SHORT);
    await db.call(`walle_set_retention(1, '${mode}', 'readings')`);
    await split();
    await expectTwin(db);
    await db.maintain();
    expect(await db.count('readings')).toBe(36);
    expect(await db.checksum('walle_history_of(NULL::readings, NULL, NULL)')).toBe(await db.checksum('twin'));
  });

  test.each([`walle_disable_retention('readings')`, `walle_hold_partition('2026-03-06', 'readings')`])(
    'no row is left out if %s comes before the swap',
    { tags: 'slow' },
    async (call) => {
      const { db, split, stepUntil } = await withWidePartition(SHORT);
      await db.call(`walle_set_retention(3, 'drop', 'readings')`);
      await stepUntil('checking');
      await db.call(call);
      await split();
      await expectTwin(db);
    },
  );
});

test('the days that do not fit one lock become months, which are packed by the day', { tags: 'slow' }, async () => {
  const { db, split, kinds } = await withWidePartition({ first: '2024-03-10', step: '1 day' });
  await split();
  expect(await kinds()).toMatchObject({ month: 19, day: 164 });
  await expectTwin(db);
  expect(await split()).toBe(0);
  await db.call(`walle_set_retention(700, 'pack', 'readings')`);
  await db.maintain();
  expect(await db.count('walle_packed WHERE row_count = 1')).toBe(22);
});

test('rows of more months than a short lock takes are split too', { tags: 'slow' }, async () => {
  const { db, split, kinds } = await withWidePartition({ first: '2009-01-10', step: '1 month' });
  await db.call(`walle_configure(plausible_from => '2009-01-01', parent => 'readings')`);
  await split();
  expect((await kinds()).month).toBeGreaterThan(200);
  await expectTwin(db);
});

test('retention’s preview does not count a wide partition as one day', { tags: 'slow' }, async () => {
  const { db } = await withWidePartition(SHORT);
  await db.setClock('2026-03-20T12:00Z');
  const { stdout } = await walle(db, ['retention', '7', '--dry-run', '--table', 'readings']);
  expect(stdout).toContain('Old enough to drop: all of old (up to 2026-03-11) and 1 day (2026-03-12)');
});

test.each([
  'ALTER TABLE § ADD extra integer DEFAULT 5',
  'ALTER TABLE § ALTER value TYPE integer USING value + 1',
  'ALTER TABLE § RENAME value TO level',
  'ALTER TABLE § ADD CHECK (value < 9)',
  'CREATE INDEX ON § (device); DELETE FROM § WHERE n = 1',
  'TRUNCATE §',
  `ALTER TABLE old DISABLE TRIGGER USER; UPDATE § SET value = 3; ALTER TABLE old ENABLE TRIGGER USER`,
])('a split starts again after: %s', { tags: 'slow' }, async (migration) => {
  const { db, both, split, step, stepUntil, leftovers } = await withWidePartition(SHORT);
  await stepUntil('checking');
  await both(migration);
  expect(await step()).toBe('starting again');
  await split();
  await expectTwin(db);
  expect(await leftovers()).toEqual([]);
});

test('a copy that has lost a row is never swapped in', async () => {
  const { db, split, stepUntil } = await withWidePartition(SHORT);
  await stepUntil('indexing');
  await db.run('DELETE FROM readings_20260308 WHERE n = 50');
  await expect(split()).rejects.toThrow(/copies differ .* 108 rows .* 107/);
  await expectTwin(db);
});

test(
  'health names an unfinished split, and an abort or an uninstall leaves nothing of it',
  { tags: 'slow' },
  async () => {
    const { db, stepUntil, leftovers } = await withWidePartition(SHORT);
    await stepUntil('indexing');
    expect(await db.call(`walle_health('readings') WHERE check_name IN ('split', 'operation')`)).toMatchObject([
      { status: 'warn', hint: expect.stringContaining('--abort') },
    ]);
    expect(await walle(db, [...SPLIT, '--abort'])).toMatchObject({ code: 0 });
    expect(await leftovers()).toEqual([]);
    await stepUntil('indexing');
    await db.install();
    await uninstall({ connection: db.connection });
    expect(await leftovers()).toEqual([]);
    await expectTwin(db);
  },
);

test('the swap gives way to a snapshot that would miss the rows', { tags: 'slow' }, async () => {
  const { db, step, stepUntil } = await withWidePartition(SHORT);
  await db.call(`walle_configure(max_lock_wait => '100 ms', parent => 'readings')`);
  const { holder, release } = await db.hold('SELECT 1', 'BEGIN ISOLATION LEVEL REPEATABLE READ');
  await stepUntil('checking');
  expect(await step()).toBe('catching up');
  await expect(step()).rejects.toThrow(/a snapshot that would miss/);
  expect(await holder.count('readings')).toBe(108);
  await release();
  expect(await step()).toBeNull();
});

slowAfterFirst(test).each([
  ['CREATE VIEW report AS TABLE old', /view public.report/],
  ['CREATE PUBLICATION feed FOR TABLE readings', /publication/],
  ['CREATE TABLE notes (n bigint, at timestamptz, FOREIGN KEY (n, at) REFERENCES readings)', /DROP CONSTRAINT/],
  [
    'CREATE TRIGGER own BEFORE UPDATE ON old FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()',
    /trigger own is on it alone/,
  ],
  [`SELECT walle_set_index('once', 'btree (device, at)', true, 'readings')`, /lacks the unique index/],
  [`SELECT walle_configure(catch_all => false, parent => 'readings')`, /catch_all => true/],
])('it is refused first, also in a dry run, after: %s', async (sql, message) => {
  const { db, split, leftovers } = await withWidePartition({ ...SHORT, more: ', PRIMARY KEY (n, at)' });
  await db.run(sql);
  expect(await walle(db, [...SPLIT, '--dry-run'])).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  await expect(split()).rejects.toThrow(message);
  expect(await leftovers()).toEqual([]);
});

test('a day that was archived before the split and again after it is restored once', { tags: 'slow' }, async () => {
  const { db, split } = await withWidePartition(SHORT);
  const options = { connection: db.connection, dir: folderWith(), table: 'readings' };
  await archiveOlderThan(2, options);
  await split();
  await archiveDay('2026-03-06', { ...options, drop: true });
  await restoreDay('2026-03-06', options);
  await expectTwin(db);
});

test('an erased device leaves the copies of an unfinished split, and those go with a dropped table', async () => {
  const { db, stepUntil, leftovers } = await withWidePartition(SHORT);
  await db.call(`walle_configure(device_column => 'device', parent => 'readings')`);
  await stepUntil('indexing');
  await db.call(`walle_erase_device(1, 'readings')`);
  expect(await db.column('SELECT DISTINCT device FROM readings_20260307 ORDER BY 1')).toEqual([0, 2, 3, 4]);
  await db.run('DROP TABLE readings CASCADE');
  await db.maintain();
  expect(await leftovers()).toEqual([]);
});

test('with a summary, a split keeps expired rows until their days are summarized', { tags: 'slow' }, async () => {
  const { db, split } = await withWidePartition(SHORT);
  await db.run(`SELECT walle_set_summary('tally', 'SELECT count(*) FROM day_rows', 'readings');
    SELECT walle_set_retention(1, 'drop', 'readings')`);
  await split();
  await db.run(`DELETE FROM readings WHERE n IN (1, 96)`);
  await db.maintain();
  expect([await db.count('readings'), await db.column('SELECT count FROM tally ORDER BY day')]).toEqual([
    35,
    [23, 24, 24, 23],
  ]);
});

test('the days that a split discards are final for a summary that is set later', { tags: 'slow' }, async () => {
  const { db, split } = await withWidePartition(SHORT);
  await db.run(`CREATE TABLE late AS SELECT at FROM readings WHERE n = 1;
    SELECT walle_set_retention(1, 'drop', 'readings')`);
  await split();
  await db.run(`SELECT walle_disable_retention('readings'); INSERT INTO readings (at) TABLE late;
    SELECT walle_set_summary('tally', 'SELECT count(*) FROM day_rows', 'readings')`);
  await db.maintain();
  expect(await db.column('SELECT count FROM tally')).toEqual([24]);
  expect(await db.value('SELECT missed_rows FROM walle_summaries')).toBe(1);
});

test.each([
  ['an archive', (db) => archiveOlderThan(2, { connection: db.connection, dir: folderWith(), table: 'readings' })],
  ['a rewrite', (db) => db.run('VACUUM FULL old')],
])('%s just before a split makes no day of a summary final', { tags: 'slow' }, async (_, disturb) => {
  const { db, split } = await withWidePartition(SHORT);
  await db.call(`walle_set_summary('tally', 'SELECT count(*) FROM day_rows', 'readings')`);
  await disturb(db);
  await split();
  await db.maintain();
  expect(await db.column('SELECT count FROM tally ORDER BY day')).toEqual([24, 24, 24, 24]);
});
