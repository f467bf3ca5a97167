// @module-tag slow
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CITY, FIRST_IMEI, loadFleet, tripId } from '../../dev/fleet';
import { STRANDED, Traffic, WRITERS } from '../../dev/loads';
import { typicalQueries } from '../../dev/queries';
import { explain, planMatchers } from '../../src/explain';
import { BARE, DAY, NOW, emptyDatabase, ms } from '../support/database';
import { keepRunning, maintainUntil } from '../support/load';
import { folderWith, walle } from '../support/programs';
import { citusDatabase, clusters, distributed, hasCitus, removeNodes, startNodes } from './nodes';

expect.extend(planMatchers);

const T = ms(NOW);

const checksum = async (db) =>
  (await db.rows('SELECT * FROM points ORDER BY id')).map((row) => JSON.stringify(row)).join();
const onCoordinator = (db) => db.value('SELECT sum(pg_relation_size(relation))::integer FROM walle_partitions');

describe.skipIf(!hasCitus)('on a coordinator with two workers', () => {
  beforeAll(startNodes);
  afterAll(removeNodes);

  test('packing is refused on a distributed table, and distributing in mode pack', async () => {
    const { db } = await citusDatabase();
    await db.call(`walle_set_retention(7, 'pack')`);
    expect((await walle(db, ['distribute', '--shards', '4'])).stderr).toContain('retention mode pack');
    await db.call(`walle_set_retention(7, 'drop')`);
    expect((await walle(db, ['distribute', '--shards', '4'])).code).toBe(0);
    await expect(db.call(`walle_set_retention(7, 'pack')`)).rejects.toThrow(/distributed by Citus/);
    await db.insert([NOW]);
    expect(await db.count('walle_history(NULL, NULL, 1)')).toBe(1);
  });

  test('a table with data is distributed with every row, after saying what changes', async () => {
    const { db } = await citusDatabase({ installFirst: true });
    await db.fill(NOW, 500);
    await db.insert([0, T + 3000 * DAY]);
    await db.call('walle_set_retention(90)');
    const before = await checksum(db);
    const plan = await walle(db, ['distribute', '--dry-run']);
    expect(plan.stdout).toMatch(
      /\(id, "timestamp", tracker_device_imei\)[^]* 22 shards on 2 workers[^]*Writers and readers wait/,
    );
    expect(plan.stdout).not.toContain('raise max_locks_per_transaction');
    const crowded = await walle(db, ['distribute', '--dry-run', '--shards', '40']);
    expect(crowded.stdout).toContain('raise max_locks_per_transaction');
    expect(await db.count('pg_dist_partition')).toBe(0);
    expect((await walle(db, ['distribute', '--shards', '9000'])).stderr).toMatch(/9000.*lock table/);

    const load = await keepRunning(db, (session) => session.insert([T + DAY], { imei: 999 }));
    expect(await walle(db, ['distribute'])).toMatchObject({ code: 0, stderr: '' });
    expect(await load.stop()).toEqual([]);
    await db.run('DELETE FROM points WHERE tracker_device_imei = 999');
    expect([await checksum(db), await onCoordinator(db)]).toEqual([before, 0]);
    expect(await db.count(`points WHERE timestamp < walle_ms(now())`)).toBe(501);
    expect((await walle(db, ['distribute'])).stdout).toContain('already');
    expect(await walle(db, ['install', '--no-cron'])).toMatchObject({ code: 0, stderr: '' });
    expect(await walle(db, ['uninstall'])).toMatchObject({ code: 0, stderr: '' });
    expect(await checksum(db)).toBe(before);
  });

  test('hours and weeks are made, rescued and dropped on the workers', async () => {
    const { db } = await distributed();
    await db.call(`walle_configure(width => '12 hours')`);
    await db.setClock('2026-03-12T13:00Z');
    await db.fill(db.now, 100);
    await db.maintain();
    expect([await db.count('points_20260312_12'), await onCoordinator(db)]).toEqual([100, 0]);
    await db.run(`SELECT walle_configure(width => '1 week'), walle_set_retention(0)`);
    await db.setClock('2026-03-14T13:00Z');
    await db.fill(db.now, 10);
    await db.maintain();
    expect([await db.count(), await db.count('points_2026w11'), await db.days()]).toEqual([10, 10, []]);
  });

  test('what Citus cannot keep is named first', async () => {
    const { db } = await citusDatabase();
    await db.run('CREATE UNIQUE INDEX by_plot ON points (tracker_plot_uuid, timestamp)');
    expect(await walle(db, ['distribute'])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^Using .*\n$/),
      stderr: expect.stringContaining('by_plot'),
    });
  });

  test('days are created and rescued under load, and leave nothing on the coordinator', async () => {
    const { db, workers } = await distributed();
    await db.setClock('2026-03-13T12:00Z');
    await db.fill(db.now, 2000);
    let written = 0;
    const load = await keepRunning(
      db,
      (session, n) => session.insert([db.now], { imei: 100 + n }).then(() => written++),
      async (session) => expect(await session.count('points WHERE tracker_device_imei < 100')).toBe(2000),
    );
    await maintainUntil(db, async () => (await db.days()).length === 4);
    expect(await load.stop()).toEqual([]);
    expect([await db.count('points_20260313'), await db.count('points_default'), await onCoordinator(db)]).toEqual([
      2000 + written,
      0,
      0,
    ]);
    await workers[0].run(`SET citus.show_shards_for_app_name_prefixes = '*'`);
    expect(await workers[0].count(`pg_indexes WHERE tablename ~ '^points_20260313_\\d+$'`)).toBe(2 * 5);
    expect(await db.rows('SELECT timestamp FROM walle_latest_point(7)')).toEqual([{ timestamp: ms(db.now) + 1957 }]);
  });

  test.each(['drop', 'detach'])('days and strays expire in mode %s', async (mode) => {
    const { db } = await distributed();
    await db.fill(NOW, 100);
    await db.insert([0, T - 5 * DAY]);
    expect(await db.column('SELECT cause FROM walle_strays ORDER BY 1')).toEqual(['late', 'zero']);
    await db.call('walle_set_retention(0, $1)', [mode]);
    await db.setClock('2026-03-11T12:00Z');
    await db.maintain();
    expect([await db.days(), await db.count()]).toEqual([['2026-03-11', '2026-03-12'], 0]);
    expect(await db.detachedIds()).toHaveLength(mode === 'detach' ? 102 : 0);
  });

  test('a day is archived, dropped and restored', async () => {
    const { db } = await distributed();
    await db.call(`walle_create_partition('2026-03-01')`);
    await db.fill('2026-03-01T01:00Z', 500);
    const [before, flags] = [await checksum(db), ['2026-03-01', '--dir', folderWith()]];
    expect(await walle(db, ['archive', ...flags, '--drop'])).toMatchObject({ code: 0, stderr: '' });
    expect(await db.count()).toBe(0);
    await db.insert(['2026-03-01T09:00Z'], { imei: 999 });
    for (const rows of [500, 0])
      expect(await walle(db, ['restore', ...flags])).toMatchObject({
        stderr: '',
        stdout: expect.stringContaining(`Restored ${rows} rows`),
      });
    expect((await db.run('DELETE FROM points_20260301 WHERE tracker_device_imei = 999')).rowCount).toBe(1);
    expect([await checksum(db), await onCoordinator(db)]).toEqual([before, 0]);
  });

  test('sizes are summed over shards; health, reindex and the plans work', async () => {
    const { db } = await distributed();
    await loadFleet(db.client, { devices: 400, rows: 40_000, fromMs: T - DAY / 2, untilMs: T + DAY / 2 });
    await db.run('DROP INDEX idx_points_20260310_location');
    await db.maintain();
    expect(await db.column(`SELECT check_name FROM walle_health() WHERE status <> 'ok'`)).toEqual(['indexes']);
    expect(await walle(db, ['reindex'])).toMatchObject({ code: 0, stderr: '' });
    await db.run('VACUUM ANALYZE points');
    expect((await walle(db, ['health'])).code).toBe(0);
    const [today] = await db.rows(
      `SELECT row_estimate, table_bytes + index_bytes AS bytes FROM walle_partitions WHERE day = '2026-03-10'`,
    );
    expect(today.bytes).toBe(await db.value(`SELECT citus_total_relation_size('points_20260310')`));
    expect(today.row_estimate).toBeGreaterThanOrEqual(40_000);

    const values = { ...CITY, fromMs: T, toMs: T + 600_000, imei: FIRST_IMEI + 7, trip: tripId(7, T) };
    for (const { sql, index } of typicalQueries(values)) {
      const report = await explain(db.client, sql);
      expect(report).toUseIndex(index);
      expect(report).toReadShards(sql.includes('imei') ? 1 : 4);
    }
    expect(await explain(db.client, typicalQueries(values)[0].sql, { analyze: true })).toReadPartitions([
      'points_20260310',
    ]);
    expect((await walle(db, ['explain', 'SELECT * FROM points'])).stdout).toMatch(
      /reads 5 of 5[^]*4 of the table’s shards[^]*no condition/,
    );
  });

  test.each([WRITERS, STRANDED])('three runs finish the work under $name', async (load) => {
    const { db } = await distributed();
    await db.run(`SELECT walle_configure(days_ahead => 7), walle_create_partitions('2026-03-09', '2026-03-12')`);
    await db.call('walle_set_retention(0)');
    const traffic = await Traffic.start(db.url, () => T, load);
    for (let run = 0; run < 3; run++) await db.maintain();
    await traffic.stop();
    expect([traffic.errors, await db.count(), await db.count('points_default')]).toEqual([[], traffic.written.size, 0]);
    expect(await db.days()).toEqual([10, 11, 12, 13, 14, 15, 16, 17].map((day) => `2026-03-${day}`));
  });

  test.each([
    `SELECT alter_distributed_table('points', shard_count => 2)`,
    `SELECT undistribute_table('points')`,
    `SELECT undistribute_table('points'); CREATE TABLE devices AS SELECT 1::bigint AS imei; ALTER TABLE devices ADD PRIMARY KEY (imei);
     ALTER TABLE points ADD FOREIGN KEY (tracker_device_imei) REFERENCES devices; SELECT create_reference_table('devices')`,
  ])('health fails, and an install takes the table up with its settings, after: %s', async (sql) => {
    const { db } = await distributed();
    for (const statement of sql.split(';')) await db.run(statement);
    await db.maintain();
    const failing = `SELECT hint FROM walle_health() WHERE status = 'fail'`;
    expect(await db.column(failing)).toContain('walle install');
    await db.install();
    await db.setClock(NOW);
    expect([await db.column(failing), await db.column('SELECT days_ahead FROM walle_policies')]).toEqual([[], [1]]);
  });

  test.each([false, true])('a rescue works with no workers; distributed: %s', async (isDistributed) => {
    const db = await emptyDatabase({ on: clusters[0].url, ...BARE });
    await db.run(`CREATE EXTENSION citus; INSERT INTO pg_dist_authinfo VALUES (0, 'postgres', 'password=citus')`);
    await db.install({ daysAhead: 0 });
    if (isDistributed) {
      await db.run(`ALTER TABLE points DROP CONSTRAINT points_pkey`);
      await db.run(`SELECT create_distributed_table('points', 'tracker_device_imei', shard_count => 2)`);
    }
    await db.setClock('2031-05-05T12:00Z');
    await db.fill(db.now, 100);
    await db.maintain();
    expect([await db.count('points_20310505'), await db.count()]).toEqual([100, 100]);
  });

  test('a lock held on a worker alone is given way to', async () => {
    const { db, workers } = await distributed();
    const shard = await db.value(
      `SELECT shard_name FROM citus_shards WHERE table_name = 'points_default'::regclass AND nodeport = $1`,
      [workers[0].client.port],
    );
    const { release } = await workers[0].hold(`SELECT count(*) FROM ${shard}`);
    expect(await db.outcomes(`walle_create_partition('2026-03-12')`)).toEqual(['blocked']);
    await release();
    expect(await db.outcomes(`walle_create_partition('2026-03-12')`)).toEqual(['created']);
  });

  test('with a worker down a run fails cleanly, and a later one finishes', async () => {
    const { db } = await distributed();
    await db.insert([NOW, '2026-03-12T01:00Z']);
    await db.call('walle_set_retention(0)');
    await db.setClock('2026-03-11T12:00Z');
    await clusters[2].stop('immediate');
    try {
      await expect(db.maintain()).rejects.toMatchObject({ code: 'WA004' });
      expect(await db.days()).toEqual(['2026-03-10', '2026-03-11']);
      expect(await db.exists('points_20260312')).toBe(false);
      expect(await db.column(`SELECT check_name FROM walle_health() WHERE status = 'fail'`)).toContain('workers');
      expect((await walle(db, ['status'])).stdout).toMatch(/total +\? +\? +\?/);
    } finally {
      await clusters[2].start();
    }
    await db.maintain();
    expect([await db.days(), await db.count('points_20260312')]).toEqual([['2026-03-11', '2026-03-12'], 1]);
  });
});
