import { afterAll, beforeAll, expect, test } from 'vitest';
import { managedTables } from '../../src/db/tables';
import { installedDatabase } from '../support/database';

const NAMES = ['log', 'log_a', 'logxa', '"Log b"', '"log%"', '"a*"', 'ab', '"B*"', '"Bc"', '"x.y"', '"s 1".log_c'];

let db;
const cleanUps = [];
const found = async (...typed) => (await managedTables(db.client, typed)).map(({ label }) => label);

beforeAll(async () => {
  db = await installedDatabase({ cleanUp: (work) => cleanUps.unshift(work) });
  await db.run('CREATE SCHEMA "s 1"; CREATE TABLE "lo?" ()');
  for (const name of NAMES) {
    await db.run(`CREATE TABLE ${name} (at timestamptz NOT NULL) PARTITION BY RANGE (at)`);
    await db.call('walle_manage($1, days_ahead => 0, catch_all => false)', [name]);
  }
});
afterAll(async () => {
  for (const cleanUp of cleanUps) await cleanUp();
});

test.each([
  [['log*'], ['log', '"log%"', 'log_a', 'logxa']],
  [['LOG?A'], ['log_a', 'logxa']],
  [['log_*'], ['log_a']],
  [['log%*'], ['"log%"']],
  [['"Log "*'], ['"Log b"']],
  [['"x."?'], ['"x.y"']],
  [['"s 1".*'], ['"s 1".log_c']],
  [['*.log_?'], ['log_a', '"s 1".log_c']],
  [
    ['logxa', 'log?a', 'public.log_a', 'ab'],
    ['logxa', 'log_a', 'ab'],
  ],
])('%j means %j', async (typed, labels) => {
  expect(await found(...typed)).toEqual(labels);
});

test('a name that exists is never a pattern, whether or not walle manages it', async () => {
  for (const typed of ['a*', 'A*', '"a*"', 'public.a*']) expect(await found(typed)).toEqual(['"a*"']);
  expect(await found('B*')).toEqual(['"B*"']);
  await expect(found('lo?')).rejects.toThrow('is not a managed table');
});

test('a wildcard in quotes is a letter, also once no table has that name', async () => {
  await expect(found('"log*"')).rejects.toThrow('is not a managed table');
});

test('all that cannot be found are named at once, with what there is', async () => {
  await expect(found('log', 'nope*', 'missing')).rejects.toThrow(
    /no managed table matches nope\*; there are .*log_a.*points.*"missing" is not a managed table/,
  );
});
