// Snapshots that are taken during the swap of a revert or a split. See sql/convert/copy/mirror.sql.
import { expect, test } from 'vitest';
import { keepRunning } from '../../support/load';
import { abortIt, leftovers, refusal, revertTable, splitTable, stepUntil, withHistory, withTrips } from './reverting';
import { lowerLimit, withWidePartition } from './wide';

const SLOW = { tags: 'slow' };
const REPEATABLE = 'BEGIN ISOLATION LEVEL REPEATABLE READ';
const swap = (db) => db.value(`SELECT walle.swap_in_plain('trips')`);
const logged = async (db) => db.count(await db.value(`SELECT walle.change_log(walle.policy_of('trips'))::text`));
const both = (session, sql) => session.run(['trips', 'twin'].map((name) => sql.replaceAll('§', name)).join('; '));
const expectTwin = async (session, table = 'trips') =>
  expect(await session.checksum(table)).toBe(await session.checksum('twin'));

/** Returns a session whose snapshot is from within the swap's transaction. */
async function readerDuring(db, swapping) {
  await db.run('BEGIN');
  expect(await swapping()).toBe(true);
  const { holder } = await db.hold('SELECT 1', REPEATABLE);
  await db.run('COMMIT');
  return holder;
}

test('a snapshot from within a revert’s swap has the last writes', async () => {
  const db = await withTrips();
  await stepUntil(db, 'trips', null);
  await both(
    await db.asApplication(),
    `INSERT INTO § VALUES (-1, '2026-03-10', 1, 1), (-2, 'epoch', 1, 1); DELETE FROM § WHERE id = 3;
     UPDATE § SET km = 2 WHERE id < 9; UPDATE § SET at = '2026-03-13' WHERE id = 5`,
  );
  await expectTwin(await readerDuring(db, () => swap(db)));
});

test('a snapshot from within a split’s swap has the last writes', SLOW, async () => {
  const { db, both } = await withWidePartition({ first: '2026-03-06', more: ', PRIMARY KEY (n, at)' });
  while (await db.value(`SELECT phase FROM walle.split_step('readings', 'old')`));
  await both(
    `INSERT INTO § VALUES (-1, '2026-03-07 10:00Z', 1, 1); DELETE FROM § WHERE n = 3;
     UPDATE § SET at = at + interval '1 day' WHERE n < 9`,
    await db.asApplication(),
  );
  await expectTwin(await readerDuring(db, () => db.value(`SELECT walle.swap_split('readings', 'old')`)), 'readings');
});

test('under steady inserts, updates and deletes, a repeatable reader sees each row once', SLOW, async () => {
  const db = await withTrips();
  const read = async (session) => {
    await session.run(`${REPEATABLE}; SELECT 1`);
    await expectTwin(session).finally(() => session.run('COMMIT'));
  };
  const load = await keepRunning(
    db,
    (session, n) => both(session, `INSERT INTO § VALUES (${100 + n}, '2026-03-10', 1, 1)`),
    (session, n) =>
      both(
        session,
        `DELETE FROM § WHERE id = ${10 + (n % 20)}; INSERT INTO § VALUES (${10 + (n % 20)}, '2026-03-09', 1, ${n})`,
      ),
    (session, n) => both(session, `UPDATE § SET km = ${n} WHERE id = ${1 + (n % 3)}`),
    read,
    read,
  );
  await revertTable(db, 'trips');
  expect(await load.stop()).toEqual([]);
  await expectTwin(db);
});

test('a write that cannot be mirrored succeeds, and is caught up before the swap', SLOW, async () => {
  const db = await withTrips();
  await stepUntil(db, 'trips', null);
  const writer = await db.asApplication();
  await writer.run(`INSERT INTO trips VALUES (3, '2026-03-13', 1, 1); DELETE FROM trips WHERE at = '2026-03-13'`);
  const { release } = await db.hold(`SELECT walle.execute('LOCK ' || walle.stand_in_of(walle.policy_of('trips')))`);
  await both(writer, 'UPDATE § SET km = 5 WHERE id = 4');
  await release();
  expect([await logged(db), await swap(db)]).toEqual([4, false]);
  await stepUntil(db, 'trips', null);
  await expectTwin(await readerDuring(db, () => swap(db)));
});

test('a place that the log still has is not mirrored when another row takes it', SLOW, async () => {
  const db = await withTrips();
  await both(db, `INSERT INTO § VALUES (-1, '2026-03-13 10:00', 1, 1)`);
  await stepUntil(db, 'trips', null);
  await both(db, 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; DELETE FROM § WHERE id = -1');
  await db.run('VACUUM (TRUNCATE false, INDEX_CLEANUP on) trips');
  await both(db, `INSERT INTO § VALUES (-2, '2026-03-13 10:00', 1, 1)`);
  expect(await db.value('SELECT ctid FROM trips WHERE id = -2')).toBe('(0,1)');
  await revertTable(db, 'trips');
  await expectTwin(db);
});

test('a revert finishes among writers that are never mirrored', SLOW, async () => {
  const db = await withTrips();
  const load = await keepRunning(db, (session, n) =>
    both(
      session,
      `SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; INSERT INTO § VALUES (${100 + n}, '2026-03-10', 1, 1)`,
    ),
  );
  await revertTable(db, 'trips');
  expect(await load.stop()).toEqual([]);
  await expectTwin(db);
});

test('the mirror of an interrupted command ends by itself, and an abort removes it', SLOW, async () => {
  const db = await withTrips();
  const before = await leftovers(db);
  await lowerLimit(db, 'life_of_mirror', `interval '2 s'`, 'interval');
  await stepUntil(db, 'trips', null);
  await db.run('SELECT pg_sleep(2)');
  await db.run('DELETE FROM trips WHERE id = 1');
  expect(await logged(db)).toBe(1);
  await abortIt(db, 'trips');
  expect((await leftovers(db)).sort()).toEqual(before.sort());
});

test('after a revert’s swap, a write to one of the old tables is refused', SLOW, async () => {
  const db = await withHistory();
  await stepUntil(db, 'trips', null);
  await db.run(`ALTER TABLE trips DETACH PARTITION trips_20260304; DELETE FROM twin WHERE at::date = '2026-03-04'`);
  await stepUntil(db, 'trips', null);
  const early = await readerDuring(db, () => swap(db));
  for (const [session, sql] of [
    [db, `INSERT INTO trips_20260305 VALUES (-1, '2026-03-05 10:00Z')`],
    [db, `INSERT INTO trips_20260302 VALUES (-1, '2026-03-02 10:00Z')`],
    [db, 'UPDATE trips_20260305 SET km = 2'],
    [db, 'DELETE FROM trips_20260302'],
    [early, `INSERT INTO trips_20260305 VALUES (-1, '2026-03-05 10:00Z')`],
  ])
    expect(await refusal(session.run(sql))).toMatch(/trips_2026030\d is about to be dropped/);
  await early.run('ROLLBACK');
  await db.run('DELETE FROM trips_20260304');
  await revertTable(db, 'trips');
  await expectTwin(db);
  expect(await db.count(`pg_trigger WHERE tgname = 'walle_copy'`)).toBe(0);
});

test('a delete that cascades into the old tables after a revert’s swap succeeds', SLOW, async () => {
  // With so many keys, the swap leaves those of the old tables for later.
  const keys = 'ADD FOREIGN KEY (driver) REFERENCES drivers ON DELETE CASCADE, '.repeat(25);
  const db = await withTrips(`CREATE TABLE drivers (id integer PRIMARY KEY); INSERT INTO drivers VALUES (0), (1);
    ALTER TABLE trips ${keys} ADD driver integer; ALTER TABLE twin ${keys} ADD driver integer`);
  await splitTable(db, 'trips');
  await both(db, 'UPDATE § SET driver = id % 2');
  await stepUntil(db, 'trips', null);
  await swap(db);
  await db.run('DELETE FROM drivers WHERE id = 1');
  expect(await db.count('trips_20260305')).toBe(2);
  expect(await refusal(db.run(`INSERT INTO trips_20260305 VALUES (-1, '2026-03-05')`))).toMatch(/about to be dropped/);
  await revertTable(db, 'trips');
  await expectTwin(db);
});
