import { expect, test } from 'vitest';
import { complaints, indexesIgnorePath, makeNextDay } from '../../../support/changes';
import { SUFFIXES, installedDatabase } from '../../../support/database';

test.for(['public', 'app'])(
  'an index function calls another in schema %s without naming it',
  async (schema, { skip }) => {
    const db = await installedDatabase();
    skip(await indexesIgnorePath(db));
    await db.run(`CREATE SCHEMA app; SET search_path = ${schema}, public;
    CREATE FUNCTION fleet(bigint) RETURNS bigint IMMUTABLE LANGUAGE sql AS 'SELECT $1 / 100';
    CREATE FUNCTION depot(bigint) RETURNS bigint IMMUTABLE LANGUAGE sql AS 'SELECT fleet($1)';
    CREATE INDEX ON points (depot(tracker_device_imei))`);
    await makeNextDay(db);
  },
);

test('an event trigger writes to an unqualified table', async () => {
  const db = await installedDatabase();
  await db.run('CREATE TABLE ddl_log (tag text)');
  await db.sudo(`CREATE FUNCTION log_ddl() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO ddl_log VALUES (tg_tag); END';
    CREATE EVENT TRIGGER log_ddl ON ddl_command_end EXECUTE FUNCTION log_ddl()`);
  await makeNextDay(db);
  expect(await db.column('SELECT tag FROM ddl_log')).toContain('CREATE TABLE');
});

test.each(['tracker_device_trip_id', 'tracker_device_imei'])('templates follow a rename of %s', async (column) => {
  const db = await installedDatabase();
  await db.run(`ALTER TABLE points RENAME ${column} TO renamed`);
  const day = await makeNextDay(db);
  expect(await db.indexes(day)).toEqual([...SUFFIXES.map((suffix) => `idx_${day}_${suffix}`), `${day}_pkey`]);
  expect(await complaints(db)).not.toMatch(/^index/m);
});

test('an old stray expires after the arrival column is renamed', async () => {
  const db = await installedDatabase();
  await db.insert([0], { arrival: '2026-01-09T00:00Z' });
  await db.run(`SELECT walle_set_retention(30, 'drop'); ALTER TABLE points RENAME created_at TO arrived`);
  await db.maintain();
  expect(await db.count()).toBe(0);
});

test('a stranded row that breaks a NOT VALID check gets its day', async () => {
  const db = await installedDatabase();
  await db.insert(['2026-03-13T10:00Z']);
  await db.run('ALTER TABLE points ADD CHECK (tracker_device_imei > 5) NOT VALID');
  const before = await db.checksum();
  const day = await makeNextDay(db);
  expect([await db.homes(), await db.checksum()]).toEqual([[day], before]);
});

test.each([`label IN ('a', 'b')`, 'n BETWEEN 0 AND 9 AND n <> 5', '(n NOT BETWEEN 1 AND 9 OR n = 3)'])(
  'days are still made after a NOT VALID check that prints differently each time: %s',
  async (check) => {
    const db = await installedDatabase();
    await db.run(`ALTER TABLE points ADD label varchar(9), ADD n integer;
                  ALTER TABLE points ADD CONSTRAINT fussy CHECK (${check}) NOT VALID`);
    await db.insert(['2026-03-13T10:00Z']);
    const day = await makeNextDay(db);
    expect(await db.homes()).toEqual([day]);
    await expect(db.run(`UPDATE points SET label = 'c', n = 5`)).rejects.toThrow(/fussy/);
  },
);

test('a trigger that refuses deletes leaves no empty tables behind', { tags: 'features' }, async () => {
  const db = await installedDatabase();
  await db.insert([0], { arrival: '2026-01-09T00:00Z' });
  await db.run(`SELECT walle_set_retention(30, 'detach');
    CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
    CREATE TRIGGER keep BEFORE DELETE ON points FOR EACH ROW EXECUTE FUNCTION keep()`);
  for (let run = 0; run < 3; run++) await db.maintain();
  const moved = (await db.detachedIds()).length;
  expect([moved + (await db.count()), await db.count('walle_detached')]).toEqual([1, moved]);
});

test('a new day has the statistics target and storage parameters of the others', async () => {
  const db = await installedDatabase();
  await db.run(`ALTER TABLE points ALTER tracker_device_imei SET STATISTICS 500;
    ALTER TABLE points_20260312 SET (fillfactor = 90)`);
  const day = await makeNextDay(db);
  expect(
    await db.rows(`SELECT reloptions, attstattarget FROM pg_class JOIN pg_attribute ON attrelid = oid
      WHERE relname = '${day}' AND attname = 'tracker_device_imei'`),
  ).toEqual([{ reloptions: ['fillfactor=90'], attstattarget: 500 }]);
});
