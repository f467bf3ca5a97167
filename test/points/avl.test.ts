// @module-tag slow
import { DataSource } from 'typeorm';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loadAvl } from '../../dev/avl';
import { typicalQueries } from '../../dev/queries';
import { explain, planMatchers } from '../../src/explain';
import { Point, findHistory } from '../../src/typeorm';
import { installedDatabase, ms } from '../support/database';
import { ofPacking } from '../support/packing';

expect.extend(planMatchers);

const folder = process.env.WALLE_AVL_DIR;
if (!folder) console.warn('WALLE_AVL_DIR is not set: the tests on real bus positions are skipped.');

const rowsByPartition = async (db) =>
  Object.fromEntries(
    (await db.rows('SELECT tableoid::regclass::text AS name, count(*) FROM points GROUP BY 1')).map(Object.values),
  );

describe.skipIf(!folder)('real bus positions', () => {
  test('land in their UTC days and are read through the right indexes', async () => {
    const db = await installedDatabase();
    await db.call(`walle_create_partitions('2016-11-22', '2016-11-28')`);
    await loadAvl(db.client, folder, '2016-11');
    await db.run('VACUUM ANALYZE points');
    expect(await rowsByPartition(db)).toEqual({
      points_20161124: 18_524,
      points_20161125: 29_320,
      points_20161126: 32_854,
      points_20161127: 27_921,
      points_20161128: 6_469,
    });
    const fromMs = ms('2016-11-25T18:00Z');
    const values = {
      fromMs,
      toMs: fromMs + 600_000,
      imei: 2228,
      trip: 1669531,
      longitude: -97.774315,
      latitude: 30.20585,
    };
    for (const { sql, index } of typicalQueries(values)) {
      expect((await db.rows(sql)).length).toBeGreaterThan(0);
      expect(await explain(db.client, sql)).toUseIndex(index);
    }
    const from = (day) => `SELECT * FROM points WHERE timestamp BETWEEN ${ms(day)} AND ${ms('2016-11-29') - 1}`;
    expect(await explain(db.client, from('2016-11-28'))).toReadPartitions(['points_20161128']);
    expect(await explain(db.client, from('2016-11-22'))).toReadPartitions(7);
    expect(await explain(db.client, 'SELECT * FROM points')).not.toPrunePartitions();
  });

  test('are packed, migrated and partly sent again, and read back the same by TypeORM and a dashboard', async () => {
    const db = await installedDatabase({ now: '2016-11-29T12:00Z' });
    await db.call(`walle_create_partitions('2016-11-24', '2016-11-28')`);
    await loadAvl(db.client, folder, '2016-11');
    await db.run(`CREATE TABLE twin AS TABLE points; SELECT walle_set_retention(0, 'pack')`);
    await db.maintain();
    for (const table of ['points', 'twin']) {
      await db.run(`ALTER TABLE ${table} ADD source text DEFAULT 'gps', ALTER tracker_device_trip_id TYPE bigint,
        ALTER tracker_device_speed_ms TYPE numeric(7, 2) USING tracker_device_speed_ms * 2`);
    }
    await db.call(`walle_set_packed_column('tracker_device_speed_ms', 'tracker_device_speed_ms * 2')`);
    await db.run(`INSERT INTO points SELECT * FROM twin WHERE tracker_device_imei % 10 = 8 ON CONFLICT DO NOTHING;
      CREATE FUNCTION dashboard() RETURNS SETOF points LANGUAGE sql SECURITY DEFINER AS 'SELECT * FROM walle_history(NULL, NULL)'`);
    const dashboard = await db.another(await db.createRole());
    const digest = (session, from) =>
      session.value(`SELECT concat(count(*), ' ', sum(hashtextextended(t::text, 0))) FROM ${from} AS t`);
    const expected = await digest(db, 'twin');
    expect([expected, await digest(dashboard, 'dashboard()')]).toEqual([expect.stringMatching(/^115088 /), expected]);
    await db.maintain();
    expect([await digest(dashboard, 'dashboard()'), await db.count(), await ofPacking(db)]).toEqual([expected, 0, []]);
    expect(await db.value('SELECT sum(row_count)::integer FROM walle_packed')).toBe(115_088);

    const source = await new DataSource({ type: 'postgres', url: db.url, entities: [Point] }).initialize();
    onTestFinished(() => source.destroy());
    const points = source.getRepository(Point);
    const packed = await findHistory(points, { from: 0, until: ms(db.now), imei: 2228 });
    await db.run('INSERT INTO points SELECT * FROM twin WHERE tracker_device_imei = 2228');
    expect(packed).toHaveLength(await db.count('twin WHERE tracker_device_imei = 2228'));
    expect(packed).toStrictEqual(await points.find({ order: { timestamp: 'ASC' } }));
  });

  test('fill one 23-hour day in Chicago time, repeated rows included', async () => {
    const db = await installedDatabase({ ensure: false });
    await db.call(`walle_configure(time_zone => 'America/Chicago')`);
    await db.call(`walle_create_partitions('2015-03-07', '2015-03-09')`);
    await loadAvl(db.client, folder, '2015');
    expect(await rowsByPartition(db)).toEqual({ points_20150308: 12_354 });
  });
});
