import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { points } from '../../src/definition/points';
import { emptyDatabase, installedDatabase } from '../support/database';

const columnsFile = process.env.WALLE_COLUMNS_FILE ?? '';

test('points has 61 columns, its primary key and its partition key', async () => {
  const db = await installedDatabase();
  expect(await db.value(`SELECT cardinality(walle.stored_columns('points'))`)).toBe(61);
  expect(await db.value(`SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conname = 'points_pkey'`)).toBe(
    'PRIMARY KEY (id, "timestamp")',
  );
  expect(await db.value(`SELECT pg_get_partkeydef('points'::regclass)`)).toBe('RANGE ("timestamp")');
});

test.skipIf(!existsSync(columnsFile))('the definition matches the application’s list of columns', () => {
  const listed = readFileSync(columnsFile, 'utf8').trim().split('\n').slice(1);
  expect(
    points.columns.map((column) => [
      column.name,
      column.type,
      column.nullable === false ? 'no' : 'yes',
      column.default ?? '',
    ]),
  ).toEqual(listed.map((line) => line.split('\t').slice(0, 4)));
});

test('ids are version 7 UUIDs in order of arrival, unless the config asks for random ones', async () => {
  const db = await installedDatabase();
  await db.fill(db.now, 200);
  const ids = await db.column('SELECT id FROM points ORDER BY timestamp');
  expect(ids).toEqual(ids.toSorted());
  expect(ids.filter((id) => !/^.{14}7.{4}[89ab]/.test(id))).toEqual([]);
  const arrival = parseInt(ids[0].replace('-', '').slice(0, 12), 16);
  expect(Math.abs(arrival - (await db.value('SELECT walle_ms(updated_at) FROM points')))).toBeLessThan(60_000);

  const other = await emptyDatabase();
  await other.install({ ids: 'random' });
  await other.insert([0]);
  expect(await other.value('SELECT id FROM points')).toMatch(/^.{14}4/);
});
