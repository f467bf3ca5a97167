// @module-tag slow
import { expect, test } from 'vitest';
import { emptyDatabase, ownCluster, server } from '../support/database';
import { maintainUntil } from '../support/load';

test.skipIf(!server.binaries)(
  '2,000 days expire at once on default settings, and an interrupted run is resumed',
  async () => {
    const db = await emptyDatabase({ on: (await ownCluster()).url });
    await db.install({ daysAhead: 1 });
    for (let first = 2000; first > 0; first -= 250) {
      await db.call('walle_create_partitions(current_date - $1::integer, current_date - $1::integer + 249)', [first]);
    }
    await db.maintain();
    expect(await db.rows(`SELECT status, hint FROM walle_health() WHERE check_name = 'lock_table'`)).toEqual([
      { status: 'warn', hint: expect.stringContaining('max_locks_per_transaction') },
    ]);
    expect(await db.count('walle_partitions')).toBe(2005);
    expect(await db.call('walle_set_retention(0)')).toHaveLength(2000);
    const interrupted = await db.another();
    const pid = await interrupted.value('SELECT pg_backend_pid()');
    const run = interrupted.maintain().catch((error) => error.code);
    await expect
      .poll(() => db.count(`walle_events WHERE outcome = 'dropped'`), { timeout: 30_000, interval: 10 })
      .toBeGreaterThan(0);
    await db.run('SELECT pg_cancel_backend($1)', [pid]);
    expect(await run).toBe('57014');
    await maintainUntil(db, async () => (await db.days()).length === 2);
    expect(await db.days()).toHaveLength(2);
  },
  400_000,
);
