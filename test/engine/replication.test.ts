import { describe, expect, test } from 'vitest';
import { NOW, Session, emptyDatabase, installedDatabase, ownCluster, server } from '../support/database';
import { clientProgram } from '../support/programs';

const WAIT = { timeout: 30_000 };

async function ownDatabase(cluster) {
  const db = await emptyDatabase({ on: cluster.url });
  await db.install({ daysAhead: 0 });
  return db;
}

describe.skipIf(!server.binaries)('on servers of their own', () => {
  test.each(['TABLE points', 'ALL TABLES'])(
    'a subscriber FOR %s gets new days and rescued rows, and keeps expired ones',
    async (scope) => {
      const cluster = await ownCluster({ wal_level: 'logical' });
      const [db, copy] = [await ownDatabase(cluster), await ownDatabase(cluster)];
      await db.run(`CREATE PUBLICATION feed FOR ${scope} WITH (publish_via_partition_root)`);
      await db.run(`SELECT pg_create_logical_replication_slot('feed', 'pgoutput')`);
      await copy.run(
        `CREATE SUBSCRIPTION feed CONNECTION '${db.url}' PUBLICATION feed WITH (create_slot = false, copy_data = false)`,
      );
      await copy.run('TRUNCATE walle.event');
      await db.setClock('2031-05-05T12:00Z');
      await db.insert([db.now, 0]);
      await db.maintain();
      await db.insert([db.now, '2031-05-01T00:00Z']);
      await db.run(`UPDATE points SET tracker_device_alarm = 'sos'`);
      const published = await db.checksum();
      await expect.poll(() => copy.checksum(), WAIT).toBe(published);

      await db.call('walle_set_retention(0)');
      await db.setClock('2031-05-07T12:00Z');
      await db.maintain();
      await db.insert([db.now], { imei: 2 });
      await expect.poll(() => copy.count('points WHERE tracker_device_imei = 2'), WAIT).toBe(1);
      expect(await db.days()).not.toContain('2031-05-05');
      expect(await copy.checksum('(SELECT * FROM points WHERE tracker_device_imei = 1)')).toBe(published);
    },
  );

  test.skipIf(!clientProgram('pg_basebackup'))(
    'on a standby the views work, and the rest says why it cannot',
    async () => {
      const cluster = await ownCluster();
      const primary = await Session.open(cluster.url);
      await primary.install();
      await primary.insert([0]);
      const replica = await cluster.createStandby();
      try {
        const standby = await Session.open(replica.url);
        expect([await standby.count('walle_partitions'), await standby.count('walle_strays')]).toEqual([11, 1]);
        expect(await standby.count('walle_events')).toBe(await primary.count('walle_events'));
        expect((await standby.call('walle_health()')).filter(({ detail }) => /could not/.test(detail))).toEqual([]);
        for (const sql of [
          'SELECT walle_ensure_partitions()',
          'SELECT walle_set_retention(1)',
          'CALL walle_run_maintenance()',
        ]) {
          await expect(standby.run(sql)).rejects.toThrow(/standby/);
        }
        await expect(standby.install()).rejects.toThrow(/standby/);
      } finally {
        await replica.remove();
      }
    },
  );
});

test('a new day has the parent’s replica identity', async () => {
  const db = await installedDatabase({ ensure: false });
  await db.run('ALTER TABLE points REPLICA IDENTITY FULL');
  await db.call('walle_ensure_partitions(0)');
  await db.run(
    'CREATE UNIQUE INDEX once ON points (tracker_device_imei, timestamp); ALTER TABLE points REPLICA IDENTITY USING INDEX once',
  );
  await db.call('walle_ensure_partitions(1)');
  expect(
    await db.column(`SELECT relreplident FROM pg_class WHERE relname ~ '^points_2026031.$' ORDER BY relname`),
  ).toEqual(['f', 'i']);
});

test('a rescue that would double rows on a subscriber is refused', async () => {
  const db = await installedDatabase({ ensure: false });
  await db.insert([NOW]);
  await db.run(`CREATE PUBLICATION feed FOR TABLE points WITH (publish = 'insert')`);
  await expect(db.call(`walle_create_partition('2026-03-10')`)).rejects.toThrow(/publication feed/);
});
