// Old rows keep their values, or walle says why it cannot give them.
import { expect, test } from 'vitest';
import { archiveDay, restoreDay } from '../../../../src';
import { PACKED_DAY, PACK_ALARMS, alarms, databaseWithAlarms } from '../../../support/packing';
import { folderWith } from '../../../support/programs';

test('a generated column keeps its values when its function is replaced', async () => {
  const price = (factor) => `CREATE OR REPLACE FUNCTION price(integer) RETURNS integer IMMUTABLE RETURN $1 * ${factor}`;
  const db = await databaseWithAlarms(
    'device integer, cost integer GENERATED ALWAYS AS (price(device)) STORED',
    'SELECT 10',
    price(2),
  );
  await db.run(`${price(3)}; SELECT walle_set_retention(2, 'pack', parent => 'alarms')`);
  await expect(db.maintain()).rejects.toThrow(/differ from the original; if the function of a generated column/);
  expect(await db.column(`SELECT cost FROM ${alarms()}`)).toEqual([20]);
  await db.run('UPDATE alarms_20260304 SET device = device');
  await db.maintain();
  expect([await db.count('walle_packed'), await db.column(`SELECT cost FROM ${alarms()}`)]).toEqual([1, [30]]);
});

test('with no live row to show it, what an added column got is asked and not guessed', async () => {
  const db = await databaseWithAlarms('device integer, level integer', 'SELECT 1, 1');
  await db.call(PACK_ALARMS);
  await db.run(
    'ALTER TABLE alarms ADD k integer DEFAULT 5, ALTER level TYPE bigint; ALTER TABLE alarms ALTER k SET DEFAULT 7',
  );
  await expect(db.column(`SELECT k FROM ${alarms()}`)).rejects.toMatchObject({
    message: expect.stringContaining('it is not known what column k holds'),
    hint: expect.stringContaining(`walle_set_packed_column('k', '<expression>'`),
  });
});

test('array_nulls = off turns no NULL into a word', async () => {
  const db = await databaseWithAlarms(
    'device integer, tags text[]',
    `SELECT 1, ARRAY[NULL, n::text] FROM generate_series(1, 2) n`,
  );
  await db.call(PACK_ALARMS);
  await db.run('SET array_nulls = off');
  await expect(db.column(`SELECT tags FROM ${alarms()}`)).rejects.toThrow(/array_nulls/);
  await expect(db.call(`walle_unpack_partition('${PACKED_DAY}', 'alarms')`)).rejects.toThrow(/array_nulls/);
  await db.run(`ALTER DATABASE ${db.name} SET array_nulls = off`);
  const options = { connection: db.connection, dir: folderWith(), table: 'alarms' };
  await archiveDay(PACKED_DAY, { ...options, drop: true });
  await restoreDay(PACKED_DAY, options);
  expect(await db.column(`SELECT tags[1] FROM alarms`)).toEqual([null, null]);
});
