import { expect, test } from 'vitest';
import { NOW, installedDatabase, ms } from '../../../support/database';

test('further tables have policies of their own, keyed by milliseconds or timestamptz', async () => {
  const db = await installedDatabase();
  await db.run(`CREATE TABLE events (at bigint NOT NULL, what text) PARTITION BY RANGE (at);
                CREATE TABLE alarms (at timestamptz, device text, created_at timestamptz) PARTITION BY RANGE (at);
                SET TimeZone = 'Asia/Kolkata'; SET DateStyle = 'German'`);
  await db.call(`walle_manage('events', days_ahead => 0)`);
  await db.call(`walle_manage('alarms', days_ahead => 1, time_zone => 'America/Chicago', device_column => 'device')`);
  await db.call(`walle_set_index('device', 'btree (device, at)', parent => 'alarms')`);
  await db.call(`walle_set_retention(2, parent => 'alarms')`);
  await db.run(`INSERT INTO events VALUES (${ms('2026-03-01T00:00Z')});
                INSERT INTO alarms SELECT at, 'a', '${NOW}' FROM unnest('{2026-03-08 12:00Z, 2026-03-01 12:00Z, infinity, epoch, NULL}'::timestamptz[]) AS at`);
  await db.maintain();
  await db.run('RESET DateStyle');
  expect(await db.days('events')).toEqual(['2026-03-01', '2026-03-10']);
  expect(await db.days('alarms')).toEqual(['2026-03-08', '2026-03-10', '2026-03-11']);
  expect(await db.days()).toHaveLength(3);
  expect(await db.rows(`SELECT from_ms, to_ms FROM walle_partitions WHERE partition_name = 'alarms_20260308'`)).toEqual(
    [{ from_ms: ms('2026-03-08T06:00Z'), to_ms: ms('2026-03-09T05:00Z') }],
  );
  expect(await db.indexes('alarms_20260308')).toEqual(['idx_alarms_20260308_device']);
  expect(await db.column(`SELECT cause FROM walle_strays WHERE device = 'a' ORDER BY 1`)).toEqual([
    'future',
    'unknown',
    'zero',
  ]);

  await db.call(`walle_unmanage('events')`);
  await expect(db.call(`walle_ensure_partitions(1, 'events')`)).rejects.toMatchObject({ code: 'WA002' });
  expect(await db.count('events')).toBe(1);
});

test.each([
  ['(at bigint)', /not a partitioned table/],
  ['(at bigint) PARTITION BY LIST (at)', /LIST \(at\)/],
  ['(at numeric) PARTITION BY RANGE (at)', /timestamptz, timestamp, date, bigint or integer/],
])('a table %s is refused', async (definition, message) => {
  const db = await installedDatabase({ ensure: false });
  await db.run(`CREATE TABLE other ${definition}`);
  await expect(db.call(`walle_manage('other')`)).rejects.toThrow(message);
  expect(await db.count('walle_policies')).toBe(1);
});

test('a bigint of seconds is known by its bounds, and no other unit is taken for it', async () => {
  const db = await installedDatabase({ ensure: false });
  await db.run(`CREATE TABLE other (at bigint) PARTITION BY RANGE (at);
                CREATE TABLE one PARTITION OF other FOR VALUES FROM (1773100800) TO (1773187200)`);
  const wrongly = () =>
    expect(db.call(`walle_manage('other', key_unit => 'milliseconds')`)).rejects.toThrow(/'seconds'/);
  await wrongly();
  await db.call(`walle_manage('other', 1)`);
  await wrongly();
  expect(await db.days('other')).toEqual(['2026-03-10', '2026-03-11']);
});

test(
  'walle_latest_point gives the newest plausible row to whoever may read the table',
  { tags: 'features' },
  async () => {
    const db = await installedDatabase();
    await db.insert([ms(NOW) - 5000, ms(NOW) - 1000, '2026-03-12T00:00Z', '2034-01-01T00:00Z', ms(NOW) * 1000]);
    await db.insert(['2020-01-01T00:00Z', '2019-01-01T00:00Z', 0], { imei: 2 });
    await db.insert([0], { imei: 3 });
    const role = await db.createRole();
    await db.run(
      `GRANT SELECT ON points TO ${role}; ALTER TABLE points ADD COLUMN note text DEFAULT 'x', DROP COLUMN tracker_device_alias,
     ALTER tracker_device_angle TYPE bigint`,
    );
    const reader = await db.another(role);
    const latest = (imei) => reader.rows('SELECT timestamp, note FROM walle_latest_point($1)', [imei]);
    expect(await latest(1)).toEqual([{ timestamp: ms(NOW) - 1000, note: 'x' }]);
    expect(await latest(2)).toEqual([{ timestamp: ms('2020-01-01T00:00Z'), note: 'x' }]);
    expect([await latest(3), await latest(4)]).toEqual([[], []]);
  },
);
