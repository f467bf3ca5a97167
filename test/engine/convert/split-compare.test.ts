// A split's pieces are compared with the old partition, so that nothing of it goes in silence.
import { expect, test } from 'vitest';
import { installedDatabase, server } from '../../support/database';
import { walle } from '../../support/programs';
import { convertTable } from './plain';
import { stepOfSplit, withWidePartition } from './wide';

const SHORT = { first: '2026-03-09' };
const lossesOf = (db, parent = 'readings', source = 'old') =>
  db.value(`SELECT losses FROM walle.preview_split('${parent}', '${source}')`);

test('what a piece lacks is mended or named, and what the table passes down is no loss', async () => {
  const { db, split } = await withWidePartition({ ...SHORT, more: ', PRIMARY KEY (n, at), CHECK (value >= 0)' });
  await db.run(`CREATE TABLE devices AS SELECT generate_series(0, 4) AS id; ALTER TABLE devices ADD PRIMARY KEY (id);
    ALTER TABLE old ADD CONSTRAINT earlier FOREIGN KEY (device) REFERENCES devices;
    ALTER TABLE readings ADD FOREIGN KEY (device) REFERENCES devices, ADD FOREIGN KEY (value) REFERENCES devices,
      ADD CHECK (n > 5) NOT VALID;
    CREATE TRIGGER quiet BEFORE UPDATE ON readings FOR EACH ROW WHEN (new.n > 0)
      EXECUTE FUNCTION suppress_redundant_updates_trigger();
    CREATE CONSTRAINT TRIGGER late AFTER DELETE ON readings
      FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
    CREATE INDEX spread ON old ((value + 1)); SELECT walle_set_index('spread', 'btree ((value + 1))', false, 'readings');
    ALTER INDEX spread ALTER 1 SET STATISTICS 9; GRANT SELECT ON old TO PUBLIC;
    ALTER TABLE old CLUSTER ON old_pkey, REPLICA IDENTITY FULL, ALTER device SET STATISTICS 8`);
  expect(await lossesOf(db)).toEqual([]);

  await db.run(`ALTER TABLE old ADD CONSTRAINT small CHECK (value < 9), ALTER device SET NOT NULL, SET (fillfactor = 50),
    DISABLE TRIGGER quiet; COMMENT ON COLUMN old.value IS 'in inches'`);
  expect((await lossesOf(db)).filter((loss) => !loss.startsWith('NOT NULL'))).toEqual([
    'check small would be lost',
    'column device: "attnotnull" is true, and would be false',
    'column value: "description" is "in inches", and would be unset',
    'table (old): "reloptions" is ["fillfactor=50"], and would be unset',
    'trigger quiet: "tgenabled" is "D", and would be "O"',
  ]);
  await split();
  expect(
    await db.rows(`SELECT relreplident::text, (SELECT count(*) FROM pg_index WHERE indrelid = oid AND indisclustered),
        ARRAY(SELECT attstattarget::int FROM pg_attribute WHERE attstattarget > 0
              AND attrelid IN (oid, 'idx_readings_20260310_spread'::regclass) ORDER BY 1) AS targets
      FROM pg_class WHERE relname = 'readings_20260310'`),
  ).toEqual([{ relreplident: 'f', count: 1, targets: [8, 9] }]);
});

test('the swap refuses a loss that was not named, and the next run names it', { tags: 'slow' }, async () => {
  const { db, stepUntil } = await withWidePartition(SHORT);
  await stepUntil('catching up');
  await db.run('ALTER TABLE old ADD CONSTRAINT small CHECK (value < 9); CREATE STATISTICS late ON n, value FROM old');
  await expect(stepOfSplit(db, 'readings', 'old', `'{}'`)).rejects.toThrow(
    /has changed since the split began, .*: check small would be lost$/,
  );
  const { code, stdout } = await walle(db, ['split', '--table', 'readings']);
  expect([code, stdout.replace(/\s+/g, ' ')]).toEqual([0, expect.stringContaining('old: check small would be lost.')]);
  expect(await db.count(`pg_statistic_ext WHERE stxrelid = 'readings_20260309'::regclass`)).toBe(1);
});

test('a converted table keeps its indexes and its old key, and the swap builds none', { tags: 'slow' }, async () => {
  const db = await installedDatabase({ ensure: false });
  await db.run(`CREATE TABLE log (id text PRIMARY KEY, n bigint GENERATED ALWAYS AS IDENTITY, serial serial,
      at timestamptz NOT NULL, unit varchar(9) CHECK (unit IN ('a', 'b'))) WITH (fillfactor = 90);
    CREATE TABLE units AS SELECT 'a' AS id; ALTER TABLE units ADD PRIMARY KEY (id);
    ALTER TABLE log ADD FOREIGN KEY (unit) REFERENCES units;
    CREATE INDEX by_unit ON log (unit, at) WITH (fillfactor = 70); CREATE UNIQUE INDEX once ON log (n, at);
    COMMENT ON TABLE log IS 'all of it'; COMMENT ON INDEX by_unit IS 'for the report'; COMMENT ON COLUMN log.n IS 'n';
    CREATE STATISTICS paired ON unit, n FROM log; ALTER TABLE log CLUSTER ON by_unit;
    GRANT SELECT ON log TO ${server.application};
    INSERT INTO log (id, at, unit) SELECT at, at, 'a'
    FROM generate_series(timestamptz '2026-03-08Z', '2026-03-10Z', '1 hour') AS at`);
  await convertTable(db, 'log');
  const [before, onParent] = [await db.checksum('log'), await db.indexes('log')];
  expect(await lossesOf(db, 'log', 'log_history')).toEqual([]);
  await db.run('ALTER TABLE log DROP CONSTRAINT log_unit_fkey'); // the steps below are those of a table without one
  const step = () => stepOfSplit(db, 'log', 'log_history', `'{}'`);
  while ((await step()) !== 'catching up');

  const piece = `'log_20260309'::regclass`;
  const files = () => db.column(`SELECT pg_relation_filenode(indexrelid) FROM pg_index WHERE indrelid = ${piece}`);
  const built = await files();
  await db.run('BEGIN');
  const scans = () => db.value(`SELECT pg_stat_get_xact_numscans(${piece})`);
  const scansBefore = await scans();
  expect([await step(), await scans()]).toEqual([null, scansBefore]);
  await db.run('COMMIT');
  expect(built).toEqual(expect.arrayContaining(await files()));
  expect([await db.checksum('log'), await db.indexes('log'), await files()]).toMatchObject([
    before,
    onParent,
    { length: 4 },
  ]);
  expect(await db.count('pg_index WHERE NOT indisvalid')).toBe(0);
  const retry = `INSERT INTO log (id, at) SELECT id, at + '1 s' FROM log_20260309 ON CONFLICT DO NOTHING`;
  expect((await db.run(retry)).rowCount).toBe(0);
  await db.run('DROP INDEX by_unit; DROP STATISTICS paired');
  expect(await files()).toHaveLength(3);
});
