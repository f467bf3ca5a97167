import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { renderInstall } from '../../src/generate/render';
import { BARE, INSERT, emptyDatabase, installedDatabase, server } from '../support/database';
import { ROOT, clientProgram, folderWith, psql, walle } from '../support/programs';

const withConfig = (config) => ({ cwd: folderWith({ 'walle.config.json': JSON.stringify(config) }) });
const INSTALL = ['install', '--no-cron'];

describe('walle install', () => {
  test('names the server, then makes PostGIS, the table and eight days', async () => {
    const db = await emptyDatabase();
    const { code, stdout } = await walle(db, INSTALL);
    expect(code).toBe(0);
    expect(stdout).toMatch(new RegExp(`^Using ${db.client.host}:${db.client.port}, database ${db.name} as `));
    expect(await db.days()).toHaveLength(8);
    const versions = readdirSync(join(ROOT, 'sql/install/migrations')).map((file) => parseInt(file, 10));
    expect(await db.column('SELECT version FROM walle.migration ORDER BY version')).toEqual(versions);
  });

  test('says how to name a database', async () => {
    expect(await walle(null, ['install'])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/DATABASE_URL=.*--url.*PGHOST/),
    });
  });

  test('connects by --url and by PG* variables', { tags: 'slow' }, async () => {
    const db = await emptyDatabase();
    const { host, port, user, password } = db.client;
    expect((await walle(null, [...INSTALL, '--url', db.url])).code).toBe(0);
    const env = { PGHOST: host, PGPORT: String(port), PGUSER: user, PGPASSWORD: password, PGDATABASE: db.name };
    expect((await walle(null, ['maintain'], { env })).code).toBe(0);
  });

  test('keeps rows and settings changed in SQL, unless the config states them', async () => {
    const db = await installedDatabase();
    await db.insert([db.now]);
    await db.call(`walle_configure(days_ahead => 3, time_zone => 'Europe/Paris')`);
    await db.call(`walle_set_retention(3000, 'detach')`);
    await db.call(`walle_remove_index('imei_ts')`);
    await db.install({ daysAhead: 4 });
    expect(await db.call('walle_policies')).toMatchObject([
      { days_ahead: 4, time_zone: 'Europe/Paris', keep_days: 3000, retention_mode: 'detach' },
    ]);
    expect([await db.count(), await db.count('walle_index_templates')]).toEqual([1, 3]);
    await db.install({ retention: null });
    expect(await db.value('SELECT keep_days FROM walle_policies')).toBeNull();
  });

  test('applies a config, with names that need quoting', { tags: 'slow' }, async () => {
    const db = await emptyDatabase();
    const config = {
      schema: 'Fleet "A"',
      table: `it's $text$ %s`,
      extraColumns: [{ name: 'window', type: 'text', nullable: false, default: `'a;b\\'` }],
      omitIndexes: ['imei_ts', 'imei_ts_trip'],
      extraIndexes: [
        { suffix: 'once', columns: ['tracker_device_imei', 'timestamp'], unique: true },
        { suffix: 'alarm', columns: [{ column: 'window', order: 'desc' }], where: 'tracker_device_alarm IS NOT NULL' },
      ],
      timeZone: 'America/Chicago',
      daysAhead: 1,
      retention: { keepDays: 30 },
    };
    expect(await walle(db, INSTALL, withConfig(config))).toMatchObject({ code: 0, stderr: '' });
    const name = `"Fleet ""A"""."it's $text$ %s"`;
    const insert = `${INSERT.replace('points', () => name)} VALUES (walle_ms(current_date), 1, 0, 0, now())
                    ON CONFLICT (tracker_device_imei, timestamp) DO NOTHING`;
    await db.run(`${insert}; ${insert}`);
    expect(await db.column(`SELECT "window" FROM ${name}`)).toEqual(['a;b\\']);
    const [today] = await db.column(`SELECT partition_name FROM walle_partitions WHERE kind = 'day'`);
    expect(await db.indexes(today)).toEqual([
      ...['alarm', 'location', 'once', 'timestamp'].map((suffix) => `idx_${today}_${suffix}`),
      `${today}_pkey`,
    ]);
    expect(await db.call('walle_policies')).toMatchObject([
      { days_ahead: 1, time_zone: 'America/Chicago', keep_days: 30 },
    ]);

    await db.install();
    expect(await db.exists('points')).toBe(false);
    await expect(db.install({ table: 'points' })).rejects.toThrow(/but the installed table is/);
  });

  test('adds a column to a table with rows, unless that would rewrite them', { tags: 'slow' }, async () => {
    const db = await installedDatabase();
    await db.insert([db.now]);
    const adding = (value) => db.install({ extraColumns: [{ name: 'extra', type: 'float8', default: value }] });
    await expect(adding('random()')).rejects.toThrow(/would rewrite every row/);
    await adding(5);
    expect(await db.column('SELECT extra FROM points')).toEqual([5]);
  });

  test('is all or nothing', async () => {
    const db = await emptyDatabase();
    const config = { extraIndexes: [{ suffix: 'bad', columns: ['id'], where: 'nope > 1' }] };
    expect(await walle(db, INSTALL, withConfig(config))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('index bad'),
    });
    expect(await db.count(`pg_namespace WHERE nspname = 'walle'`)).toBe(0);
    expect(await db.exists('points')).toBe(false);
  });

  test('refuses a newer schema, as does uninstall', { tags: 'slow' }, async () => {
    const db = await installedDatabase();
    await db.run('INSERT INTO walle.migration VALUES (99)');
    for (const args of [INSTALL, ['uninstall']]) {
      expect(await walle(db, args)).toMatchObject({ code: 1, stderr: expect.stringContaining('schema version 99') });
    }
  });

  test('--dry-run prints the SQL, needs no server, and always the same bytes', async () => {
    expect(await walle(null, ['install', '--dry-run'])).toEqual({ code: 0, stdout: renderInstall(), stderr: '' });
  });
});

describe.skipIf(!clientProgram('psql'))('psql alone', () => {
  test('installs twice and uninstalls', { tags: 'slow' }, async () => {
    const db = await emptyDatabase();
    const script = (name) => psql(db, '-f', join(ROOT, 'dist-sql', name));
    expect(await script('install.sql')).toMatchObject({
      code: 0,
      stderr: '',
      stdout: expect.stringContaining('Left to do'),
    });
    expect((await script('install.sql')).code).toBe(0);
    expect(await db.days()).toHaveLength(8);
    expect((await script('uninstall.sql')).code).toBe(0);
    expect([await db.exists('walle_partitions'), await db.exists('points')]).toEqual([false, true]);
  });

  test('runs the script that --no-cron --dry-run prints', { tags: 'slow' }, async () => {
    const db = await emptyDatabase();
    const folder = folderWith({ 'install.sql': renderInstall({ daysAhead: 1 }, { cron: false }) });
    expect(await psql(db, '-f', join(folder, 'install.sql'))).toMatchObject({ code: 0, stderr: '' });
    expect(await db.column('SELECT scheduler FROM walle_jobs')).toEqual(['external', 'external']);
  });
});

describe('walle uninstall', () => {
  test('leaves every table and row, and a later install takes them up again', async () => {
    const db = await installedDatabase();
    await db.call(`walle_create_partition('2026-03-01')`);
    await db.insert(['2026-03-01T10:00Z', db.now, 0]);
    await db.call(`walle_set_retention(1, 'detach')`);
    await db.maintain();
    await db.run('SELECT walle.record_schedule(NULL)');
    expect((await walle(db, ['uninstall'])).code).toBe(0);
    expect(await db.count(`pg_proc WHERE proname LIKE 'walle%'`)).toBe(0);
    expect(await db.count(`pg_namespace WHERE nspname = 'walle'`)).toBe(0);
    await db.insert([db.now]);
    expect([await db.count(), await db.count('points_20260301')]).toEqual([3, 1]);
    expect((await walle(db, ['uninstall'])).stdout).toContain('not installed');
    expect((await db.install())[0].outcome).toBe('adopted');
  });

  test('stops, and names it, if an object of the user’s depends on walle', async () => {
    const db = await installedDatabase();
    await db.run('CREATE VIEW recent AS SELECT walle_time(timestamp) FROM points');
    await db.call(`walle_create_partition('2026-03-01')`);
    await db.fill('2026-03-01', 3);
    await db.call(`walle_pack_partition('2026-03-01')`);
    expect((await walle(db, ['uninstall', '--dry-run'])).stderr).toContain('these use walle: view public.recent.');
    expect(await walle(db, ['uninstall'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('view public.recent'),
    });
    expect(await db.days()).toHaveLength(3);
  });
});

test.skipIf(!server.extensions.includes('postgis'))(
  'PostGIS may live in a schema of its own',
  { tags: 'slow' },
  async () => {
    const db = await emptyDatabase(BARE);
    await db.run('CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis');
    await db.install();
    expect(await db.value(`SELECT definition FROM walle_index_templates WHERE suffix = 'location'`)).toContain(
      'gis.geography',
    );
  },
);
