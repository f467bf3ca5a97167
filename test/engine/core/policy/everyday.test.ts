import { describe, expect, test } from 'vitest';
import { archiveDay } from '../../../../src';
import { DAY, NOW, installedDatabase, ms } from '../../../support/database';
import { folderWith } from '../../../support/programs';

const finding = async (db, name) => (await db.rows('SELECT * FROM walle_health() WHERE check_name = $1', [name]))[0];

describe('a pause', () => {
  test('lets maintenance change nothing, shows in health, and ends by itself', async () => {
    const db = await installedDatabase();
    await db.run(
      `SELECT walle_create_partition('2026-03-01'), walle_set_retention(3), walle_configure(days_ahead => 4)`,
    );
    const before = await db.days();
    expect(await db.outcomes('walle_pause()')).toEqual(['paused']);
    await db.setClock(new Date(ms(NOW) + 4 * 3_600_000 - 1000).toISOString());
    await db.maintain();
    expect([await db.days(), (await finding(db, 'pause')).status]).toEqual([before, 'warn']);
    await db.setClock(new Date(ms(NOW) + 4 * 3_600_000).toISOString());
    await db.maintain();
    expect([await db.exists('points_20260301'), await db.exists('points_20260314')]).toEqual([false, true]);
    expect((await finding(db, 'pause')).status).toBe('ok');
  });

  test('covers every table, leaves explicit calls alone, and is ended by the hint', async () => {
    const db = await installedDatabase();
    await db.run(`CREATE TABLE events (at bigint) PARTITION BY RANGE (at); SELECT walle_manage('events')`);
    expect(await db.outcomes(`walle_pause('1 hour')`)).toEqual(['paused', 'paused']);
    await db.run(`CALL walle_backfill_partitions('2026-03-01', '2026-03-01')`);
    expect(await db.exists('points_20260301')).toBe(true);
    expect(await db.outcomes(`walle_resume('events')`)).toEqual(['resumed']);
    expect((await db.rows((await finding(db, 'pause')).hint)).map(({ outcome }) => outcome)).toEqual([
      'resumed',
      'absent',
    ]);
  });

  test('stops a run that has already looked for work', async () => {
    const db = await installedDatabase();
    await db.run(`SELECT walle_create_partition('2026-03-01'), walle_set_retention(3)`);
    const { release, pid } = await db.hold('SELECT walle_pause()');
    const runner = await db.another();
    const run = runner.maintain();
    await expect.poll(() => db.count(`pg_stat_activity WHERE ${pid} = ANY (pg_blocking_pids(pid))`)).toBe(1);
    await release();
    await run;
    expect(await db.exists('points_20260301')).toBe(true);
  });

  test('is refused if it is too long, or if inserts would fail meanwhile', async () => {
    const db = await installedDatabase();
    for (const duration of [`'8 days'`, `'-1 hour'`, 'NULL'])
      await expect(db.call(`walle_pause(${duration})`)).rejects.toThrow(/duration is .* to '7 days'/);
    expect((await db.call(`walle_pause('5 days')`))[0].detail).toMatch(/rows from 2026-03-13 .* strays/);
    await db.run('SELECT walle_resume(), walle_configure(catch_all => false)');
    await expect(db.call(`walle_pause('5 days')`)).rejects.toThrow(/end at 2026-03-13.*inserts could fail/);
    expect(await db.value('SELECT paused_until FROM walle_policies')).toBeNull();
  });
});

test('a hold keeps a day, or its strays, until it is released', async () => {
  const db = await installedDatabase();
  await db.call(`walle_create_partitions('2026-03-01', '2026-03-02')`);
  await db.insert(['2026-02-20T12:00Z', '2026-02-21T12:00Z', '2026-03-01T12:00Z', '2026-03-02T12:00Z']);
  for (const day of ['2026-02-20', '2026-03-01', '2026-03-01'])
    expect(await db.outcomes(`walle_hold_partition('${day}')`)).toEqual(['held']);
  await expect(db.call(`walle_hold_partition('2026-02-01')`)).rejects.toThrow(/nothing to hold/);
  await db.call('walle_set_retention(3)');
  await db.maintain();
  expect(await db.homes()).toEqual(['points_default', 'points_20260301']);
  await db.run(`SELECT walle_release_partition('2026-02-20'), walle_release_partition('2026-03-01')`);
  await db.maintain();
  expect(await db.count()).toBe(0);
});

test(
  'growth is projected from the last week, and a day far from the week before is reported',
  { tags: 'features' },
  async () => {
    const db = await installedDatabase();
    const growth = async () => (await db.rows('TABLE walle_growth'))[0];
    expect((await growth()).bytes_per_day).toBeNull();
    await db.call(`walle_create_partitions('2026-03-02', '2026-03-09')`);
    for (let day = 0; day < 8; day++) await db.fill(new Date(ms('2026-03-02') + day * DAY).toISOString(), 4000);
    const size = (where) =>
      db.value(`SELECT sum(table_bytes + index_bytes)::bigint FROM walle_partitions WHERE ${where}`);
    const perDay = (await size(`day BETWEEN '2026-03-03' AND '2026-03-09'`)) / 7;
    expect(await growth()).toMatchObject({
      bytes_per_day: Math.round(perDay),
      total_bytes: await size('true'),
      levels_off_at_bytes: null,
    });
    expect(await finding(db, 'growth')).toMatchObject({ status: 'ok', detail: expect.stringContaining('never') });
    await db.call('walle_set_retention(29)');
    expect((await growth()).levels_off_at_bytes).toBe(Math.round(perDay * 30));
    await db.fill('2026-03-09T12:00Z', 8000);
    expect(await finding(db, 'growth')).toMatchObject({
      status: 'warn',
      detail: expect.stringMatching(/^2026-03-09 /),
    });
    await db.call(`walle_set_retention(29, 'detach')`);
    expect((await growth()).levels_off_at_bytes).toBeNull();
  },
);

test('a day that was archived and dropped is no gap, also after a rename', { tags: 'features' }, async () => {
  const db = await installedDatabase();
  await db.call(`walle_create_partitions('2026-03-06', '2026-03-09')`);
  await archiveDay('2026-03-07', { connection: db.connection, dir: folderWith(), drop: true });
  await db.run('ALTER TABLE points RENAME TO positions');
  expect((await finding(db, 'gaps')).status).toBe('ok');
  await db.run('DROP TABLE points_20260308');
  expect((await finding(db, 'gaps')).detail).toMatch(/for 2026-03-08 00:00:00\+00 to 2026-03-09 00:00:00\+00$/);
});
