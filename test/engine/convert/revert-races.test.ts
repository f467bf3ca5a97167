// What a revert meets when it is not alone.
import { expect, test } from 'vitest';
import { abort } from '../../../src/online/driver';
import { abortIt, preview, refusal, revertTable, stepUntil, withHistory, withTrips } from './reverting';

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

test('a packed row that loses its driver before the swap is named after it, and no undo is offered', SLOW, async () => {
  const db = await withHistory(`ALTER TABLE trips ADD driver integer REFERENCES devices;
    UPDATE trips SET driver = 4 WHERE id = 2`);
  await stepUntil(db, 'trips', null);
  await db.run(`DELETE FROM devices WHERE id = 4; SELECT walle.swap_in_plain('trips')`);
  expect(await refusal(revertTable(db, 'trips'))).toMatch(/\(driver\)=\(4\).*It is plain already/);
  expect(await db.column('SELECT (finding).hint FROM walle.check_operations()')).toEqual([
    'walle revert --table public.trips  # goes on',
  ]);
  await db.run('DELETE FROM trips WHERE driver = 4');
  expect([await revertTable(db, 'trips'), await db.count('walle_operations')]).toEqual([true, 0]);
});

test('unpacking is advised only if a packed row is at fault', SLOW, async () => {
  const db = await withHistory();
  await db.run(`INSERT INTO trips VALUES (30, '2026-03-12', 1, 1)`);
  const report = await refusal(preview(db, 'trips'));
  expect([report.includes('(id) = (30)'), report.includes('walle unpack')]).toEqual([true, false]);
  await db.run(`INSERT INTO trips VALUES (1, '2026-03-12', 1, 1)`);
  expect(await refusal(preview(db, 'trips'))).toContain('walle unpack');
});
