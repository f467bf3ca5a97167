import { expect, test } from 'vitest';
import { installedDatabase } from '../../support/database';
import { convertTable } from './plain';
import { revertTable, splitTable } from './reverting';
import { stepOfSplit } from './wide';

const keyOf = async (db, table) =>
  (
    await db.rows(
      `SELECT k.name::text, k.columns::text[], k.included::text[], k.is_deferred, k.is_narrowed,
              walle.may_key_be_null($1, k.columns) AS may_be_null
       FROM walle.plain_key_of($1) AS k`,
      [table],
    )
  )[0];

/** All that a restore from a dump changes for what is remembered. */
const forgetNumbers = (db) => db.run(`UPDATE walle.origin SET numbered_in = 'elsewhere'`);

test('the key to go back to follows renames, and gives way to a key that a migration made', async () => {
  const db = await installedDatabase();
  await db.run(`CREATE TABLE log (gone int, id int, a int NOT NULL, at timestamptz, b int,
                                  CONSTRAINT k PRIMARY KEY (id) INCLUDE (a, at, b) INITIALLY DEFERRED);
                ALTER TABLE log DROP gone`);
  await convertTable(db, 'log');
  await db.run(`ALTER TABLE log RENAME id TO "I d"; ALTER TABLE log RENAME at TO t; ALTER TABLE log RENAME TO book;
                ALTER TABLE book ALTER "I d" TYPE bigint`);
  const narrow = { name: 'k', columns: ['I d'], included: ['a', 't', 'b'], is_deferred: true, is_narrowed: true };
  expect(await keyOf(db, 'book')).toEqual({ ...narrow, may_be_null: true });
  await forgetNumbers(db);
  expect(await keyOf(db, 'book')).toEqual({ ...narrow, may_be_null: true });

  await db.run(`UPDATE walle.origin SET numbered_in = walle.numbering_of('book');
                ALTER TABLE book DROP "I d", ADD uid int, ADD PRIMARY KEY (uid, t) INCLUDE (a, b)`);
  const theirs = { columns: ['uid', 't'], included: ['a', 'b'], is_narrowed: false, may_be_null: false };
  expect(await keyOf(db, 'book')).toMatchObject(theirs);
  await forgetNumbers(db);
  expect(await keyOf(db, 'book')).toMatchObject(theirs);

  await db.run('ALTER TABLE book DROP CONSTRAINT book_pkey');
  expect(await keyOf(db, 'book')).toMatchObject({ columns: null, may_be_null: true });
});

test('what is remembered outlasts the end of management', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.run('CREATE TABLE log ("the id" int PRIMARY KEY, at timestamptz)');
  await convertTable(db, 'log');
  await db.run(`SELECT walle_unmanage('log'); SELECT walle_manage('log')`);
  expect(await keyOf(db, 'log')).toMatchObject({ columns: ['the id'], is_narrowed: true, may_be_null: true });
  expect(await db.count(`walle.mark WHERE mark ? 'origin'`)).toBe(0);
});

test('a table of which nothing is remembered keeps its key', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.run('CREATE TABLE log (id int PRIMARY KEY, at timestamptz)');
  await convertTable(db, 'log');
  await db.run('DELETE FROM walle.origin');
  expect(await keyOf(db, 'log')).toMatchObject({ columns: ['id', 'at'], is_narrowed: false, may_be_null: false });
});

test('extended statistics outlive the old rows, and stay dropped once they are', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.run(`CREATE TABLE log (a int, b int, at timestamptz); INSERT INTO log VALUES (1, 1, '2026-03-08');
                CREATE STATISTICS "A pair" ON a, b FROM log; COMMENT ON STATISTICS "A pair" IS 'kept';
                CREATE STATISTICS unwanted ON a, at FROM log; ANALYZE log`);
  await convertTable(db, 'log');
  expect(await db.count(`pg_stats_ext WHERE tablename = 'log_history' AND n_distinct IS NOT NULL`)).toBe(2);
  await db.run('DROP STATISTICS unwanted');
  while (await stepOfSplit(db, 'log', 'log_history'));
  expect(
    await db.rows(`SELECT stxname, obj_description(oid) FROM pg_statistic_ext WHERE stxrelid = 'log'::regclass`),
  ).toEqual([{ stxname: 'A pair', obj_description: 'kept' }]);
});

test('days are still made once a column that had a stated n_distinct is dropped', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.run('CREATE TABLE log (a int, at timestamptz); ALTER TABLE log ALTER a SET (n_distinct = 5)');
  await convertTable(db, 'log');
  await db.run('ALTER TABLE log DROP a');
  expect(await db.outcomes(`walle_create_partition('2026-04-01', 'log')`)).toEqual(['created']);
});

test('CLUSTER ON comes back, though a change of type took it off the partitions', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.run('CREATE TABLE log (id int PRIMARY KEY, at timestamptz); ALTER TABLE log CLUSTER ON log_pkey');
  await convertTable(db, 'log');
  await db.run('ALTER TABLE log ALTER id TYPE bigint');
  await revertTable(db, 'log');
  expect(await db.column('SELECT indexrelid::regclass::text FROM pg_index WHERE indisclustered')).toEqual(['log_pkey']);
});

test('a split right after the old key was renamed gives each day that key', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.run(`CREATE TABLE log (id text PRIMARY KEY, at timestamptz); INSERT INTO log VALUES ('a', '2026-03-08')`);
  await convertTable(db, 'log');
  await db.run('ALTER TABLE log RENAME id TO code');
  await splitTable(db, 'log');
  expect((await db.run(`INSERT INTO log SELECT code, at + '1 s' FROM log ON CONFLICT DO NOTHING`)).rowCount).toBe(0);
});

test('of two equal indexes, CLUSTER ON comes back to the one that had it', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.run(`CREATE TABLE log (id int PRIMARY KEY, at timestamptz, CONSTRAINT once UNIQUE (id, at));
                CREATE UNIQUE INDEX again ON log (id, at); ALTER TABLE log CLUSTER ON once`);
  await convertTable(db, 'log');
  await revertTable(db, 'log');
  expect(await db.column('SELECT indexrelid::regclass::text FROM pg_index WHERE indisclustered')).toEqual(['once']);
});

test(
  'a replica identity whose index was dropped stops neither a conversion nor a revert',
  { tags: 'slow' },
  async () => {
    const db = await installedDatabase();
    const orphan = `CREATE UNIQUE INDEX once ON log (at); ALTER TABLE log REPLICA IDENTITY USING INDEX once; DROP INDEX once`;
    await db.run(`CREATE TABLE log (at timestamptz NOT NULL); ${orphan}`);
    await convertTable(db, 'log');
    await db.run(orphan);
    await revertTable(db, 'log');
    expect(await db.value(`SELECT relkind::text || relreplident::text FROM pg_class WHERE relname = 'log'`)).toBe('rd');
  },
);
