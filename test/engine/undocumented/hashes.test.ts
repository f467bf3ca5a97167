import { expect, test } from 'vitest';
import { BARE, emptyDatabase } from '../../support/database';

test('the hash of a record takes in each small value whole, and a seed mixes it', async () => {
  const db = await emptyDatabase(BARE);
  const distinct = (value, bits) =>
    db.value(`SELECT count(DISTINCT hash_record_extended(ROW(${value}), 0))::integer
      FROM generate_series(0, ${bits - 1}) AS bit`);
  const bytes = `set_bit(decode(repeat('0', 32), 'hex'), bit, 1)`;
  expect([
    await distinct('bit = 0', 2),
    await distinct('1::smallint << bit', 16),
    await distinct('1 << bit', 32),
    await distinct(`date '2000-01-01' + (1 << bit)`, 31),
    await distinct(`encode(${bytes}, 'hex')::uuid`, 128),
    await distinct(`('a' || repeat(' ', bit))::varchar COLLATE "C"`, 100),
    await distinct(bytes, 128),
  ]).toEqual([2, 16, 32, 31, 128, 100, 128]);
  const sum = (rows) =>
    db.value(`SELECT sum(hashint8extended(0, hash_record_extended(r, 0)))::text FROM (VALUES ${rows}) AS r`);
  expect(await sum('(1, 3), (2, 4)')).not.toBe(await sum('(1, 4), (2, 3)'));
});

test('a seed is taken in whole, and so is a float', async () => {
  const db = await emptyDatabase(BARE);
  const distinct = (hash, bits) =>
    db.value(`SELECT count(DISTINCT ${hash})::integer FROM generate_series(0, ${bits - 1}) AS bit`);
  expect([
    await distinct('hashint8extended(1, 1::bigint << bit)', 64),
    await distinct('hashfloat8extended(1 + 2::float8 ^ (bit - 52), 1)', 52),
    await distinct('hashfloat8extended((-2::float8) ^ (bit - 1074), 1)', 2098),
    await distinct('hashfloat8extended(1, bit)', 200),
  ]).toEqual([64, 52, 2098, 200]);
});

test('an angle tells the sign of a zero', async () => {
  const db = await emptyDatabase(BARE);
  expect(await db.value(`SELECT atan2('-0'::real, -1) < 0 AND atan2('-0'::float8, -1) < 0 AND atan2(0, -1) > 0`)).toBe(
    true,
  );
});

test('the binary form of a number tells apart what equality does not', async () => {
  const db = await emptyDatabase(BARE);
  expect(
    await db.value(`SELECT float4send('0') <> float4send('-0') AND float8send('0') <> float8send('-0')
      AND numeric_send(1.0) <> numeric_send(1.00) AND record_send(ROW(1.0)) <> record_send(ROW(1.00))`),
  ).toBe(true);
});
