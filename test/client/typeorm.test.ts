import { Between, DataSource } from 'typeorm';
import { expect, onTestFinished, test } from 'vitest';
import { explain } from '../../src/explain';
import { Point, findHistory, historyQuery } from '../../src/typeorm';
import { NOW, installedDatabase, ms } from '../support/database';

const T = ms(NOW);
const IMEI = 352_093_080_000_001;
const location = { type: 'Point', coordinates: [-97.74, 30.27] };

async function connected() {
  const db = await installedDatabase();
  const source = await new DataSource({
    type: 'postgres',
    url: db.url,
    entities: [Point],
    synchronize: true,
  }).initialize();
  onTestFinished(() => source.destroy());
  return { db, source, points: source.getRepository(Point) };
}

test('TypeORM saves, updates and finds points with numbers and GeoJSON', async () => {
  const { db, points } = await connected();
  const values = {
    timestamp: T,
    trackerDeviceImei: IMEI,
    trackerDeviceLatitude: 30.27,
    trackerDeviceLongitude: -97.74,
    location,
  };
  const saved = await points.save(points.create(values));
  expect(saved).toMatchObject({
    id: expect.stringMatching(/^[\da-f-]{36}$/),
    createdAt: expect.any(Date),
    trackerDeviceSpeedMs: 0,
  });
  await points.save(Object.assign(saved, { trackerDeviceAlarm: 'sos' }));
  const found = await points.findBy({ timestamp: Between(T - 1, T + 1), trackerDeviceImei: IMEI });
  expect(found).toMatchObject([
    { ...values, id: saved.id, trackerDeviceAlarm: 'sos', trackerDeviceActiveGsmOperator: null },
  ]);
  expect([Object.keys(found[0]).length, await db.homes()]).toEqual([61, ['points_20260310']]);
  expect(points.metadata.primaryColumns.map(({ propertyName }) => propertyName)).toEqual(['id', 'timestamp']);
});

test('its queries prune, and a schema sync proposes nothing', async () => {
  const { db, source, points } = await connected();
  const [sql, params] = points
    .createQueryBuilder()
    .where({ timestamp: Between(T, T + 1000) })
    .getQueryAndParameters();
  expect((await explain(db.client, sql, { params })).partitions).toEqual(['points_20260310']);
  expect((await source.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
});

test('history comes as entities, and takes conditions, paging and sums', async () => {
  const { db, points } = await connected();
  const from = ms('2026-03-04');
  await db.call(`walle_create_partition('2026-03-04')`);
  for (const [timestamp, trackerDeviceImei] of [
    [from + 2, IMEI],
    [from + 1, IMEI],
    [from, 5],
    [T, IMEI],
  ])
    await points.save({
      timestamp,
      trackerDeviceImei,
      trackerDeviceLatitude: 30.27,
      trackerDeviceLongitude: -97.74,
      location,
    });
  const live = await points.find({ where: { trackerDeviceImei: IMEI }, order: { timestamp: 'ASC' } });
  await db.call(`walle_pack_partition('2026-03-04')`);
  const range = { from, until: new Date(T + 1) };
  expect(await findHistory(points, { ...range, imei: IMEI })).toStrictEqual(live);
  const page = historyQuery(points, range, 'p')
    .where('p.trackerDeviceImei > :least', { least: 5 })
    .orderBy('p.timestamp')
    .skip(1)
    .take(1);
  expect(await page.getManyAndCount()).toStrictEqual([[live[1]], 3]);
});
