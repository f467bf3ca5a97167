import { expect, test } from 'vitest';
import { WalleClient } from '../../src';
import { checkConfig } from '../../src/config/schema';
import { TODAY, isoDay } from '../support/application';
import { DAY, emptyDatabase, installedDatabase, ownCluster, server } from '../support/database';
import { poolFor } from '../support/pools';
import { folderWith, walle } from '../support/programs';

test(
  'the config sets the width, status sums hours into days, and the commands take whole days',
  { tags: 'slow' },
  async () => {
    const db = await emptyDatabase();
    const cwd = folderWith({
      'walle.config.json': '{ "width": "6 hours", "daysAhead": 1, "retention": { "keepDays": 5 } }',
    });
    expect((await walle(db, ['install', '--no-cron'], { cwd })).stdout).toContain('cover 6 hours');
    await db.call('walle_create_partitions($1, $2)', [isoDay(-2), isoDay(-1)]);
    await db.insert([TODAY - 1, TODAY - DAY, TODAY - DAY - 1]);
    await db.run('ANALYZE points; DROP INDEX ' + `idx_points_${isoDay(-1).replaceAll('-', '')}_06_imei_ts`);
    expect((await walle(db, ['reindex'])).stdout).toContain('_06_imei_ts');
    expect((await walle(db, ['status'])).stdout.match(new RegExp(`^${isoDay(-1)} +\\d+`, 'gm'))).toEqual([
      expect.stringMatching(/ 2$/),
    ]);
    const query = `SELECT * FROM points WHERE timestamp BETWEEN ${TODAY} AND ${TODAY + 5}`;
    expect((await walle(db, ['explain', query])).stdout).toContain('reads 1 of 19 partitions');
    expect((await walle(db, ['retention', '1', '--dry-run'])).stdout).toContain(`1 day (${isoDay(-2)})`);
    expect((await walle(db, ['retention', '3000', '--dry-run'])).stdout).toContain('overflow the lock table');
    expect((await walle(db, ['drop', `points_${isoDay(-1).replaceAll('-', '')}_06`])).stderr).toContain(
      'not one whole day',
    );
    const { stdout } = await walle(db, ['archive', 'yesterday', '--dir', cwd, '--drop']);
    expect([stdout.match(/was dropped/g).length, await db.count()]).toEqual([4, 1]);
    expect((await walle(db, ['restore', 'yesterday', '--dir', cwd])).stdout).toContain('Restored 2 rows');
  },
);

test('a range that takes in a week archives its days, and drops it with the last', { tags: 'slow' }, async () => {
  const db = await installedDatabase({ ensure: false });
  const client = new WalleClient(poolFor(db));
  expect((await client.configure({ width: '1 week' })).width).toBe('1 week');
  await client.createPartitions('2026-03-02', '2026-03-02');
  await db.insert(['2026-03-02T01:00Z', '2026-03-08T01:00Z']);
  expect((await walle(db, ['status'])).stdout).toContain('2026-03-02..03-08');
  const archive = (days) => walle(db, ['archive', days, '--dir', folderWith(), '--drop']);
  expect([(await archive('2026-03-03..2026-03-08')).code, await db.count()]).toEqual([1, 2]);
  expect([(await archive('2026-03-02..2026-03-08')).code, await db.count()]).toEqual([0, 0]);
});

test('walle drop takes a week only with a range of past days that takes it in', { tags: 'slow' }, async () => {
  const db = await installedDatabase({ ensure: false });
  await db.call(`walle_configure(width => '1 week')`);
  await db.call(`walle_create_partitions('2026-03-02', '2026-03-09')`);
  await db.insert(['2026-03-02T01:00Z', '2026-03-08T01:00Z', '2026-03-09T01:00Z']);
  for (const days of ['2026-03-02..2026-03-07', '2026-03-03..2026-03-08', '2026-03-09..2026-03-15'])
    expect([(await walle(db, ['drop', days])).code, await db.count()]).toEqual([1, 3]);
  expect((await walle(db, ['drop', '2026-03-01..2026-03-08', '--dry-run'])).stdout).toMatch(
    /8 days: 1 unchanged, 7 would be dropped.\nThis would drop 2 rows/,
  );
  const { stdout } = await walle(db, ['drop', '2026-03-01..2026-03-08']);
  expect([stdout, await db.count()]).toEqual([expect.stringContaining('8 days: 1 unchanged, 7 dropped.'), 1]);
});

test('the config and the client name the choices', async () => {
  expect(() => checkConfig({ width: '5 hours' })).toThrow(/1 hour.*1 month/);
  const client = new WalleClient(poolFor(await installedDatabase({ ensure: false })));
  for (const width of ['fortnight', '5 hours'])
    await expect(client.configure({ width })).rejects.toThrow(/1 hour.*1 month/);
});

test.skipIf(!server.binaries)(
  'health advises hours once a day’s indexes are far beyond the memory',
  { tags: 'slow' },
  async () => {
    const db = await emptyDatabase({ on: (await ownCluster({ shared_buffers: '1MB' })).url });
    await db.install({ retention: { keepDays: 7 } });
    await db.call('walle_create_partitions($1, $2)', [isoDay(-3), isoDay(-1)]);
    for (const day of [-3, -2, -1]) await db.fill(isoDay(day), 25_000);
    await db.run('ANALYZE points');
    const advice = async () => (await db.call(`walle_health() WHERE check_name = 'width'`))[0];
    const { status, hint } = await advice();
    expect([status, hint]).toEqual(['warn', expect.stringMatching(/^SELECT .*width => '\d hours?'/)]);
    await db.run(hint);
    expect((await advice()).status).toBe('ok');
  },
);

test.each([['archive', '--drop', '--dir', '.'], ['drop']])(
  'after a change of time zone, %s takes a week with the days at its edges, and leaves its neighbours',
  { tags: 'slow' },
  async (command, ...flags) => {
    const db = await installedDatabase({ ensure: false });
    await db.run(`SELECT walle_configure(width => '1 week'); SELECT walle_create_partitions('2026-02-16', '2026-03-08');
      SELECT walle_configure(time_zone => 'America/Chicago')`);
    await db.insert(['2026-02-22T23:00Z', '2026-02-23T01:00Z', '2026-03-01T23:00Z', '2026-03-02T01:00Z']);
    const { code, stderr } = await walle(db, [command, '2026-02-22..2026-03-01', ...flags]);
    expect([code, stderr, await db.homes()]).toEqual([0, '', ['points_2026w08', 'points_2026w10']]);
  },
);
