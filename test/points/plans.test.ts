import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CITY, FIRST_IMEI, loadFleet, tripId } from '../../dev/fleet';
import { typicalQueries } from '../../dev/queries';
import { WalleClient } from '../../src';
import { explain, planMatchers, readPlan } from '../../src/explain';
import { DAY, cleanUpLater, installedDatabase, ms } from '../support/database';
import { poolFor } from '../support/pools';

expect.extend(planMatchers);

const START = ms('2026-03-02T00:00Z');
const NOON = START + DAY / 2;
const queries = typicalQueries({
  ...CITY,
  fromMs: NOON,
  toMs: NOON + 600_000,
  imei: FIRST_IMEI + 7,
  trip: tripId(7, NOON),
});
const between = (days) => `SELECT * FROM points WHERE timestamp BETWEEN ${START} AND ${START + days * DAY - 1}`;

const { cleanUp, run } = cleanUpLater();
let db;
const plan = (sql, options?) => explain(db.client, sql, options);

beforeAll(async () => {
  db = await installedDatabase({ cleanUp });
  await db.call(`walle_create_partitions('2026-03-02', '2026-03-09')`);
  await loadFleet(db.client, { devices: 200, rows: 80_000, fromMs: START, untilMs: START + 8 * DAY });
  await db.run('VACUUM ANALYZE points');
});
afterAll(run);

describe.each(queries)('the $name query', ({ sql, index }) => {
  test('finds rows through its index', async () => {
    expect((await db.rows(sql)).length).toBeGreaterThan(0);
    expect(await plan(sql)).toUseIndex(index);
  });

  test('fails the matcher once one day loses that index', async () => {
    await db.run(`BEGIN; DROP INDEX idx_points_20260302_${index}`);
    const report = await plan(sql);
    await db.run('ROLLBACK');
    expect(() => expect(report).toUseIndex(index)).toThrow(/points_20260302/);
  });
});

test('polygon and nearest-neighbour queries use the location index too', async () => {
  const day = `${between(1)} AND`;
  expect(await plan(`${day} ST_Contains(ST_MakeEnvelope(-97.75, 30.26, -97.73, 30.28, 4326), location)`)).toUseIndex(
    'location',
  );
  expect(await plan(`${day} true ORDER BY location <-> 'SRID=4326;POINT(-97.74 30.27)'::geometry LIMIT 5`)).toUseIndex(
    'location',
  );
});

test('walle_points_near finds what the radius query finds, through the index', async () => {
  const circle = { ...CITY, meters: 1000 };
  const near = await new WalleClient(poolFor(db)).pointsNear({ ...circle, from: new Date(NOON), until: NOON + DAY });
  const expected = await db.rows(`${queries.at(-1).sql} AND timestamp >= ${NOON} AND timestamp < ${NOON + DAY}`);
  const ids = (rows) => rows.map(({ id }) => id).sort();
  expect([near.length > 0, ids(near)]).toEqual([true, ids(expected)]);
  const scans = `SELECT pg_stat_get_xact_numscans('idx_points_20260302_location'::regclass)`;
  await db.run('BEGIN');
  const before = await db.value(scans);
  await db.call('walle_points_near($1, $2, 100, $3, $4)', [CITY.latitude, CITY.longitude, START, START + DAY]);
  const after = await db.value(scans);
  await db.run('COMMIT');
  expect(after).toBe(before + 1);
});

test.each([
  ['-97, 30, 100, 0, 1', /latitude is '-97'/],
  ['30, 181, 100, 0, 1', /longitude is '181'/],
  [`30, -97, 'NaN', 0, 1`, /meters is 'NaN'/],
  ['30, -97, 100, 2, 1', /from '2' until '1'/],
  ['30, -97, 100, NULL, 1', /from NULL/],
])('walle_points_near(%s) is refused', (args, message) =>
  expect(db.call(`walle_points_near(${args})`)).rejects.toThrow(message),
);

test('a day reads one partition, and a week seven', async () => {
  expect(await plan(between(1))).toReadPartitions(['points_20260302']);
  expect(await plan(between(7))).toReadPartitions(7);
  expect(await plan(between(7))).toPrunePartitions();
  expect(await plan(between(7))).not.toReadAtMostPartitions(6);
  expect(await plan(between(7))).not.toReadPartitions(6);
});

test('a query with no time bound reads all, and the matcher fails on it', async () => {
  const report = await plan('SELECT count(*) FROM points');
  expect(report).toReadPartitions(await db.count('walle_partitions'));
  expect(() => expect(report).toPrunePartitions()).toThrow(/reads 14 partitions/);
});

test('a bound written with walle_ms prunes, when planning or at start-up', async () => {
  const fixed = `SELECT * FROM points WHERE timestamp >= walle_ms('2026-03-03 00:00Z') AND timestamp < walle_ms('2026-03-04 00:00Z')`;
  expect(await plan(fixed)).toReadPartitions(['points_20260303']);
  const moving = await plan(
    `SELECT * FROM points WHERE timestamp BETWEEN walle_ms(now() - interval '1 hour') AND walle_ms(now())`,
  );
  expect(moving).toReadAtMostPartitions(2);
  expect(moving.prunedAtRunTime).toBeGreaterThan(10);
});

test('prepared statements are read with their run-time pruning', async () => {
  const sql = 'SELECT * FROM points WHERE timestamp BETWEEN $1 AND $2';
  const params = [NOON, NOON + 1000];
  expect(await plan(sql, { params })).toMatchObject({ partitions: ['points_20260302'], prunedAtRunTime: 0 });
  expect(await plan(sql, { params, generic: true })).toMatchObject({
    partitions: ['points_20260302'],
    prunedAtRunTime: 13,
  });
  expect(await db.count('pg_prepared_statements')).toBe(0);
  await db.run(`PREPARE mine AS ${sql}`);
  expect(await plan(`EXECUTE mine(${params})`)).toUseIndex('timestamp');
});

test('partitions that are pruned while the query runs count only without analyze', async () => {
  const sql = `SELECT * FROM points WHERE timestamp = (SELECT ${NOON}::bigint)`;
  expect(await plan(sql)).not.toPrunePartitions();
  expect(await plan(sql, { analyze: true })).toReadPartitions(['points_20260302']);
});

test('explaining changes nothing', async () => {
  expect(await plan(`DELETE FROM points WHERE timestamp = ${NOON}`)).toReadPartitions(1);
  await expect(plan('DELETE FROM points', { analyze: true })).rejects.toThrow(/read-only/);
  await expect(plan('SELECT 1; COMMIT; DELETE FROM points')).rejects.toThrow(/multiple commands/);
  expect(await db.count()).toBe(80_000);
});

test('a saved plan can be read without a database, and other input is refused', async () => {
  const saved = JSON.stringify(await db.value(`EXPLAIN (FORMAT JSON) ${queries[0].sql}`));
  expect(readPlan(saved).scans).toMatchObject([
    { table: 'points_20260302', indexes: ['idx_points_20260302_timestamp'] },
  ]);
  expect(() => readPlan({})).toThrow(/not the output of EXPLAIN/);
  expect(() => expect(Promise.resolve()).toPrunePartitions()).toThrow(/await/);
});
