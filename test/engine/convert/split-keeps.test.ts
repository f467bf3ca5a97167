// What the old partition has besides its rows, and what becomes of that in a split.
import { expect, test } from 'vitest';
import { emptyDatabase, ownCluster, server } from '../../support/database';
import { stepOfSplit, withWidePartition } from './wide';

const SHORT = { first: '2026-03-08' };
const NOTHING = `CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'`;
const PREVIEW = `walle.preview_split('readings', 'old')`;
const expectTwin = async (db) => expect(await db.checksum('readings')).toBe(await db.checksum('twin'));

test('the serial, the statistics and another table’s trigger outlive the old partition', async () => {
  const { db, split, leftovers } = await withWidePartition(SHORT);
  await db.run(`${NOTHING}; ALTER SEQUENCE readings_n_seq OWNED BY old.n;
    CREATE STATISTICS paired (ndistinct, mcv) ON device, value FROM old; ALTER STATISTICS paired SET STATISTICS 7;
    CREATE STATISTICS "Odd" ON (n % 2) FROM old; COMMENT ON STATISTICS paired IS 'for the report';
    CREATE TABLE notes (n bigint) PARTITION BY LIST (n); CREATE TABLE some_notes PARTITION OF notes DEFAULT;
    CREATE CONSTRAINT TRIGGER known AFTER INSERT ON notes FROM old INITIALLY DEFERRED
      FOR EACH ROW EXECUTE FUNCTION nothing(' FROM public.old ');
    ALTER TABLE some_notes DISABLE TRIGGER known; COMMENT ON TRIGGER known ON notes IS 'a key by hand'`);
  const triggers = () =>
    db.column(`SELECT concat_ws(' ', pg_get_triggerdef(oid), tgenabled, obj_description(oid, 'pg_trigger'))
               FROM pg_trigger WHERE tgname = 'known' ORDER BY tgrelid`);
  const before = await triggers();
  await split();
  expect(await triggers()).toEqual(before.map((text) => text.replace(/FROM (public\.)?old/, 'FROM $1readings')));
  expect(await db.value(`SELECT pg_get_serial_sequence('readings', 'n')`)).toBe('public.readings_n_seq');
  expect(
    await db.rows(`SELECT stxname, stxstattarget = 7 AS is_set, obj_description(oid, 'pg_statistic_ext') AS comment
                   FROM pg_statistic_ext WHERE stxrelid = 'readings'::regclass ORDER BY stxname`),
  ).toMatchObject([{ stxname: 'Odd' }, { stxname: 'paired', is_set: true, comment: 'for the report' }]);
  expect(await db.count(`pg_stats_ext WHERE tablename = 'readings_20260309' AND n_distinct IS NOT NULL`)).toBe(1);
  expect(await leftovers()).toEqual([]);
  await expectTwin(db);
});

test('what could not be handed to the table is refused before any copying', { tags: 'slow' }, async () => {
  const { db } = await withWidePartition(SHORT);
  await db.sudo(`${NOTHING}; CREATE TABLE theirs (n bigint);
    CREATE CONSTRAINT TRIGGER known AFTER INSERT ON theirs FROM old FOR EACH ROW EXECUTE FUNCTION nothing()`);
  await expect(db.call(PREVIEW)).rejects.toThrow(/trigger known on public.theirs .* again with FROM public.readings/);
  await db.sudo(`DROP TABLE theirs; CREATE SCHEMA shut; CREATE STATISTICS shut.paired ON device, value FROM old`);
  await expect(db.call(PREVIEW)).rejects.toThrow(/GRANT CREATE ON SCHEMA shut/);
});

test('NOT VALID checks that old rows and strays break stay as they were', { tags: 'slow' }, async () => {
  const { db, both, split } = await withWidePartition({ ...SHORT, more: `, state varchar(9) DEFAULT 'older'` });
  await both(`INSERT INTO § VALUES (-1, '2026-03-11', 1, -5, 'new'), (-2, '2026-03-09', 1, -5, 'new')`);
  await db.setClock('2026-03-05T12:00Z'); // the first is then too far ahead to get a day
  await db.run(`ALTER TABLE readings ADD CONSTRAINT listed CHECK (state IN ('new', 'done')) NOT VALID,
      ADD CONSTRAINT nested CHECK (device BETWEEN 1 AND 9 AND n <> 0) NOT VALID,
      ADD CONSTRAINT positive CHECK (value >= 0) NOT VALID;
    COMMENT ON CONSTRAINT listed ON readings IS 'since March'`);
  await split();
  await expectTwin(db);
  expect(await db.column('SELECT n FROM readings_default')).toEqual([-1]);
  expect(
    await db.column(`SELECT concat_ws(' ', conname, convalidated, obj_description(oid, 'pg_constraint'))
                     FROM pg_constraint WHERE conrelid = 'readings'::regclass AND contype = 'c' ORDER BY conname`),
  ).toEqual(['listed f since March', 'nested f', 'positive f']);
  for (const [row, constraint] of [
    [`1, 0, 'older'`, 'listed'],
    [`0, 0, 'new'`, 'nested'],
    [`1, -1, 'new'`, 'positive'],
  ])
    await expect(db.run(`INSERT INTO readings VALUES (-3, '2026-03-09', ${row})`)).rejects.toMatchObject({
      constraint,
    });
});

test('a generated column whose function was replaced keeps its stored values', { tags: 'slow' }, async () => {
  const { db, step, stepUntil, split, leftovers } = await withWidePartition(SHORT);
  const label = (word) => `CREATE OR REPLACE FUNCTION label(n bigint) RETURNS json LANGUAGE sql IMMUTABLE
                           RETURN ('{"${word}": ' || n || '}')::json`;
  await db.run(`${label('first')}; ALTER TABLE readings ADD label json GENERATED ALWAYS AS (label(n)) STORED,
    ADD third numeric(6, 1) GENERATED ALWAYS AS (n / 3.0) STORED; ${label('second')}`);
  const before = await db.checksum('readings');
  await expect(db.call(PREVIEW)).rejects.toThrow(/generated column label has stored values/);
  await expect(step()).rejects.toThrow(/generated column label/);
  expect(await leftovers()).toEqual([]);

  await db.run(label('first'));
  await stepUntil('checking');
  await db.run(`${label('second')}; UPDATE readings SET value = 0 WHERE n = 3`);
  const { hint } = await step().catch((error) => error);
  await db.run(/ALTER TABLE .*?;/.exec(hint)[0]);
  await split();
  expect([await db.exists('old'), await db.checksum('readings')]).toEqual([false, before]);
});

test.skipIf(!server.binaries)('rows and indexes stay in their tablespaces', { tags: 'slow' }, async () => {
  const db = await emptyDatabase({ on: (await ownCluster({ allow_in_place_tablespaces: 'on' })).url });
  for (const name of ['"cold disk"', 'fast'])
    await db.sudo(`CREATE TABLESPACE ${name} OWNER ${server.owner} LOCATION ''`);
  await db.install({ daysAhead: 0 });
  await db.run(`CREATE TABLE log (id int, at timestamptz, PRIMARY KEY (id, at)) PARTITION BY RANGE (at) TABLESPACE fast;
    CREATE TABLE old PARTITION OF log FOR VALUES FROM ('2020-01-01Z') TO ('2020-02-01Z') TABLESPACE "cold disk";
    INSERT INTO log VALUES (1, '2020-01-05Z'), (2, '2020-01-06Z'); ALTER INDEX old_pkey SET TABLESPACE fast;
    CREATE INDEX ON old (at) TABLESPACE "cold disk";
    SELECT walle_manage('log', 1, 'UTC', width => '1 day')`);
  while (await db.value(`SELECT phase FROM walle.split_step('log', 'old')`));
  await db.run(`ALTER INDEX old_pkey SET TABLESPACE "cold disk"`);
  expect(await db.value(`SELECT losses FROM walle.preview_split('log', 'old')`)).toEqual([
    expect.stringContaining('is "cold disk", and would be "fast"'),
  ]);
  await db.run(`ALTER INDEX old_pkey SET TABLESPACE fast`);
  while (await stepOfSplit(db, 'log', 'old'));
  expect(
    await db.column(`SELECT tablespace FROM pg_tables WHERE tablename ~ '^log_202001' UNION ALL
      (SELECT tablespace FROM pg_indexes WHERE tablename = 'log_20200105' ORDER BY indexdef ~ 'UNIQUE')`),
  ).toEqual(['cold disk', 'cold disk', 'cold disk', 'fast']);
});
