// A split finishes, and writers wait no longer for it, whatever is written meanwhile.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { emptyDatabase } from '../../support/database';
import { KEYS } from '../../support/keys';
import { keepRunning } from '../../support/load';
import { ROOT, psql, walle } from '../../support/programs';
import { slowAfterFirst } from '../../support/repeats';
import { lowerLimit, stepOfSplit, withWidePartition } from './wide';

const SHORT = { first: '2026-03-06', more: ', PRIMARY KEY (n, at)' };
const LOG = `(SELECT walle.change_log(walle.policy_of('readings'))::text)`;
const expectTwin = async (db) => expect(await db.checksum('readings')).toBe(await db.checksum('twin'));
const backlog = async (db) => db.count(await db.value(`SELECT ${LOG}`));
const swap = (db) => db.value(`SELECT walle.swap_split('readings', 'old')`);
const flood = (rows, moment, from = 1000) =>
  `INSERT INTO § SELECT -n, ${moment}, 1, 0 FROM generate_series(${from}, ${from + rows - 1}) AS n`;

/** So that every change is logged, as it is in the earlier phases, or from a writer that cannot mirror. */
const withoutMirror = (db) => lowerLimit(db, 'rounds_to_drain', 0);

async function stepToSwap(db) {
  while (await db.value(`SELECT phase FROM walle.split_step('readings', 'old')`));
}

test('a backlog is worked off in pieces that stay done, also by a swap that comes too early', async () => {
  const { db, both, step, split } = await withWidePartition(SHORT);
  await lowerLimit(db, 'changes_per_step', 100);
  await withoutMirror(db);
  await stepToSwap(db);
  await both(`${flood(300, `'2026-03-07 10:00'`)}; UPDATE § SET value = 1`);
  const left = [await backlog(db)];
  expect(await step()).toBe('catching up');
  left.push(await backlog(db));
  expect(await swap(db)).toBe(false);
  expect([...left, await backlog(db)]).toEqual([1116, 1016, 916]);
  await split();
  await expectTwin(db);
});

slowAfterFirst(test).each(Object.keys(KEYS))(
  'with a key of %s, a deleted row’s copy is found in any style',
  async (kind) => {
    const { db, at, both, split } = await withWidePartition({ first: '2026-03-08', kind });
    await both(`INSERT INTO § VALUES (-1, ${at(`'1970-01-03'`)}, 1, 0)`);
    await stepToSwap(db);
    const writer = await db.another();
    await writer.run(`SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Kolkata'`);
    await both('UPDATE § SET value = 2 WHERE n < 3', writer);
    expect(await backlog(db)).toBe(0);
    await lowerLimit(db, 'most_mirrored_ms', -1);
    await both('DELETE FROM § WHERE n % 2 <> 0; UPDATE § SET value = 1', writer);
    await split();
    await expectTwin(db);
  },
);

test('a split that began with no row for any day follows deletes too', { tags: 'slow' }, async () => {
  const { db } = await withWidePartition(SHORT);
  await lowerLimit(db, 'most_rows_in_rest', 5);
  await db.run(`CREATE TABLE log (n integer, at timestamptz NOT NULL) PARTITION BY RANGE (at);
    CREATE TABLE once PARTITION OF log FOR VALUES FROM ('2020-01-01Z') TO ('2020-02-01Z');
    SELECT walle_manage('log', width => '1 day')`);
  while ((await stepOfSplit(db, 'log', 'once')) !== 'checking');
  await db.run(`INSERT INTO log SELECT generate_series(1, 20), '2020-01-05Z'`);
  while ((await stepOfSplit(db, 'log', 'once')) !== 'indexing');
  await db.run('DELETE FROM log WHERE n > 15');
  while (await stepOfSplit(db, 'log', 'once'));
  expect([await db.count('log'), await db.count('log_20200105')]).toEqual([15, 15]);
});

test('a writer with an old snapshot does not fail when the key has been renamed', { tags: 'slow' }, async () => {
  const { db } = await withWidePartition(SHORT);
  await stepToSwap(db);
  const { holder, release } = await db.hold('SELECT 1', 'BEGIN ISOLATION LEVEL REPEATABLE READ');
  await db.run('ALTER TABLE readings RENAME at TO moment');
  expect((await holder.run('DELETE FROM readings WHERE n = 1')).rowCount).toBe(1);
  await release();
});

test('with many steps’ changes pending and steady writes, it finishes', { tags: 'slow' }, async () => {
  const { db, both, split } = await withWidePartition(SHORT);
  await stepToSwap(db);
  await lowerLimit(db, 'changes_per_step', 2000);
  await both(flood(30_000, `timestamptz '2026-03-06' + n * interval '1 s'`, 100_000));
  const load = await keepRunning(
    db,
    (session, round) => both(flood(10, `'2026-03-10 13:00'`, 1 + round * 10), session),
    (session, round) => both(`UPDATE § SET value = value + 1 WHERE n = ${round % 100}`, session),
  );
  await split();
  expect([await load.stop(), await db.exists('old')]).toEqual([[], false]);
  await expectTwin(db);
});

test('changes that commit while the swap queues are not caught up while writers wait', { tags: 'slow' }, async () => {
  const { db, both, split } = await withWidePartition({ ...SHORT, step: '40 s' });
  await db.run(`CREATE OR REPLACE FUNCTION walle.time_for_last_changes(setbacks integer) RETURNS interval
    LANGUAGE sql RETURN interval '5 ms' + setbacks * interval '1 s'`);
  await withoutMirror(db);
  await stepToSwap(db);
  const writer = await db.another();
  await both('BEGIN', writer);
  await both('UPDATE § SET value = 1 WHERE n <= 9000', writer);
  const swapper = await db.another();
  await swapper.run('BEGIN');
  const swapped = swap(swapper);
  const holding = `pg_locks WHERE relation = 'old'::regclass AND mode = 'ShareUpdateExclusiveLock'`;
  await expect.poll(() => db.count(holding), { timeout: 20_000, interval: 10 }).toBeGreaterThan(0);
  await db.run('SELECT pg_sleep(0.3)');
  await writer.run('COMMIT');
  expect(await swapped).toBe(false);
  await db.run(`SET lock_timeout = '100ms'`); // the locks have gone before the commit
  await both(flood(1, `'2026-03-07'`));
  await swapper.run('COMMIT');
  await split();
  await expectTwin(db);
});

test('rows for a day that was empty get their own partition, and a few become strays', async () => {
  const { db, both, split, leftovers } = await withWidePartition(SHORT);
  await lowerLimit(db, 'most_rows_in_rest', 50);
  await stepToSwap(db);
  await both(`${flood(120, `'2025-05-05 10:00'`)}; ${flood(2, `'2025-07-07'`, 2000)}`);
  expect(await swap(db)).toBe(false);
  await split();
  expect([await db.count('readings_20250505'), await db.count('readings_default')]).toEqual([120, 2]);
  expect([await db.indexes('readings_20250505'), await leftovers()]).toMatchObject([{ length: 1 }, []]);
  await expectTwin(db);
});

test.each([
  ['are spread over years', `timestamptz '2020-01-01' + n * interval '1 day'`, '', 'readings_wide'],
  [
    'have no catch-all',
    `timestamptz 'epoch' - n * interval '1 day'`,
    'shared_with_application => true,',
    'readings_past',
  ],
])('many strays that %s get one partition', { tags: 'slow' }, async (_, moment, setting, name) => {
  const { db, both, split } = await withWidePartition(SHORT);
  if (setting) await db.call(`walle_configure(${setting} parent => 'readings')`);
  await lowerLimit(db, 'most_rows_in_rest', 50);
  await stepToSwap(db);
  await both(flood(300, moment));
  await split();
  expect([await db.count(name), await db.count('readings_default'), await split()]).toEqual([300, 0, 0]);
  await expectTwin(db);
  await db.maintain();
  await expectTwin(db);
});

test('the swap does not scan a large default partition, whose proof fails no write', { tags: 'slow' }, async () => {
  const { db, both, leftovers } = await withWidePartition(SHORT);
  await lowerLimit(db, 'most_pages_scanned_in_swap', 1);
  await both(flood(2000, `'2026-09-09'`));
  await stepToSwap(db);
  await db.run(`BEGIN; DROP TABLE old; INSERT INTO readings (at) VALUES ('2026-03-07'); ROLLBACK`);
  expect(await walle(db, ['split', '--table', 'readings', '--abort'])).toMatchObject({ code: 0 });
  expect(await leftovers()).toEqual([]);

  await stepToSwap(db);
  await both(flood(1, `'2025-05-05'`, 1));
  await db.install();
  await db.run('BEGIN');
  const scans = () => db.value(`SELECT pg_stat_get_xact_numscans('readings_default'::regclass)`);
  const before = await scans();
  expect([await swap(db), await scans()]).toEqual([true, before]);
  await db.run('COMMIT');
  expect([await db.count('readings_default'), await leftovers()]).toEqual([2001, []]);
  await expectTwin(db);
});

test('after the next run, an interrupted split keeps no device from being deleted', async () => {
  const { db, both, split } = await withWidePartition(SHORT);
  await db.run(`CREATE TABLE devices AS SELECT generate_series(0, 4) AS id; ALTER TABLE devices ADD PRIMARY KEY (id);
    ALTER TABLE readings ADD FOREIGN KEY (device) REFERENCES devices`);
  await withoutMirror(db);
  await stepToSwap(db);
  await both('DELETE FROM § WHERE device = 2');
  await db.maintain();
  await db.run('DELETE FROM devices WHERE id = 2');
  expect(await swap(db)).toBe(false);
  await split();
  await expectTwin(db);
  await expect(db.run('DELETE FROM devices WHERE id = 3')).rejects.toThrow(/foreign key/);
});

test('maintenance removes an interrupted split whose log has outgrown it', { tags: 'slow' }, async () => {
  const { db, both, split, leftovers } = await withWidePartition(SHORT);
  await lowerLimit(db, 'most_idle_log_bytes', 1000, 'bigint');
  await withoutMirror(db);
  await stepToSwap(db);
  await db.maintain();
  expect(await leftovers()).not.toEqual([]);
  await both(flood(30_000, `'2026-03-07'`));
  await db.maintain();
  expect([await leftovers(), await db.count(`walle_events WHERE detail ~ 'outgrown'`)]).toEqual([[], 1]);
  await split();
  await expectTwin(db);
});

test('an upgrade removes an unfinished split of an earlier release', { tags: 'slow' }, async () => {
  const db = await emptyDatabase();
  const script = join(ROOT, 'test/fixtures/release-4/install.sql');
  expect(await psql(db, '-v', 'points=off', '-f', script)).toMatchObject({ code: 0 });
  await db.run(`CREATE TABLE log (at timestamptz NOT NULL) PARTITION BY RANGE (at);
    CREATE TABLE old PARTITION OF log FOR VALUES FROM ('2020-01-01Z') TO ('2020-02-01Z');
    INSERT INTO log VALUES ('2020-01-05Z'); SELECT walle_manage('log', width => '1 day')`);
  for (let step = 0; step < 2; step++) await db.call(`walle.split_step('log', 'old')`);
  expect(await db.count('log_20200105')).toBe(1);
  await db.install();
  await db.run(`INSERT INTO log VALUES ('2020-01-05Z')`);
  expect([await db.exists('log_20200105'), await db.count(`pg_class WHERE relname ~ 'walle_split'`)]).toEqual([
    false,
    0,
  ]);
  while (await stepOfSplit(db, 'log', 'old'));
  expect(await db.count('log_20200105')).toBe(2);
});

test('a dry run that drops rows does not say that it frees nothing', { tags: 'slow' }, async () => {
  const { db } = await withWidePartition(SHORT);
  await db.call(`walle_set_retention(2, 'drop', 'readings')`);
  const said = (await walle(db, ['split', '--table', 'readings', '--dry-run'])).stdout.replaceAll(/\s+/g, ' ');
  expect(said).toMatch(/48 rows have expired.* add more than the expired rows take/);
  expect(said).not.toContain('frees nothing');
});
