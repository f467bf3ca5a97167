import { expect, test } from 'vitest';
import { WITH_CRON } from '../../dev/server/cluster';
import { IncompleteError, WalleClient } from '../../src';
import { NOW, Session, emptyDatabase, installedDatabase, ms, ownCluster, server } from '../support/database';
import { poolFor } from '../support/pools';

test.skipIf(!server.binaries)('createParentTableIfNotExists installs and schedules once', async () => {
  const cluster = await ownCluster(WITH_CRON);
  const db = await emptyDatabase({ on: cluster.url });
  const walle = new WalleClient(poolFor(db));
  expect([await walle.createParentTableIfNotExists(), await walle.createParentTableIfNotExists()]).toEqual([
    true,
    false,
  ]);
  expect([(await db.days()).length, await (await Session.open(cluster.url)).count('cron.job')]).toEqual([8, 3]);
});

test('a Date means the day that holds it in the table’s zone', async () => {
  const db = await installedDatabase({ ensure: false });
  const walle = new WalleClient(poolFor(db));
  expect(await walle.configure({ timeZone: 'America/Chicago', lockTimeoutMs: 30 })).toMatchObject({
    timeZone: 'America/Chicago',
    lockTimeoutMs: 30,
  });
  expect(await walle.createPartitionForDate(new Date('2026-03-10T03:00Z'))).toEqual([
    {
      day: '2026-03-09',
      partitionName: 'points_20260309',
      outcome: 'created',
      rowCount: null,
      detail: null,
      sqlstate: null,
    },
  ]);
  expect(await walle.dropPartitionDaysAgo(1)).toMatchObject([{ outcome: 'dropped' }]);
  await expect(walle.createPartitionForDate('03/04/2026')).rejects.toThrow(/YYYY-MM-DD/);
  await expect(walle.createPartitionForDate(new Date('nonsense'))).rejects.toThrow(/Invalid Date/);
  await expect(walle.dropPartitionDaysAgo(0)).rejects.toMatchObject({ code: 'WA001' });
});

test('a blocked call throws, and stays in the log', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  const walle = new WalleClient(poolFor(db));
  await db.hold('SELECT count(*) FROM points');
  await expect(walle.createPartitions('2026-04-01', '2026-04-01')).rejects.toBeInstanceOf(IncompleteError);
  expect(await walle.events(1)).toMatchObject([{ outcome: 'blocked', sqlstate: '55P03' }]);
});

test('the rest of the SQL interface works, on the installed table and on another', async () => {
  const db = await installedDatabase();
  const pool = poolFor(db);
  const walle = new WalleClient(pool);
  await db.insert([NOW, 0]);
  await walle.createPartitions('2026-03-01', '2026-03-02');
  await walle.backfillPartitions('2026-03-03', '2026-03-04');
  await walle.dropPartition('2026-03-04');
  expect(await walle.setRetention(8, 'detach')).toMatchObject([{ day: '2026-03-01', outcome: 'would detach' }]);
  expect(await walle.enforceRetention({ dryRun: true })).toHaveLength(1);
  await walle.runMaintenance();
  await walle.disableRetention();
  expect((await walle.partitions()).flatMap(({ day }) => day ?? []).slice(0, 3)).toEqual([
    '2026-03-02',
    '2026-03-03',
    '2026-03-10',
  ]);
  expect(await walle.strays()).toMatchObject([{ device: '1', cause: 'zero', rows: 1 }]);
  expect(await walle.latestPoint(1n)).toMatchObject({ timestamp: String(ms(NOW)) });
  expect(await walle.health()).toContainEqual(expect.objectContaining({ check: 'strays', status: 'warn' }));
  expect(await walle.releasePartition('2026-03-02')).toMatchObject([{ outcome: 'absent' }]);

  await db.run('CREATE TABLE events (at bigint) PARTITION BY RANGE (at)');
  await walle.manage('events', { daysAhead: 0 });
  const events = new WalleClient(pool, { table: 'events' });
  await events.setIndex('at', 'btree (at)', { isUnique: true });
  await events.ensurePartitions(1);
  await events.removeIndex('at');
  expect(await db.indexes('events_20260311')).toEqual(['idx_events_20260311_at']);
  expect(await events.grantMonitoring(await db.createRole())).toMatchObject([{ outcome: 'granted' }]);
  await walle.unmanage('events');
  await expect(events.policy()).rejects.toThrow(/not a managed table/);
});

test('the client holds a day, and pauses for milliseconds', async () => {
  const db = await installedDatabase();
  const walle = new WalleClient(poolFor(db));
  expect(await walle.holdPartition('2026-03-10')).toMatchObject([{ outcome: 'held' }]);
  await walle.pause(90_000);
  expect(await db.value('SELECT walle_ms(paused_until) FROM walle_policies')).toBe(ms(NOW) + 90_000);
  expect(await walle.resume()).toMatchObject([{ outcome: 'resumed' }]);
});
