import { expect, test } from 'vitest';
import { awaitCounters } from '../../support/counters';
import { withSummary } from './speeds';

// Each version of that row slows every later read of it in the transaction.
test('a refresh does not write its summary’s row for each day', async () => {
  const { db, call, fill, listed } = await withSummary();
  await call('create_partitions', `'2026-02-01'`, `'2026-02-28'`);
  await fill('2026-02-01T12:00Z', '2026-02-28T12:00Z', '1 day');
  await awaitCounters(db);
  const writes = async () =>
    Number((await db.column(`SELECT pg_stat_get_xact_tuples_updated('walle.summary'::regclass)`))[0]);
  await db.run('BEGIN');
  const before = await writes();
  const outcomes = await db.column(`SELECT outcome FROM walle_refresh_summary('tally')`);
  const written = (await writes()) - before;
  await db.run('COMMIT');
  expect(outcomes).toEqual(Array(32).fill('summarized'));
  expect(written).toBeGreaterThan(0);
  expect(written).toBeLessThan(32);
  expect(Number((await listed()).due_days)).toBe(0);
});
