import { describe, expect, test } from 'vitest';
import { archiveDay, restoreDay } from '../../src';
import { copyOf, reinstall, succeed } from '../support/changes';
import { DAY, INSERT, emptyDatabase, installedDatabase, ms, ownCluster, server } from '../support/database';
import {
  HISTORY,
  PACK,
  PACKED_DAY,
  START,
  UNPACK,
  databaseToPack,
  images,
  manualsQuery,
  ofPacking,
  packedDatabase,
  packedDays,
} from '../support/packing';
import { clientProgram, folderWith } from '../support/programs';

/** Stops the packing session once it has written the packed table, until `release` is called. */
async function stoppedWhilePacking(db, work) {
  await db.run(`CREATE FUNCTION stop() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
      IF EXISTS (SELECT FROM pg_event_trigger_ddl_commands() WHERE object_identity ~ 'packed') THEN PERFORM set_config('lock_timeout', '0', true), pg_advisory_xact_lock(1); END IF; END $$;
    CREATE EVENT TRIGGER stop ON ddl_command_end WHEN TAG IN ('COMMENT') EXECUTE FUNCTION stop()`);
  const { release } = await db.hold('SELECT pg_advisory_xact_lock(1)');
  const packer = await db.another();
  const pid = await packer.value('SELECT pg_backend_pid()');
  const ended = work(packer).then(
    () => 'done',
    ({ message }) => message,
  );
  await expect.poll(() => db.count(`pg_locks WHERE pid = ${pid} AND NOT granted`), { timeout: 20_000 }).toBe(1);
  return { pid, ended, release };
}

describe('mode pack', () => {
  test('packs an expired day, adds its late rows, packs broken clocks, and drops by the packed retention', async () => {
    const db = await databaseToPack();
    await db.call(`walle_create_partitions('2026-03-05', '2026-03-09')`);
    await db.insert([0, '9223372036854775807'], { arrival: '2026-03-02T01:00Z' });
    await db.insert([db.now]);
    const before = await images(db, 'points');
    expect(await db.outcomes(`walle_set_retention(5, 'pack')`)).toEqual(Array(3).fill('would pack'));
    await db.maintain();
    expect([await db.count(), await images(db, 'walle_history(NULL, NULL)')]).toEqual([1, before]);
    await db.insert([START, START + DAY - 1]);
    expect(await db.count(HISTORY)).toBe(302);
    await db.maintain();
    expect(await packedDays(db)).toMatchObject([
      { day: '2026-03-02', row_count: 2 },
      { day: PACKED_DAY, row_count: 302, table_names: ['points_packed_20260304'] },
    ]);
    expect([await db.count(HISTORY), await db.count('walle_history(0, 1)'), await db.count('walle_detached')]).toEqual([
      302, 1, 0,
    ]);
    expect(await db.count(`walle_history(${START + 1}, ${START + DAY - 1}, 7)`)).toBe(6);

    await expect(db.call('walle_set_packed_retention(4)')).rejects.toThrow(/from the live days' 5/);
    expect(await db.outcomes('walle_set_packed_retention(6)')).toEqual(['would drop', 'would drop']);
    await db.run(`SELECT walle_hold_partition('${PACKED_DAY}'), walle_set_packed_retention(5)`);
    await db.maintain();
    expect(await packedDays(db)).toMatchObject([{ day: PACKED_DAY }]);
    await db.run(`SELECT walle_release_partition('${PACKED_DAY}'), walle_disable_retention()`);
    await db.maintain();
    expect(await db.count(HISTORY)).toBe(302);
    await db.call('walle_set_packed_retention(5)');
    await db.maintain();
    expect([await db.count(HISTORY), await db.events('failed')]).toEqual([0, []]);
  });

  test('holds up neither writers nor the days ahead, and after a kill the next run finishes', async () => {
    const db = await databaseToPack();
    await db.call(`walle_set_retention(5, 'pack')`);
    const { pid, ended, release } = await stoppedWhilePacking(db, (packer) => packer.maintain());
    await db.run(`SET statement_timeout = '20s'`);
    await db.insert([START, '2026-03-13T01:00Z']);
    await db.setClock('2026-03-11T12:00Z');
    await db.run(`CALL walle_run_maintenance('create')`);
    expect([await db.count('points_20260313'), await db.count(HISTORY)]).toEqual([1, 301]);
    await db.run('SELECT pg_terminate_backend($1)', [pid]);
    expect(await ended).toMatch(/terminat/);
    await release();
    expect(await db.count(HISTORY)).toBe(301);
    await db.maintain();
    expect([await packedDays(db), await db.count(HISTORY)]).toMatchObject([[{ row_count: 301 }], 301]);
  });

  test('leaves a day that was written to meanwhile for the next run', async () => {
    const db = await databaseToPack();
    await db.call(`walle_set_retention(5, 'pack')`);
    const { ended, release } = await stoppedWhilePacking(db, (packer) => packer.maintain());
    await db.run('UPDATE points_20260304 SET tracker_device_angle = 9 WHERE tracker_device_imei = 1');
    await release();
    expect([await ended, await packedDays(db)]).toEqual(['done', []]);
    await db.maintain();
    expect([(await packedDays(db)).length, await db.count(`${HISTORY} WHERE tracker_device_angle = 9`)]).toEqual([
      1, 6,
    ]);
  });

  test('keeps the day whole when there is no room, and health says so', async () => {
    const db = await databaseToPack();
    await db.run(`CREATE FUNCTION no_room() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
        IF EXISTS (SELECT FROM pg_event_trigger_ddl_commands() WHERE object_identity ~ 'packed') THEN RAISE disk_full; END IF; END $$;
      CREATE EVENT TRIGGER no_room ON ddl_command_end WHEN TAG IN ('COMMENT') EXECUTE FUNCTION no_room();
      SELECT walle_set_retention(5, 'pack')`);
    await expect(db.maintain()).rejects.toThrow(/disk_full/);
    expect([await db.count(HISTORY), await ofPacking(db)]).toEqual([300, [expect.stringContaining('disk_full')]]);
    await db.run('DROP EVENT TRIGGER no_room');
    await db.maintain();
    expect([await packedDays(db), await ofPacking(db)]).toMatchObject([[{ row_count: 300 }], []]);
  });

  test('is refused beside a publication of all tables, and works beside one of the table', async () => {
    const db = await databaseToPack();
    await db.run('CREATE PUBLICATION everything FOR ALL TABLES');
    await expect(db.call(`walle_set_retention(5, 'pack')`)).rejects.toThrow(/publication everything would send/);
    await db.run(
      `DROP PUBLICATION everything; CREATE PUBLICATION feed FOR TABLE points WITH (publish_via_partition_root)`,
    );
    await db.call(`walle_set_retention(5, 'pack')`);
    await db.maintain();
    expect(await packedDays(db)).toMatchObject([{ row_count: 300 }]);
  });

  test('leaves a day that a foreign key points at', async () => {
    const db = await databaseToPack();
    await db.run(`CREATE TABLE alarms (id uuid, at bigint, FOREIGN KEY (id, at) REFERENCES points ON DELETE CASCADE);
      INSERT INTO alarms SELECT id, timestamp FROM points LIMIT 1`);
    await expect(db.call(PACK)).rejects.toThrow(/foreign key/);
    await db.run('DELETE FROM alarms');
    expect(await db.outcomes(PACK)).toEqual(['packed']);
  });
});

test('a reader sees each row once while days are detached, packed and unpacked', async () => {
  const db = await databaseToPack();
  const reader = await db.another();
  const counts = new Set();
  const state = { isDone: false };
  const reading = (async () => {
    while (!state.isDone) counts.add(await reader.count(HISTORY));
  })();
  await db.call(`walle_set_retention(5, 'pack')`);
  for (let round = 0; round < 3; round++) {
    await expect.poll(() => db.maintain().then(() => db.count('walle_packed')), { timeout: 30_000 }).toBe(1);
    await expect.poll(() => db.outcomes(UNPACK), { timeout: 30_000 }).toContain('unpacked');
    await db.call(`walle_release_partition('${PACKED_DAY}')`);
  }
  state.isDone = true;
  await reading;
  expect([...counts]).toEqual([300]);
});

test('a snapshot from before a day was packed gets an error, not an empty day', async () => {
  const db = await databaseToPack();
  const { holder } = await db.hold('SELECT 1', 'BEGIN ISOLATION LEVEL REPEATABLE READ');
  await db.call(PACK);
  await expect(holder.count(HISTORY)).rejects.toMatchObject({ code: '40001' });
  await holder.run('ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
  await db.run(`SELECT ${UNPACK}; SELECT ${PACK}`);
  await expect(holder.count(HISTORY)).rejects.toMatchObject({ code: '40001' });
});

test('packing by hand takes a past day only, and none that is written to meanwhile', async () => {
  const db = await databaseToPack();
  await expect(db.call(`walle_pack_partition('2026-03-10')`)).rejects.toThrow(/a day before today/);
  const { ended, release } = await stoppedWhilePacking(db, (packer) => packer.call(PACK));
  await db.insert([START]);
  await release();
  expect([await ended, await db.count()]).toEqual([expect.stringContaining('was written to'), 301]);
  const outcomes = [
    await db.outcomes(PACK),
    await db.outcomes(PACK),
    await db.outcomes(`walle_pack_partition('2026-03-01')`),
  ];
  expect(outcomes.flat()).toEqual(['packed', 'exists', 'absent']);
});

test('unpacking takes in late rows and holds the day, but leaves out no packed row', async () => {
  const db = await packedDatabase();
  await db.run(`INSERT INTO points SELECT * FROM ${HISTORY} LIMIT 1; UPDATE points SET tracker_device_angle = 9`);
  await expect(db.call(UNPACK)).rejects.toThrow(/same key as packed rows/);
  await db.run('UPDATE points SET id = gen_random_uuid()');
  expect(await db.outcomes(UNPACK)).toEqual(['created', 'unpacked']);
  expect([await db.count('points_20260304'), await db.count('walle_partitions WHERE is_held')]).toEqual([301, 1]);
  expect((await db.indexes('points_20260304')).length).toBe(5);
});

describe('a later change of columns', () => {
  const NOTE = `ALTER TABLE points ADD note varchar(9) DEFAULT 'abcde'`;
  test.each([
    `ALTER TABLE points ADD level integer NOT NULL DEFAULT 5; ALTER TABLE points ALTER level SET DEFAULT 6`,
    `ALTER TABLE points ADD level integer; ALTER TABLE points ALTER level SET DEFAULT 6`,
    `ALTER TABLE points ADD level numeric DEFAULT 1.5, ADD area box DEFAULT '(1,1),(0,0)', ADD tags integer[] DEFAULT '{1,2}';
     SELECT walle_ensure_partitions(); ALTER TABLE points ALTER level TYPE integer`,
    'ALTER TABLE points DROP note',
    'ALTER TABLE points DROP note; ALTER TABLE points ADD note text',
    'ALTER TABLE points RENAME note TO x; ALTER TABLE points RENAME tracker_device_alarm TO note; ALTER TABLE points RENAME x TO tracker_device_alarm',
    'ALTER TABLE points RENAME tracker_device_imei TO device; ALTER TABLE points RENAME timestamp TO at; ALTER TABLE points RENAME TO positions',
    'ALTER TABLE points ALTER note TYPE text, ALTER tracker_device_imei TYPE numeric, ALTER tracker_device_speed_kh TYPE float8',
  ])('shows in packed rows as in live ones: %s', async (change) => {
    const [live, db] = [await databaseToPack(), await packedDatabase(NOTE)];
    await live.run(NOTE);
    for (const each of [live, db]) await each.run(change);
    const parent = await db.value('SELECT parent::text FROM walle_policies');
    const rows = (each) =>
      each.column(`SELECT to_jsonb(h) - '{id,updated_at}'::text[] FROM walle_history(NULL, NULL, 7) AS h ORDER BY 1`);
    const expected = await rows(live);
    expect([expected.length, await rows(db)]).toEqual([6, expected]);
    await db.maintain();
    expect([await rows(db), await ofPacking(db)]).toEqual([expected, []]);
    await db.call(UNPACK);
    expect([await rows(db), await db.count(parent)]).toEqual([expected, 300]);
  });

  test('cuts no value short, and health names a cast that may fail', async () => {
    const db = await packedDatabase(NOTE);
    await db.run('ALTER TABLE points ALTER note TYPE varchar(3)');
    expect(await ofPacking(db)).toEqual([expect.stringContaining('note as character varying(9)')]);
    await expect(db.count(HISTORY)).rejects.toThrow(/too long/);
    await expect(db.call(UNPACK)).rejects.toThrow(/too long/);
    await db.run('ALTER TABLE points ALTER note DROP DEFAULT, ALTER note TYPE integer USING length(note)');
    expect(await ofPacking(db)).toEqual([expect.stringContaining('note as character varying')]);
    expect(await db.count(`walle_history(NULL, NULL, columns => '{id}')`)).toBe(300);
  });

  test('is not applied to a day that was detached right after it', async () => {
    const db = await databaseToPack();
    await db.run(`${NOTE}; SELECT walle_set_retention(5, 'pack')`);
    const { holder } = await db.hold('LOCK TABLE ONLY points IN ROW EXCLUSIVE MODE');
    const expiry = (await db.another()).outcomes('walle_enforce_retention()');
    await expect
      .poll(() => db.count(`pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`), {
        interval: 5,
      })
      .toBe(1);
    await holder.run(
      `ALTER TABLE points DROP note; ALTER TABLE points ADD note text DEFAULT 'new'; UPDATE points SET note = 'set'; COMMIT`,
    );
    await expiry;
    await db.maintain();
    expect([await db.count(), await db.count(`${HISTORY} WHERE note = 'set'`)]).toEqual([0, 300]);
  });

  test('of a user’s type shows in its arrays, and its CASCADE costs no other column', async () => {
    const db = await installedDatabase();
    await db.run(`CREATE TYPE mood AS ENUM ('calm', 'cross');
      CREATE TABLE readings (at bigint, mood mood, moods mood[], device integer) PARTITION BY RANGE (at);
      SELECT walle_manage('readings', device_column => 'device'), walle_create_partition('${PACKED_DAY}', 'readings');
      INSERT INTO readings VALUES (${START}, 'calm', '{calm}', 1), (${START + 1}, 'cross', '{cross,calm}', 1);
      SELECT walle_pack_partition('${PACKED_DAY}', 'readings'); ALTER TYPE mood RENAME VALUE 'calm' TO 'idle'`);
    const rows = () =>
      db.column('SELECT h::text FROM walle_history_of(NULL::readings, NULL, NULL, 1) AS h ORDER BY at');
    expect(await rows()).toEqual([`(${START},idle,{idle},1)`, `(${START + 1},cross,"{cross,idle}",1)`]);
    await db.run('ALTER TABLE readings ALTER mood TYPE text, DROP moods');
    expect(await ofPacking(db)).toEqual([expect.stringContaining('mood as public.mood')]);
    await db.run('ALTER TABLE readings DROP mood; DROP TYPE mood CASCADE');
    expect(await rows()).toEqual([`(${START},1)`, `(${START + 1},1)`]);
    await db.run(
      `INSERT INTO readings VALUES (${START}, 1); SELECT walle_unpack_partition('${PACKED_DAY}', 'readings')`,
    );
    expect(await db.count('readings')).toBe(3);
  });

  test.skipIf(!clientProgram('pg_dump'))('is not guessed at after a dump', async () => {
    const original = await packedDatabase(NOTE);
    await original.run('ALTER TABLE points DROP note, ADD remark text');
    const db = await copyOf(original);
    expect([await db.count(`${HISTORY} WHERE remark IS NULL`), await ofPacking(db)]).toEqual([
      300,
      [expect.stringContaining('lacks: note')],
    ]);
    await expect(db.call(UNPACK)).rejects.toThrow(/lacks: note/);
  });

  test('to a finer or longer type rounds no late row and refuses none', async () => {
    const db = await packedDatabase(`${NOTE}, ADD fuel numeric(6, 1)`);
    await db.run('ALTER TABLE points ALTER fuel TYPE numeric(10, 4), ALTER note TYPE varchar(20)');
    for (const late of [`12.3456, 'a'`, `1, 'a longer note'`]) {
      await db.run(`${INSERT.replace('created_at', 'fuel, note')} VALUES (${START}, 77, 0, 0, ${late})`);
      await db.maintain();
    }
    expect(await db.column(`SELECT fuel || note FROM walle_history(NULL, NULL, 77) ORDER BY fuel`)).toEqual([
      '1.0000a longer note',
      '12.3456a',
    ]);
    expect(await packedDays(db)).toMatchObject([{ row_count: 302 }]);
  });

  test('is noted by a run during a pause', async () => {
    const db = await packedDatabase();
    await db.run('SELECT walle_pause(); ALTER TABLE points ADD level integer DEFAULT 7');
    await db.maintain();
    await db.run('VACUUM FULL points');
    expect(await db.count(`${HISTORY} WHERE level = 7`)).toBe(300);
  });

  test('fails health if a day can no longer be read, and the hint mends it', async () => {
    const db = await packedDatabase();
    await db.run(`CREATE TYPE mood AS ENUM ('calm'); ALTER TABLE points ADD mood mood DEFAULT 'calm'`);
    await db.maintain();
    const rename = `ALTER TYPE mood RENAME VALUE 'calm' TO 'idle'`;
    await db.run(rename);
    expect(await ofPacking(db)).toEqual([expect.stringMatching(/cannot be read.*Undo that change/)]);
    await db.run(`ALTER TYPE mood RENAME VALUE 'idle' TO 'calm'; SELECT ${UNPACK}; ${rename}; SELECT ${PACK}`);
    expect([await db.count(`${HISTORY} WHERE mood = 'idle'`), await ofPacking(db)]).toEqual([300, []]);
  });

  test('gives late rows a table of their own', async () => {
    const db = await packedDatabase();
    await db.run(`ALTER TABLE points ADD note text; SELECT walle_set_retention(5, 'pack')`);
    await db.run(`${INSERT.replace('created_at', 'note')} VALUES (${START}, 1, 0, 0, 'late')`);
    await db.maintain();
    expect(await packedDays(db)).toMatchObject([{ row_count: 301, table_names: { length: 2 } }]);
    await db.call(UNPACK);
    expect([await db.count(), await db.count('points WHERE note IS NOT NULL')]).toEqual([301, 1]);
  });
});

test('one device is erased from packed days and from those that wait to be', async () => {
  const db = await packedDatabase();
  await db.call(`walle_create_partition('2026-03-03')`);
  await db.fill('2026-03-03T10:00Z', 100);
  await db.run(`SELECT walle_set_retention(5, 'pack'); SELECT walle_enforce_retention()`);
  await expect(db.call(`walle_erase_packed('7; --')`)).rejects.toThrow(/invalid input/);
  expect(await db.call('walle_erase_packed(7)')).toMatchObject([{ row_count: 2 }, { row_count: 6 }]);
  expect([await db.count('walle_history(NULL, NULL, 7)'), await db.count('walle_history(NULL, NULL)')]).toEqual([
    0, 392,
  ]);
  expect([await packedDays(db), await db.outcomes('walle_erase_packed(7)')]).toMatchObject([
    [{ row_count: 294 }],
    ['absent'],
  ]);
});

test('packed rows show no one more than the table does', async () => {
  const db = await databaseToPack();
  const role = await db.createRole();
  await db.run(`GRANT SELECT ON points TO ${role}; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO ${role}`);
  await db.call(PACK);
  await db.insert([db.now, db.now]);
  const reader = await db.another(role);
  expect(await reader.count(HISTORY)).toBe(300);
  await db.run(`ALTER TABLE points ENABLE ROW LEVEL SECURITY; CREATE POLICY none ON points USING (false)`);
  const stored = `walle_stored_rows(NULL::points, NULL, NULL, NULL, NULL)`;
  for (const from of [HISTORY, stored]) await expect(reader.count(from)).rejects.toMatchObject({ code: '42501' });
  expect(await reader.count(`walle_history(${ms(db.now)}, NULL)`)).toBe(0);
  await db.maintain();
  await expect(reader.count('points_packed_20260304')).rejects.toMatchObject({ code: '42501' });
  await db.run(`ALTER TABLE points DISABLE ROW LEVEL SECURITY; REVOKE SELECT ON points FROM ${role}; SET ROLE ${role}`);
  await expect(db.count(stored)).rejects.toMatchObject({ code: '42501' });
  await db.run('RESET ROLE');
});

test('a packed day is archived as the usual file, which replaces an earlier one of the live day', async () => {
  const db = await databaseToPack();
  const options = { connection: db.connection, dir: folderWith() };
  await archiveDay(PACKED_DAY, options);
  await db.run('DELETE FROM points WHERE tracker_device_imei = 7');
  const before = await images(db, 'points');
  await db.call(PACK);
  await db.call(`walle_hold_partition('${PACKED_DAY}')`);
  await expect(restoreDay(PACKED_DAY, options)).rejects.toThrow(/has packed rows/);
  expect(await archiveDay(PACKED_DAY, { ...options, drop: true })).toMatchObject([{ manifest: { rows: 294 } }]);
  expect([await db.count(HISTORY), await db.count('walle.hold')]).toEqual([0, 0]);
  await restoreDay(PACKED_DAY, options);
  expect(await images(db, 'points')).toEqual(before);
});

test.skipIf(!clientProgram('pg_dump'))('packed days outlast a rename, a dump, a rewrite and an uninstall', async () => {
  const original = await databaseToPack();
  const before = await original.checksum('points');
  await original.call(PACK);
  await original.run(
    'ALTER TABLE points RENAME tracker_device_latitude TO lat; ALTER TABLE points_packed_20260304 RENAME TO old',
  );
  const db = await copyOf(original);
  await db.run('VACUUM FULL old');
  expect(await db.checksum(HISTORY)).toEqual(before);
  await reinstall(db);
  expect(await db.checksum(HISTORY)).toEqual(before);
  await db.run('SELECT walle.record_schedule(NULL)');
  await succeed(db, ['uninstall']);
  expect(await db.checksum(`(${await manualsQuery(db, 'old')})`)).toEqual(before);
});

test('health finds a packed table that has lost its mark', async () => {
  const db = await packedDatabase();
  await db.run(`COMMENT ON TABLE points_packed_20260304 IS 'old'`);
  expect(await ofPacking(db)).toEqual([expect.stringContaining('points_packed_20260304 looks packed')]);
});

test('growth counts packed days, and levels off with their retention', async () => {
  const db = await databaseToPack(5000);
  await db.call(`walle_create_partition('2026-03-09')`);
  await db.fill('2026-03-09T10:00Z', 5000);
  await db.call(`walle_set_retention(1, 'pack')`);
  await db.maintain();
  const [growth] = await db.rows('TABLE walle_growth');
  expect([growth.levels_off_at_bytes, growth.packed_bytes_per_day < growth.bytes_per_day / 5]).toEqual([null, true]);
  await db.call('walle_set_packed_retention(101)');
  expect(await db.value('SELECT levels_off_at_bytes FROM walle_growth')).toBe(
    2 * growth.bytes_per_day + 100 * growth.packed_bytes_per_day,
  );
});

test('bad arguments are refused with the value', async () => {
  const db = await installedDatabase();
  await expect(db.call('walle_history(2, 1)')).rejects.toThrow(/until_ms is 1/);
  await expect(db.call(`walle_history(1, 2, columns => '{sped}')`)).rejects.toThrow(/sped/);
  await expect(db.call(`walle_configure(packed_tablespace => 'cold')`)).rejects.toThrow(/'cold'/);
  await expect(db.call('walle_erase_packed(NULL)')).rejects.toThrow(/imei is NULL/);
});

test.skipIf(!server.binaries)('packed days and their indexes go to their tablespace', async () => {
  const db = await emptyDatabase({ on: (await ownCluster({ allow_in_place_tablespaces: 'on' })).url });
  await db.run(`CREATE TABLESPACE "cold disk" LOCATION ''`);
  await db.install({ daysAhead: 0, packedTablespace: 'cold disk' });
  await db.run(`SELECT walle_create_partition('${PACKED_DAY}'); SELECT ${PACK}`);
  expect(
    await db.column(`SELECT relkind FROM pg_class WHERE relname ^@ 'points' AND reltablespace <> 0 ORDER BY 1`),
  ).toEqual(['i', 'r']);
});

test('days that were detached earlier are in the previews', async () => {
  const db = await databaseToPack();
  await db.run(`SELECT walle_set_retention(2, 'detach'); SELECT walle_enforce_retention()`);
  expect(await db.outcomes(`walle_set_retention(2, 'pack')`)).toEqual(['would pack']);
  expect(await db.outcomes('walle_set_packed_retention(3)')).toEqual(['would drop']);
});

test('the widest table that is accepted can be packed', async () => {
  const db = await installedDatabase();
  const numbers = Array.from({ length: 199 }, (_, n) => n);
  await db.run(`CREATE TABLE wide (at bigint, ${numbers.map((n) => `c${n} bigint`)}) PARTITION BY RANGE (at);
    SELECT walle_manage('wide'), walle_create_partition('${PACKED_DAY}', 'wide');
    INSERT INTO wide SELECT ${START} + n, ${numbers.map(() => 'hashint4(n) / 4')} FROM generate_series(1, 50) AS n`);
  expect(await db.outcomes(`walle_pack_partition('${PACKED_DAY}', 'wide')`)).toEqual(['packed']);
  await db.run('ALTER TABLE wide ADD one_more bigint');
  await expect(db.call(`walle_set_retention(1, 'pack', 'wide')`)).rejects.toThrow(/more than 200 columns/);
});
