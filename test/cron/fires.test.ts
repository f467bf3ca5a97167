// @module-tag slow
import { expect, test } from 'vitest';
import { WITH_CRON } from '../../dev/server/cluster';
import { install } from '../../src/install/install';
import { Session, emptyDatabase, ownCluster, server } from '../support/database';

const WAIT = { timeout: 150_000, interval: 500 };

/** One database that lacks a day, and one whose maintenance is bound to fail. */
async function arrange(workers) {
  const cluster = await ownCluster({ ...WITH_CRON, 'cron.use_background_workers': workers });
  const [healthy, broken] = [await emptyDatabase({ on: cluster.url }), await emptyDatabase({ on: cluster.url })];
  for (const db of [healthy, broken]) {
    await install({ connection: db.connection, config: { schedules: { create: '* * * * *', upkeep: '* * * * *' } } });
  }
  await broken.call(`walle_create_partition('2020-01-01')`);
  await broken.run('CREATE VIEW pinned AS SELECT * FROM points_20200101');
  await broken.call('walle_set_retention(1)');
  await healthy.setClock('2031-05-05T00:00Z');
  return { healthy, broken, cron: await Session.open(cluster.url) };
}

test.skipIf(!server.binaries)(
  'pg_cron makes a missing day by itself and shows a failed step as a failed run, over libpq and as a worker',
  async () => {
    for (const { healthy, broken, cron } of [await arrange('off'), await arrange('on')]) {
      const runs = (db, status) =>
        cron.column('SELECT return_message FROM cron.job_run_details WHERE database = $1 AND status = $2', [
          db.name,
          status,
        ]);
      await expect.poll(() => healthy.days(), WAIT).toContain('2031-05-12');
      await expect.poll(() => runs(healthy, 'succeeded'), WAIT).not.toEqual([]);
      await expect
        .poll(() => runs(broken, 'failed'), WAIT)
        .toContainEqual(expect.stringContaining('view public.pinned'));
      expect(await runs(healthy, 'failed')).toEqual([]);
    }
  },
  330_000,
);
