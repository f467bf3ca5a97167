import { expect, test } from 'vitest';
import { formatBytes } from '../../src/cli/output';
import { installedDatabase } from '../support/database';
import { folderWith, walle } from '../support/programs';

const policy = (db) => db.rows('SELECT keep_days, retention_mode FROM walle_policies');

test('a dry run of retention says what a real one then removes, and changes nothing', async () => {
  const db = await installedDatabase();
  await db.call(`walle_create_partitions('2026-03-01', '2026-03-09')`);
  for (const day of ['01', '02', '04', '09']) await db.fill(`2026-03-${day}`, 600);
  await db.insert(['2026-02-20T00:00Z'], { arrival: '2026-02-20' });
  await db.call(`walle_hold_partition('2026-03-02')`);
  await db.run('VACUUM ANALYZE points');
  const bytes = await db.value(
    `SELECT sum(table_bytes + index_bytes)::bigint FROM walle_partitions WHERE day < '2026-03-05' AND NOT is_held`,
  );
  const due = `3 days (2026-03-01..2026-03-04), about 1,200 rows, ${formatBytes(bytes)}.`;
  const state = async () => [await db.rows('TABLE walle.policy'), await db.count('walle_events'), await db.count()];
  const before = await state();
  const { stdout } = await walle(db, ['retention', '5', '--dry-run']);
  expect(stdout).toContain(`Old enough to drop: ${due}`);
  expect(stdout).toMatch(/stray rows \(1 row\)\nHeld.*1 day \(2026-03-0\d\)\.\n.*nothing was changed/);
  expect(await state()).toEqual(before);

  expect((await walle(db, ['retention', '5'])).stdout).toContain(due);
  expect((await walle(db, ['retention'])).stdout).toContain(
    `5 days before it, and drop older days.\nOld enough to drop: ${due}`,
  );
  await db.maintain();
  expect(await db.count()).toBe(1200);
});

test('retention changes only what is named', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  for (const [args, code, keep_days, retention_mode] of [
    [[], 0, null, 'drop'],
    [['--mode', 'detach'], 1, null, 'drop'],
    [['30', '--mode', 'detach'], 0, 30, 'detach'],
    [['0'], 0, 0, 'detach'],
    [['--mode', 'drop'], 0, 0, 'drop'],
    [['7', '--off'], 1, 0, 'drop'],
    [['1.5'], 1, 0, 'drop'],
    [['--off', '--dry-run'], 0, 0, 'drop'],
    [['--off'], 0, null, 'drop'],
  ]) {
    const result = await walle(db, ['retention', ...args]);
    expect([result.code, await policy(db)], args.join(' ')).toEqual([code, [{ keep_days, retention_mode }]]);
  }
});

test('events lists the log, or its setbacks, and says when it is cut', async () => {
  const db = await installedDatabase();
  expect((await walle(db, ['events', '--failed'])).stdout).toContain('No step');
  await db.call(`walle_configure(max_lock_wait => '100 ms')`);
  const { release } = await db.hold('LOCK points IN SHARE UPDATE EXCLUSIVE MODE');
  await db.call(`walle_create_partition('2026-03-01')`);
  await release();
  await db.call(`walle_create_partition('2026-03-02')`);
  expect((await walle(db, ['events', '--limit', '2', '--table', 'points'])).stdout).toMatch(
    /^2026-03-10 12:00:00 UTC .* created points_20260302.*\n.* blocked .*\nThe list stops at the newest 2 events/,
  );
  expect(JSON.parse((await walle(db, ['events', '--failed', '--json', '--limit', '1'])).stdout)).toMatchObject({
    events: [{ outcome: 'blocked', day: '2026-03-01' }],
    hasMore: false,
  });
});

test('a pause stops maintenance, shows in status, and ends with resume', async () => {
  const db = await installedDatabase({ now: new Date().toISOString(), ensure: false });
  const left = () =>
    db.value('SELECT (extract(epoch FROM paused_until - walle.now()) / 60)::integer FROM walle_policies');
  for (const duration of ['30', '3 fortnights']) expect((await walle(db, ['pause', duration])).code).toBe(1);
  expect(await left()).toBe(null);
  expect([(await walle(db, ['pause', '30m', '--table', 'points'])).code, await left()]).toEqual([0, 30]);
  expect([(await walle(db, ['pause'])).code, await left()]).toEqual([0, 240]);
  await db.maintain();
  expect(await db.days()).toEqual([]);
  expect((await walle(db, ['status'])).stdout).toContain('maintenance is paused until');
  expect((await walle(db, ['resume'])).stdout).toContain('resumed');
  expect((await walle(db, ['status'])).stdout).not.toContain('paused');
  await db.maintain();
  expect(await db.days()).toHaveLength(3);
});

test('walle drop takes past days, and no other', async () => {
  const db = await installedDatabase();
  await db.call(`walle_create_partitions('2026-03-07', '2026-03-09')`);
  expect((await walle(db, ['drop', '2026-03-06..2026-03-08'])).stdout).toContain('3 days: 1 unchanged, 2 dropped.');
  expect(await walle(db, ['drop', 'today'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('before today'),
  });
  expect((await db.days()).slice(0, 2)).toEqual(['2026-03-09', '2026-03-10']);
});

test('errors name what was typed, and sizes are in PostgreSQL’s units', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  const { stderr } = await walle(db, ['retention', '30', '--packed-days', '3']);
  expect([stderr.startsWith('walle: --packed-days is 3'), /keep_days|NULL/.test(stderr)]).toEqual([true, false]);
  const cwd = folderWith({ 'walle.config.json': '{ "plausibleFrom": "1960-01-01" }' });
  expect((await walle(db, ['install', '--no-cron'], { cwd })).stderr).toContain('plausibleFrom is 1960-01-01');
  for (const bytes of [16 * 2 ** 10, 300 * 2 ** 20, 20 * 2 ** 30])
    expect(formatBytes(bytes)).toBe(await db.value('SELECT pg_size_pretty($1::bigint)', [bytes]));
});

test('the config sets a packed retention, but shortens none that was set in SQL', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  const install = async (packedKeepDays) => {
    const outcomes = await db.install({ retention: { keepDays: 30, mode: 'pack', packedKeepDays } });
    return [
      await db.value('SELECT packed_keep_days FROM walle_policies'),
      outcomes.some(({ outcome }) => outcome === 'kept'),
    ];
  };
  expect([await install(400), await install(undefined), await install(300)]).toEqual([
    [400, false],
    [400, false],
    [300, false],
  ]);
  await db.call('walle_set_packed_retention(700)');
  expect([await install(300), await install(null)]).toEqual([
    [700, true],
    [null, false],
  ]);
  await expect(install(3)).rejects.toThrow('retention.packedKeepDays is 3');
});
