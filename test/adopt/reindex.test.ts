import { expect, test } from 'vitest';
import { CITY, loadFleet } from '../../dev/fleet';
import { typicalQueries } from '../../dev/queries';
import { explain, planMatchers } from '../../src/explain';
import { TODAY, createAsApplication, databaseWithTable, dayName } from '../support/application';
import { DAY, NOW, SUFFIXES, installedDatabase } from '../support/database';
import { keepRunning } from '../support/load';
import { walle } from '../support/programs';

expect.extend(planMatchers);

const names = (partition, suffixes = SUFFIXES) => [
  ...suffixes.map((suffix) => `idx_${partition}_${suffix}`),
  `${partition}_pkey`,
];

test('an adopted table gets the radius index under load, and keeps the user’s own indexes', async () => {
  const db = await databaseWithTable();
  await createAsApplication(db, 0);
  await loadFleet(db.client, { devices: 100, rows: 10_000, fromMs: TODAY, untilMs: TODAY + DAY });
  await db.run(`CREATE INDEX mine ON ${dayName(0)} USING gist (location); ANALYZE points`);
  await db.install({ daysAhead: 0 });
  const radius = typicalQueries(CITY).at(-1).sql;
  expect(await explain(db.client, radius)).not.toUseIndex('location');
  const load = await keepRunning(db, (session) => session.insert([TODAY]));
  const { code, stdout } = await walle(db, ['reindex']);
  expect(await load.stop()).toEqual([]);
  expect([code, stdout]).toEqual([0, expect.stringContaining(`built idx_${dayName(0)}_location`)]);
  expect(await explain(db.client, radius)).toUseIndex('location');
  expect(await db.indexes(dayName(0))).toEqual([...names(dayName(0)), 'mine'].sort());
  expect((await walle(db, ['reindex'])).stdout).toMatch(/^Using .*\nEvery partition had its indexes already.\n$/);
});

test('it follows changed templates, and replaces invalid indexes of its own only', { tags: 'slow' }, async () => {
  const db = await installedDatabase({ daysAhead: 0 });
  await db.insert([NOW, NOW]);
  await db.run('CREATE UNIQUE INDEX CONCURRENTLY mine ON points_20260310 (timestamp)').catch(() => {});
  await db.sudo(`UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'idx_points_20260310_timestamp'::regclass`);
  await db.call(`walle_remove_index('imei_ts')`);
  await db.call(`walle_set_index('imei_ts_trip', 'btree (tracker_device_trip_id)')`);
  expect(await walle(db, ['reindex'])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('DROP INDEX CONCURRENTLY mine;'),
  });
  expect(await db.column('SELECT indexrelid::regclass::text FROM pg_index WHERE NOT indisvalid')).toEqual(['mine']);
  await db.run('DROP INDEX mine');
  expect(await db.indexes('points_20260310')).toEqual(names('points_20260310', SUFFIXES.slice(1)));
  expect(await db.value(`SELECT pg_get_indexdef('idx_points_past_imei_ts_trip'::regclass)`)).toMatch(
    /\(tracker_device_trip_id\)$/,
  );
});

test(
  'a unique index that one day cannot have is reported and cleared; once mended it reaches the parent',
  { tags: 'slow' },
  async () => {
    const db = await installedDatabase({ daysAhead: 1 });
    await db.insert([NOW, NOW]);
    await db.call(`walle_set_index('once', 'btree (tracker_device_imei, timestamp)', true)`);
    expect(await walle(db, ['reindex'])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/not done: idx_points_20260310_once.*\)=\(\d+, \d+\) is duplicated/),
    });
    expect(await db.indexes('points_20260310')).toEqual(names('points_20260310'));
    await db.run('TRUNCATE points');
    expect((await walle(db, ['reindex'])).code).toBe(0);
    expect(await db.indexes('points')).toEqual(['idx_points_once', 'points_pkey']);
    expect(await db.indexes('points_20260310')).toHaveLength(6);
  },
);

test('a build that times out behind an old transaction is finished by the next run', { tags: 'slow' }, async () => {
  const db = await installedDatabase({ daysAhead: 0 });
  await db.run('DROP INDEX idx_points_20260310_location');
  const { release } = await db.hold('LOCK points_20260310 IN ROW EXCLUSIVE MODE');
  expect((await walle(db, ['reindex', '--wait', '1'])).code).toBe(1);
  await release();
  expect((await walle(db, ['reindex'])).code).toBe(0);
  expect(await db.indexes('points_20260310')).toEqual(names('points_20260310'));
});
