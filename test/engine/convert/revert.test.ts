import { join } from 'node:path';
import { expect, test } from 'vitest';
import { copyOf } from '../../support/changes';
import { emptyDatabase, installedDatabase, server } from '../../support/database';
import { keepRunning } from '../../support/load';
import { ROOT, clientProgram, psql } from '../../support/programs';
import { convertTable } from './plain';
import {
  abortIt,
  dumpOf,
  leftovers,
  preview,
  refusal,
  revertTable,
  splitTable,
  step,
  stepUntil,
  withHistory,
  withTrips,
} from './reverting';

const SLOW = { tags: 'slow' };
const keyOf = (db, table = 'trips') =>
  db.value(`SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = $1::regclass AND contype = 'p'`, [
    table,
  ]);
const kindOf = (db, table = 'trips') => db.value('SELECT relkind FROM pg_class WHERE oid = $1::regclass', [table]);
const expectTwin = async (db) => expect(await db.checksum('trips')).toBe(await db.checksum('twin'));

test('live, stray, detached and packed rows come back, with the key and the nullability of before', async () => {
  const db = await withHistory();
  await db.run(`INSERT INTO trips VALUES (-1, 'epoch', 1, 1); INSERT INTO twin VALUES (-1, 'epoch', 1, 1)`);
  expect(await db.count('trips')).toBe(31);
  expect(await preview(db, 'trips')).toMatchObject({ packedRows: 4, primaryKey: 'id', indexes: ['trips_pkey'] });
  expect(await revertTable(db, 'trips')).toBe(true);
  await expectTwin(db);
  expect([await kindOf(db), await keyOf(db), await leftovers(db)]).toEqual(['r', 'PRIMARY KEY (id)', []]);
  expect(await db.value('INSERT INTO trips (at) VALUES (NULL) RETURNING id')).toBe(39);
  expect(await db.count(`walle_policies WHERE parent = 'trips'::regclass`)).toBe(0);
  expect(await db.count(`pg_constraint WHERE conrelid = 'trips'::regclass AND NOT convalidated`)).toBe(0);
  expect(await revertTable(db, 'trips')).toBe(false);
});

test('rows that would break a constraint are shown with their places, and nothing changes', async () => {
  const db = await withHistory();
  await db.run(`INSERT INTO trips VALUES (1, '2026-03-09', 1, 1), (5, '2026-03-08', 1, 1);
    UPDATE trips SET km = 2; ALTER TABLE trips ADD CONSTRAINT far CHECK (km > 1)`);
  const report = await refusal(revertTable(db, 'trips'));
  expect(report).toMatch(/more than once \(2\) would break the primary key trips_pkey/);
  expect(report).toMatch(/\(id\) = \(1\) in (public.trips_20260309|the packed day 2026-03-01) and in (the packed|pub)/);
  expect(report).toContain('the detached table public.trips_20260302');
  expect(report).toMatch(/Rows \(8\) would break the check far: \(km, at\) = \(1,"2026-03-0/);
  expect(report).toContain("--primary-key, such as the present one: 'id,at'");
  expect([await kindOf(db), await leftovers(db)]).toEqual(['p', expect.not.arrayContaining(['revert'])]);

  await db.run('ALTER TABLE trips DROP CONSTRAINT far');
  expect(await refusal(preview(db, 'trips', { primaryKey: ['id', 'nil'] }))).toContain("--primary-key is 'id,nil'");
  await revertTable(db, 'trips', { primaryKey: ['AT', 'id'] });
  expect([await keyOf(db), await db.count('trips')]).toEqual(['PRIMARY KEY (at, id)', 40]);
});

const ODD = '"Odd place"."the ""log"""';
const RICH = `
  CREATE SCHEMA "Odd place"; SET search_path = "Odd place", public;
  CREATE TABLE units (id integer PRIMARY KEY); INSERT INTO units VALUES (1);
  CREATE TABLE fired (n integer);
  CREATE FUNCTION fire() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN INSERT INTO "Odd place".fired VALUES (1); RETURN NULL; END $$;
  CREATE TABLE ${ODD} (
    "the id" bigint GENERATED ALWAYS AS IDENTITY (START 7 INCREMENT 3), n serial, at timestamptz NOT NULL,
    unit integer DEFAULT 1 REFERENCES units ON DELETE CASCADE DEFERRABLE, state varchar(9) DEFAULT 'on' COLLATE "C",
    twice integer GENERATED ALWAYS AS (n * 2) STORED, CONSTRAINT "the key" PRIMARY KEY ("the id") INCLUDE (n),
    CONSTRAINT known CHECK (state IN ('on', 'off')), CONSTRAINT once UNIQUE (n, at) DEFERRABLE INITIALLY DEFERRED
  ) WITH (fillfactor = 80);
  INSERT INTO ${ODD} (at) SELECT generate_series(timestamptz '2026-03-07 01:00Z', '2026-03-10 01:00Z', '8 hours');
  ALTER TABLE ${ODD} ADD CONSTRAINT late CHECK (n > 3) NOT VALID, ALTER state SET STATISTICS 20,
    ALTER n SET (n_distinct = -1), REPLICA IDENTITY USING INDEX "the key";
  CREATE INDEX "by state" ON ${ODD} (lower(state) DESC) WITH (fillfactor = 70) WHERE state IN ('on', 'off');
  CREATE INDEX by_time ON ${ODD} (at); ALTER TABLE ${ODD} CLUSTER ON by_time;
  CREATE STATISTICS pairs ON n, unit FROM ${ODD};
  CREATE TRIGGER fire AFTER INSERT ON ${ODD} FOR EACH ROW EXECUTE FUNCTION fire();
  CREATE POLICY own ON ${ODD} USING (unit = 1);
  GRANT SELECT, UPDATE (state) ON ${ODD} TO ${server.application};
  COMMENT ON TABLE ${ODD} IS 'a''s'; COMMENT ON INDEX by_time IS 'b'; COMMENT ON CONSTRAINT "the key" ON ${ODD} IS 'c';
  RESET search_path`;
const MIGRATION = `
  SET search_path = "Odd place", public;
  ALTER TABLE ${ODD} ADD note text DEFAULT 'none', ENABLE ROW LEVEL SECURITY; ALTER TABLE ${ODD} RENAME unit TO "U";
  CREATE INDEX by_note ON ${ODD} (note);
  CREATE VIEW recent WITH (security_barrier) AS SELECT * FROM ${ODD} WHERE n > 2 WITH CHECK OPTION;
  CREATE VIEW newest AS SELECT max(at) FROM recent; GRANT SELECT ON recent TO PUBLIC;
  CREATE RULE heard AS ON DELETE TO ${ODD} DO ALSO NOTIFY gone;
  RESET search_path`;

test.skipIf(!clientProgram('pg_dump'))('the schema is that of a table that was only migrated', async () => {
  const [db, never] = await Promise.all([installedDatabase({ ensure: false }), installedDatabase({ ensure: false })]);
  await Promise.all([db.run(RICH), never.run(`${RICH}; ${MIGRATION}`)]);
  await convertTable(db, ODD);
  await splitTable(db, ODD);
  await db.call(`walle_configure(device_column => 'unit', parent => $1)`, [ODD]);
  await db.call(`walle_pack_partition('2026-03-08', $1)`, [ODD]);
  await db.run(MIGRATION);
  await revertTable(db, ODD);
  expect(await dumpOf(db, '"Odd place"')).toBe(await dumpOf(never, '"Odd place"'));
  expect(await db.checksum('"Odd place".recent')).toBe(await never.checksum('"Odd place".recent'));
  expect(await db.count('"Odd place".fired')).toBe(0);
  expect(await db.value(`INSERT INTO ${ODD} (at) VALUES (now()) RETURNING ARRAY["the id", n]::text`)).toBe('{37,11}');
});

test('what cannot be carried over is refused first, by name, with statements that clear the way', SLOW, async () => {
  const db = await withHistory();
  await db.run(`CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM trips;
    CREATE FUNCTION km(trips) RETURNS integer RETURN 1;
    CREATE TABLE stops (id integer, at timestamptz, FOREIGN KEY (id, at) REFERENCES trips);
    CREATE VIEW one_day AS TABLE trips_20260305;
    CREATE VIEW all_time AS SELECT id FROM walle_history_of(NULL::trips, NULL, NULL);
    CREATE PUBLICATION feed FOR TABLE trips`);
  const error = await preview(db, 'trips').catch((thrown) => thrown);
  for (const name of ['view public.totals', 'public.km(', 'on table public.stops', 'one_day', 'all_time', 'feed'])
    expect(error.message).toContain(name);
  await db.run(error.hint.replace(/^[^:]*:/, ''));
  await revertTable(db, 'trips');
  await expectTwin(db);
});

test('a packed row whose device has been deleted is shown', SLOW, async () => {
  const db = await withHistory(`ALTER TABLE trips ADD driver integer REFERENCES devices;
    UPDATE trips SET driver = 4 WHERE id = 2`);
  await db.run('DELETE FROM devices WHERE id = 4');
  expect(await refusal(preview(db, 'trips'))).toMatch(
    /Rows \(1\) would break the foreign key trips_driver_fkey: .*\(4,.* in the packed day 2026-03-01/,
  );
});

test('a repeated key that arrives meanwhile fails no insert, and stops the revert with the report', SLOW, async () => {
  const db = await withTrips();
  const [worker, writer] = await Promise.all([db.another(), db.asApplication()]);
  await stepUntil(db, 'trips', 'analyzing');
  // Between the check and the steps, which the command takes without a pause.
  let insert;
  const onPhase = () => (insert ??= writer.run(`INSERT INTO trips VALUES (3, '2026-03-12', 1, 1)`));
  const { release } = await db.hold('SELECT FROM trips');
  const stopped = refusal(revertTable(worker, 'trips', { onPhase }));
  await expect.poll(() => insert !== undefined, { timeout: 30_000 }).toBe(true);
  await insert;
  await release();
  expect(await stopped).toMatch(/\(id\) = \(3\) in public.trips_\w+ and in public.trips_\w+.*The table is whole/);
  await db.run(`DELETE FROM trips WHERE at = '2026-03-12'`);
  await revertTable(worker, 'trips');
  await expectTwin(db);
});

test('writes, migrations and maintenance between any two steps are kept', SLOW, async () => {
  const db = await withHistory();
  const both = (sql) => db.run(['trips', 'twin'].map((name) => sql.replaceAll('§', name)).join('; '));
  const changes = {
    indexing: () => both(`ALTER TABLE § ADD note text DEFAULT 'x'; CREATE INDEX §_km ON § (km)`),
    checking: () => both('DROP INDEX §_km; CREATE INDEX §_device ON § (device)'),
    copying: () => db.call(`walle_pack_partition('2026-03-03', 'trips')`),
  };
  const phases = [];
  for (let phase, n = 1; (phase = await step(db, 'trips')); n++) {
    await both(`INSERT INTO § VALUES (-${n}, '2026-03-10', 1, 1); UPDATE § SET km = ${n} WHERE id = 30`);
    if (!phases.includes(phase)) await changes[phase]?.();
    phases.push(phase);
  }
  await db.run('DELETE FROM devices WHERE id = 4');
  await revertTable(db, 'trips');
  expect(phases).toContain('starting again');
  await expectTwin(db);
  expect(await db.indexes('trips')).toEqual(['trips_device', 'trips_pkey']);
});

test('writers and readers with prepared statements carry on, and see each row once', SLOW, async () => {
  const db = await withTrips('CREATE TABLE tally AS SELECT count(*) AS n FROM trips; GRANT ALL ON tally TO PUBLIC');
  await db.run('CREATE VIEW seen AS SELECT id FROM trips; GRANT SELECT ON seen TO PUBLIC');
  const write = `WITH added AS (INSERT INTO trips (at, device) VALUES ('2026-03-10', 1)) UPDATE tally SET n = n + 1`;
  const read = (from) => async (session) => {
    const text = `SELECT count(*) - (TABLE tally) AS off FROM ${from}`;
    expect((await session.client.query({ name: 'read', text })).rows).toEqual([{ off: 0 }]);
  };
  const load = await keepRunning(
    db,
    (session) => session.client.query({ name: 'write', text: write }),
    read('trips'),
    read('seen'),
  );
  await revertTable(db, 'trips');
  expect(await load.stop()).toEqual([]);
  expect([await kindOf(db), await db.count('seen')]).toEqual(['r', await db.value('TABLE tally')]);
});

test('an abort leaves nothing, until the swap; after that the revert is only finished', SLOW, async () => {
  const db = await withHistory();
  const before = await leftovers(db);
  await stepUntil(db, 'trips', 'analyzing');
  expect([await abortIt(db, 'trips'), await abortIt(db, 'trips')]).toEqual([true, false]);
  expect((await leftovers(db)).sort()).toEqual(before.sort());

  await stepUntil(db, 'trips', null);
  expect(await db.value(`SELECT walle.swap_in_plain('trips')`)).toBe(true);
  await db.run(
    'DELETE FROM trips WHERE device = 1; DELETE FROM twin WHERE device = 1; DELETE FROM devices WHERE id = 1',
  );
  expect(await refusal(abortIt(db, 'trips'))).toContain('too late to abort');
  expect(await revertTable(db, 'trips')).toBe(true);
  expect(await leftovers(db)).toEqual([]);

  await convertTable(db, 'trips');
  await revertTable(db, 'trips');
  await expectTwin(db);
});

test('an adopted table gets the key and the indexes that each partition had', SLOW, async () => {
  const db = await installedDatabase({ ensure: false });
  await db.run(`CREATE TABLE log (id integer NOT NULL, at timestamptz NOT NULL, word text) PARTITION BY RANGE (at);
    CREATE TABLE log_a PARTITION OF log (PRIMARY KEY (id)) FOR VALUES FROM ('2026-03-09 00:00Z') TO ('2026-03-10 00:00Z');
    CREATE INDEX ON log_a (word); INSERT INTO log VALUES (1, '2026-03-09 10:00Z', 'a');
    SELECT walle_manage('log'); CREATE INDEX only_here ON log_a (at, word)`);
  expect((await preview(db, 'log')).notes).toEqual([expect.stringContaining('index public.only_here')]);
  await revertTable(db, 'log');
  expect([await keyOf(db, 'log'), await db.indexes('log')]).toEqual(['PRIMARY KEY (id)', ['idx_log_word', 'log_pkey']]);
});

test('the swap gives way to an older snapshot, which sees each row once', SLOW, async () => {
  const db = await withTrips();
  const reader = await db.hold('SELECT 1', 'BEGIN ISOLATION LEVEL REPEATABLE READ');
  expect(await refusal(revertTable(db, 'trips', { waitSeconds: 1 }))).toContain('snapshot');
  expect(await reader.holder.count('trips')).toBe(38);
  await reader.release();
  await revertTable(db, 'trips');
  await expectTwin(db);
});

test.skipIf(!clientProgram('pg_dump')).each(['analyzing', 'swapped'])(
  'a revert goes on in a database that was dumped and restored when it had got as far as %s',
  SLOW,
  async (phase) => {
    const db = await withHistory();
    await stepUntil(db, 'trips', phase === 'swapped' ? null : phase);
    if (phase === 'swapped') await db.run(`SELECT walle.swap_in_plain('trips')`);
    const restored = await copyOf(db);
    await revertTable(restored, 'trips');
    await expectTwin(restored);
    expect([await keyOf(restored), await leftovers(restored)]).toEqual(['PRIMARY KEY (id)', []]);
  },
);

test.skipIf(!clientProgram('psql'))(
  'a table that schema version 15 converted keeps its key, and gets its indexes and statistics by their names',
  SLOW,
  async () => {
    const db = await emptyDatabase();
    const script = join(ROOT, 'test/fixtures/release-4/install.sql');
    expect(await psql(db, '-v', 'points=off', '-f', script)).toMatchObject({ code: 0 });
    await db.run(`CREATE TABLE trips (id serial PRIMARY KEY, at timestamptz NOT NULL, km integer);
      CREATE INDEX by_km ON trips (km); CREATE STATISTICS pairs ON id, km FROM trips;
      INSERT INTO trips (at) VALUES (now()); CREATE TABLE twin AS TABLE trips`);
    const job = await db.value(`SELECT walle.plan_conversion('trips', 'at', NULL, NULL)::text`);
    for (const statement of await db.column('SELECT statement FROM walle.conversion_steps($1, true)', [job]))
      await db.run(statement);
    await db.run('BEGIN');
    const rest = await db.value('SELECT walle.swap_in_parent($1)::text', [job]);
    await db.call(`walle.manage_converted($1, '1 day')`, [job]);
    await db.run('SELECT walle.finish_swap($1)', [rest]);
    await db.run('COMMIT');

    await db.install({ points: false });
    await revertTable(db, 'trips');
    await expectTwin(db);
    expect([await keyOf(db), await db.indexes('trips')]).toEqual(['PRIMARY KEY (id, at)', ['by_km', 'trips_pkey']]);
    expect(await db.column('SELECT stxname || stxrelid::regclass FROM pg_statistic_ext')).toEqual(['pairstrips']);
  },
);
