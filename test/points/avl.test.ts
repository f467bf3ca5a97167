import { describe, expect, test } from 'vitest';
import { loadAvl } from '../../dev/avl';
import { typicalQueries } from '../../dev/queries';
import { explain, planMatchers } from '../../src/explain';
import { installedDatabase, ms } from '../support/database';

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

  test('fill one 23-hour day in Chicago time, repeated rows included', async () => {
    const db = await installedDatabase({ ensure: false });
    await db.call(`walle_configure(time_zone => 'America/Chicago')`);
    await db.call(`walle_create_partitions('2015-03-07', '2015-03-09')`);
    await loadAvl(db.client, folder, '2015');
    expect(await rowsByPartition(db)).toEqual({ points_20150308: 12_354 });
  });
});
