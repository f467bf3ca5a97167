// What a revert meets when it is not alone.
import { expect, test } from 'vitest';
import { abort } from '../../../src/online/driver';
import { abortIt, revertTable, stepUntil, withTrips } from './reverting';

const SLOW = { tags: 'slow' };

test('a run that has waited for the swap passes over the table, and does not fail', SLOW, async () => {
  const db = await withTrips();
  await stepUntil(db, 'trips', null);
  const [swapper, job] = await Promise.all([db.another(), db.another()]);
  await swapper.run('BEGIN');
  expect(await swapper.value(`SELECT walle.swap_in_plain('trips')`)).toBe(true);
  const pid = await job.value('SELECT pg_backend_pid()');
  const run = job.run('CALL walle_run_maintenance()').catch((error) => error);
  await expect.poll(() => db.count(`pg_locks WHERE pid = ${pid} AND NOT granted`), { timeout: 10_000 }).toBe(1);
  await swapper.run('COMMIT');
  expect(await run).not.toBeInstanceOf(Error);
  expect(await db.count(`walle_events WHERE outcome = 'failed'`)).toBe(0);
  expect(await revertTable(db, 'trips')).toBe(true);
});

test('a command waits a moment for the session of one that has just been killed', SLOW, async () => {
  const db = await withTrips();
  await stepUntil(db, 'trips', 'analyzing');
  const killed = await db.another();
  let next;
  await abort(killed.client, { kind: 'revert', table: 'trips' }, { waitSeconds: 1 }, () => {
    next = abortIt(db, 'trips');
    return killed.run('SELECT pg_sleep(0.5)');
  });
  expect(await next).toBe(true);
});
