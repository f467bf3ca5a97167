// A device's newest row, which is taken from the table only if no later day has left it.
import { expect, test } from 'vitest';
import { installedDatabase } from '../../../support/database';
import { KEYS, withReadings } from '../../../support/keys';

const NOW = '2026-03-10T18:00Z';

/** The days from 1 to 10 March, of which the 5th is packed and the 3rd detached. Each row's `n` is its day. */
async function withOldDays(kind = 'timestamptz') {
  const readings = await withReadings(kind, { now: NOW });
  const { db, at, call } = readings;
  const add = (device, n, moment = `2026-03-${n}T15:00Z`) =>
    db.run(`INSERT INTO readings (n, at, device) VALUES (${device * 100 + n}, ${at(`'${moment}'`)}, ${device})`);
  await call('create_partitions', `'2026-03-01'`, `'2026-03-09'`);
  for (const [device, days] of [[5, 10], [5, 7], [4, 5], [2, 3], [2]].entries())
    for (const day of days) await add(device, day);
  await call('pack_partition', `'2026-03-05'`);
  for (const day of ['01', '02', '04']) await call('hold_partition', `'2026-03-${day}'`);
  await call('set_retention', 4, `'detach'`);
  await call('enforce_retention');
  return { ...readings, add };
}

const latest = (session, device) =>
  session.value(`SELECT max(n) % 100 FROM walle_latest_of(NULL::readings, ${device})`);

async function expectNewestWhereverItIs(kind) {
  const { db, add } = await withOldDays(kind);
  await add(0, 98, '2026-03-12T15:00Z');
  await add(5, 99, '1975-01-01T15:00Z');
  await add(6, 20, '2025-06-20T15:00Z');
  const found = [];
  for (const device of [0, 1, 2, 3, 4, 5, 6, 'NULL::int']) found.push(await latest(db, device));
  expect(found).toEqual([10, 7, 5, 3, 2, null, 20, null]);
  expect(await db.value(`SELECT to_regclass('readings_20260303') IN (SELECT inhrelid FROM pg_inherits)`)).toBe(false);
}

test('the newest plausible row is found whether it is live, packed, detached or a stray', () =>
  expectNewestWhereverItIs('timestamptz'));

test.for(Object.keys(KEYS).slice(1))('the same with a key of %s', { tags: 'slow' }, (kind) =>
  expectNewestWhereverItIs(kind),
);

test('a live row is found without a query over history, and follows migrations', async () => {
  const { db } = await withOldDays();
  const row = async () => (await db.rows('SELECT * FROM walle_latest_of(NULL::readings, 0)'))[0];
  await db.run('ALTER FUNCTION walle_history_of RENAME TO out_of_reach');
  expect(await row()).toMatchObject({ n: 10 });
  await db.run(`ALTER TABLE readings ADD note text DEFAULT 'new', ALTER device TYPE numeric`);
  expect(await row()).toMatchObject({ n: 10, device: '0', note: 'new' });
  await db.run('ALTER TABLE readings RENAME device TO unit; ALTER TABLE readings DROP created_at');
  expect(Object.keys(await row())).toEqual(['n', 'at', 'unit', 'note']);
  await db.run(`CREATE DOMAIN label AS text NOT NULL; ALTER TABLE readings ALTER note TYPE label`);
  expect(await db.value('SELECT note FROM walle_latest_of(NULL::readings, 1)')).toBe('new');
});

test('row-level security hides live rows, and refuses a search that reaches old days', { tags: 'slow' }, async () => {
  const { db, add } = await withOldDays();
  const role = await db.createRole();
  const reader = await db.another(role);
  await expect(latest(reader, 0)).rejects.toMatchObject({ code: '42501' });
  await add(0, 9);
  await db.run(`GRANT SELECT ON readings TO ${role}; ALTER TABLE readings ENABLE ROW LEVEL SECURITY;
                CREATE POLICY few ON readings USING (n <> 10)`);
  expect(await latest(reader, 0)).toBe(9);
  for (const device of [1, 2]) await expect(latest(reader, device)).rejects.toMatchObject({ code: '42501' });
});

test('a day that is packed while the search waits for the table is not missed', { tags: 'slow' }, async () => {
  const { db, add } = await withOldDays();
  await add(7, 6);
  await add(7, 9);
  const [packer, reader] = [await db.another(), await db.another()];
  await packer.run(`BEGIN; SELECT walle_pack_partition('2026-03-09', 'readings')`);
  const found = latest(reader, 7);
  await expect.poll(() => db.count(`pg_locks WHERE NOT granted AND relation = 'readings'::regclass`)).toBe(1);
  await packer.run('COMMIT');
  expect(await found).toBe(9);
});

test('nor is one that was packed after the transaction began', { tags: 'slow' }, async () => {
  const { db, add, call } = await withOldDays();
  await add(7, 6);
  await add(7, 7);
  const reader = await db.another();
  await reader.run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
  await call('pack_partition', `'2026-03-07'`);
  await expect(latest(reader, 7)).rejects.toMatchObject({ code: '40001' });
});

test('walle_latest_point gives a live row in the columns that the table has now', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.insert([db.now], { imei: 3 });
  for (const [change, expected] of [
    ['SELECT', { tracker_device_imei: 3 }],
    [`ALTER TABLE points ADD gone int, ADD note text DEFAULT 'new'`, { note: 'new' }],
    ['ALTER TABLE points ALTER tracker_device_imei TYPE numeric, DROP gone', { tracker_device_imei: '3', note: 'new' }],
  ]) {
    await db.run(change);
    expect(await db.rows('SELECT * FROM walle_latest_point(3)')).toMatchObject([expected]);
  }
});
