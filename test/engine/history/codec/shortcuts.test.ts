import { expect, test } from 'vitest';
import { PACK_ALARMS, alarms, databaseWithAlarms, images } from '../../../support/packing';

/** For each column: its type, what most rows have, and a value that is easily taken for that. */
const NEAR_MISSES = {
  zero: ['float8', `'0'`, `'-0'`],
  tiny: ['real', `'0'`, `'1e-45'`],
  missing_zero: ['real', `'0'`, 'NULL'],
  small_zero: ['real', `'-0'`, `'0'`],
  not_a_number: ['float8', `'NaN'`, `-('NaN'::float8)`],
  odd_not_a_number: ['float8', `-('NaN'::float8)`, `'NaN'`],
  scale: ['numeric', '1.0', '1.00'],
  words: ['varchar(20)', `'it''s 100%s #\\'`, `'it''s 100%s #\\ '`],
  empty: ['text', `''`, 'NULL'],
  long: ['text', `repeat('x', 200)`, `repeat('x', 201)`],
  moment: ['timestamptz', `'2026-03-04Z'`, `'2026-03-04 00:00:00.000001Z'`],
  flag: ['boolean', 'false', 'NULL'],
  number: ['bigint', 'NULL', '0'],
  span: ['interval', `'1 day'`, `'24 hours'`],
  document: ['json', 'NULL', `'null'`],
  couple: ['pair', 'NULL', `'(,)'`],
};
const entries = Object.entries(NEAR_MISSES);

/** Three devices with four rows each. */
const database = () =>
  databaseWithAlarms(
    `device integer, n integer, ${entries.map(([name, [type]]) => `${name} ${type}`)}`,
    `SELECT n % 3, n, ${entries.map(([, [type, usual]]) => `(${usual})::${type}`)} FROM generate_series(1, 12) AS n`,
    'CREATE TYPE pair AS (n integer, t text)',
  );

test('a column is kept bit for bit, whether it has one value or a single row differs', async () => {
  const db = await database();
  const change = `UPDATE alarms SET ${entries.map(([name, [, , other]]) => `${name} = ${other}`)} WHERE n = `;
  for (const n of [0, 11]) {
    await db.run(`BEGIN; ${change} ${n}`);
    const before = await images(db, 'alarms');
    expect(await db.outcomes(PACK_ALARMS)).toEqual(['packed']);
    expect(await images(db, `(SELECT * FROM ${alarms()})`)).toEqual(before);
    expect(await db.count('alarms_packed WHERE "scale[]" IS NOT NULL')).toBe(n === 0 ? 0 : 1);
    await db.run('ROLLBACK');
  }
});

test('a column that differs only in a day’s last row is no constant', async () => {
  const db = await databaseWithAlarms(
    'device integer, zero float8, word text',
    `SELECT n % 3, CASE n WHEN 1200 THEN '-0' ELSE '0' END::float8, CASE n WHEN 1200 THEN 'late' END
     FROM generate_series(1, 1200) AS n`,
  );
  const before = await images(db, 'alarms');
  await db.call(PACK_ALARMS);
  expect(await images(db, `(SELECT * FROM ${alarms()})`)).toEqual(before);
});

test('a value is read back even if its type’s function for the binary form may not be called', async () => {
  const db = await databaseWithAlarms('device integer, span interval', `VALUES (1, interval '1 day'), (1, '24 hours')`);
  await db.sudo('REVOKE EXECUTE ON FUNCTION interval_send FROM PUBLIC');
  expect(await db.outcomes(PACK_ALARMS)).toEqual(['packed']);
});

/** Each change is made to one group of three, on its way into the store. */
async function expectCaught(db, changes) {
  await db.run(`SELECT walle_create_partition('2026-03-03', 'alarms');
    INSERT INTO alarms (at) VALUES ('2026-03-03 12:00Z'); SELECT walle_pack_partition('2026-03-03', 'alarms')`);
  const spoil = (change) =>
    db.run(`CREATE OR REPLACE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${change}; RETURN NEW; END $$;
      CREATE OR REPLACE TRIGGER spoil BEFORE INSERT ON alarms_packed FOR EACH ROW WHEN (NEW.device = 2)
      EXECUTE FUNCTION spoil()`);
  for (const change of changes) {
    await spoil(change);
    await expect(db.call(PACK_ALARMS), change).rejects.toThrow(/differ from the original/);
  }
  expect(await db.count('alarms')).toBe(12);
  await spoil('NULL');
  expect(await db.outcomes(PACK_ALARMS)).toEqual(['packed']);
}

test('a wrong stored value is caught in a column with one value, and in one with many', async () =>
  expectCaught(await database(), [
    `NEW.zero := '-0'`,
    `NEW."number+" := '{0,0,0,1}'; NEW."number[]" := '{NULL,NULL,NULL,1}'`,
    'NEW."n[]"[4] := 0',
  ]));

test('so is each near miss, and each wrong row after a right first one', { tags: 'slow' }, async () =>
  expectCaught(await database(), [
    ...entries.map(([name, [, , other]]) => `NEW.${name} := ${other}`),
    `NEW."scale[]" := '{1.0,1.0,1.00,1.0}'`,
    `NEW."moment+" := '{0,0,0,1}'`,
    `NEW."zero+" := '{0,1,0,0}'`,
    'NEW.walle_rows := 3',
    'RETURN NULL',
  ]),
);

test('spellings that a collation takes for equal are kept apart', { tags: 'slow' }, async ({ skip }) => {
  const db = await databaseWithAlarms(
    'device integer, word text COLLATE blind',
    `VALUES (1, 'a'), (1, 'A')`,
    `CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`,
  ).catch((error) => skip(/ICU/.test(error.message)) ?? Promise.reject(error));
  await db.call(PACK_ALARMS);
  expect(await db.column(`SELECT word FROM ${alarms()} ORDER BY at`)).toEqual(['a', 'A']);
});

test(
  'a wrong value is caught whichever way its type is hashed, and so are two that changed rows',
  { tags: 'slow' },
  async () => {
    const values = {
      boolean: 'n > 6',
      smallint: 'n',
      integer: 'n',
      date: `date '2026-01-01' + n`,
      uuid: 'md5(n::text)',
      text: `'a' || n`,
      varchar: `'a' || n`,
      real: 'n - 2',
      float8: `CASE n WHEN 2 THEN 'NaN' ELSE pi() * n END`,
      bigint: 'n::bigint << 40',
      interval: `n * interval '1 day'`,
    };
    const types = Object.keys(values);
    const db = await databaseWithAlarms(
      `device integer, ${types.map((type) => `a_${type} ${type}`)}`,
      `SELECT n % 3, ${types.map((type) => `(${values[type]})::${type}`)} FROM generate_series(1, 12) AS n`,
    );
    const arrays = types.map((type) => `NEW."a_${type}[]"`);
    await expectCaught(db, [
      ...arrays.map((a) => `${a} := ARRAY[${a}[4], ${a}[2], ${a}[3], ${a}[1]]`),
      ...arrays.map((a) => `${a}[1] := NULL`),
      `NEW."a_real[]"[1] := '-0'`,
      `NEW."a_float8[]"[1] := -('NaN'::float8)`,
      `NEW."a_interval[]"[1] := '48 hours'`,
      `NEW."a_text[]"[1] := 'A2'`,
      'NEW."a_bigint[]"[1] := NEW."a_bigint[]"[1] # (1::bigint << 32 | 1)', // has the same hash as a bigint
    ]);
  },
);

test('the ends of a long array do not decide its form alone', { tags: 'slow' }, async () => {
  const db = await databaseWithAlarms(
    'device integer, number float8, moment timestamptz, word text',
    `SELECT device, n + is_odd::integer / 3.0, timestamptz '2026-03-04Z' + (n * 1000 + is_odd::integer) * interval '1 us', is_odd::text
     FROM unnest('{0,30,60}'::integer[]) AS device, generate_series(1, 60) AS n, CAST(n = device AS boolean) AS is_odd
     ORDER BY device, n`,
  );
  const before = await images(db, 'alarms');
  await db.call(PACK_ALARMS);
  expect(await images(db, `(SELECT * FROM ${alarms()})`)).toEqual(before);
  const shortened = '"number+" IS NOT NULL OR "moment+" IS NOT NULL OR word IS NOT NULL';
  expect(await db.column(`SELECT device FROM alarms_packed WHERE ${shortened}`)).toEqual([0]);
  expect(await db.count('alarms_packed WHERE "number+" IS NOT NULL AND "moment+" IS NOT NULL')).toBe(1);
});

test('offsets are kept only where each of them gives its value back', async () => {
  const db = await database();
  const fits = (call) => db.value(`SELECT walle.${call} IS NOT NULL`);
  const floats = (middle) => fits(`scaled_floats('{1, ${middle}, 2}')`);
  const times = (middle) => fits(`time_offsets('{2026-03-04Z, ${middle}, 2026-03-05Z}')`);
  for (const exact of ['0', 'NULL', '213.9999999', '-0.0000001']) expect(await floats(exact), exact).toBe(true);
  for (const other of ['-0', 'NaN', '-Infinity', '214', '1e-8', '1e300'])
    expect(await floats(other), other).toBe(false);
  for (const exact of ['2026-03-28 20:31:23.647Z', '2026-03-03 23:59:59.999Z'])
    expect(await times(exact), exact).toBe(true);
  for (const other of ['2026-03-28 20:31:23.648Z', '2026-03-28 20:31:23.646999Z', 'infinity', 'NULL'])
    expect(await times(other), other).toBe(false);
});
