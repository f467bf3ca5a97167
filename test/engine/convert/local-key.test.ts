import { expect, test } from 'vitest';
import { installedDatabase } from '../../support/database';
import { convertTable } from './plain';
import { stepOfSplit } from './wide';

async function withLog(key = 'id text PRIMARY KEY') {
  const db = await installedDatabase();
  await db.run(`CREATE TABLE log (${key}, at timestamptz NOT NULL)`);
  /** Returns how many rows were stored. */
  const send = async (id, at) =>
    (await db.run('INSERT INTO log (id, at) VALUES ($1, $2) ON CONFLICT DO NOTHING', [id, at])).rowCount;
  const retry = async (id, day) => (await send(id, `${day}T10:00Z`)) + (await send(id, `${day}T10:01Z`));
  const failures = () => db.rows(`SELECT step, detail FROM walle_events WHERE outcome = 'failed'`);
  return { db, send, retry, failures };
}

test('a retry is stored once in the old table, the days, the catch-alls and a rescued day', async () => {
  const { db, retry, failures } = await withLog();
  await convertTable(db, 'log');
  const days = ['2026-03-01', '2026-03-12', '1970-01-02', '2026-04-20', '2999-01-01'];
  for (const day of days) expect([day, await retry(day, day)]).toEqual([day, 1]);
  await db.setClock('2026-04-20T12:00Z');
  await db.maintain();
  expect(await db.count('log_20260420')).toBe(1);
  expect([await retry('2026-04-20', '2026-04-20'), await retry('new', '2026-04-25')]).toEqual([0, 1]);
  expect(await failures()).toEqual([]);
});

test.each(['id serial PRIMARY KEY', 'id integer PRIMARY KEY DEFERRABLE'])('%s gets no local key', async (key) => {
  const { db } = await withLog(key);
  await convertTable(db, 'log');
  expect(await db.indexes('log_history')).toEqual(['log_pkey_history']);
});

test('it holds after a split, and packing takes a day that has it', { tags: 'slow' }, async () => {
  const { db, retry, failures } = await withLog();
  await retry('old', '2026-03-01');
  await retry('older', '2026-02-27');
  await convertTable(db, 'log');
  await db.setClock('2026-03-14T12:00Z');
  await db.maintain();
  while (await stepOfSplit(db, 'log', 'log_history'));
  expect([await db.exists('log_history'), await retry('old', '2026-03-01')]).toEqual([false, 0]);
  await db.call(`walle_set_retention(3, 'pack', parent => 'log')`);
  await db.maintain();
  expect([await db.count('log'), await failures()]).toEqual([0, []]);
  await db.call(`walle_unpack_partition('2026-03-01', parent => 'log')`);
  expect([await db.count('log'), await retry('old', '2026-03-01')]).toEqual([1, 0]);
});

test(
  'rows of two partitions that share a key can meet in a catch-all, which then does without',
  { tags: 'slow' },
  async () => {
    const { db, send, failures } = await withLog();
    await convertTable(db, 'log');
    await send('same', '1970-01-02');
    await send('same', '2026-05-20');
    await db.call(`walle_configure(shared_with_application => true, parent => 'log')`);
    await db.maintain();
    expect([await db.exists('log_past'), await db.count('log'), await failures()]).toEqual([false, 2, []]);
  },
);

test('a day is rescued even if a retry got into a default partition without the key', { tags: 'slow' }, async () => {
  const { db, retry, failures } = await withLog();
  await convertTable(db, 'log');
  await db.run('DROP INDEX idx_log_default_id');
  expect(await retry('twice', '2026-04-20')).toBe(2);
  await db.setClock('2026-04-20T12:00Z');
  await db.maintain();
  expect([await db.count('log_20260420'), await failures()]).toEqual([2, []]);
  await expect(db.maintain()).rejects.toThrow(/the others are done.*delete the duplicates/);
  await db.setClock('2026-04-22T12:00Z');
  await db.maintain();
});
