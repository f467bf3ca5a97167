// Status, health, retention, drop and unmanage on a server with seven tables, as Zabbix has.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { installSchema } from '../../src/install/install';
import { LOG, convertLog, createLog, killedAt } from '../engine/operations/interrupted';
import { isoDay } from '../support/application';
import { cleanUpLater, emptyDatabase, installedDatabase } from '../support/database';
import { clientProgram, folderWith, psql, walle } from '../support/programs';
import { urlAs } from '../support/roles';

const slow = { tags: 'slow' };
const TABLES = ['history', 'history_log', 'history_str', 'history_text', 'history_uint', 'trends', 'trends_uint'];
const lines = (text) => text.trimEnd().split('\n');
const times = (text, part) => text.split(part).length - 1;

async function zabbix(tables, cleanUp?) {
  const db = await emptyDatabase({ cleanUp });
  await installSchema(db.client, { points: false });
  await db.run('SELECT walle.record_schedule(NULL)');
  for (const name of tables)
    await db.run(`CREATE TABLE ${name} (itemid bigint, clock integer) PARTITION BY RANGE (clock);
                  SELECT walle_manage('${name}', key_unit => 'seconds', days_ahead => 1)`);
  return db;
}

async function addDays(db, table) {
  await db.call('walle_create_partitions($1, $2, $3)', [isoDay(-3), isoDay(-1), table]);
  await db.run(
    `INSERT INTO ${table} SELECT n, ${Date.parse(isoDay(-3)) / 1000} + n * 864 FROM generate_series(0, 299) n`,
  );
}

describe('seven tables', () => {
  const later = cleanUpLater();
  let db;
  beforeAll(async () => {
    db = await zabbix(TABLES, later.cleanUp);
  });
  afterAll(later.run);

  test('take a line each while they are healthy', async () => {
    const [health, status] = await Promise.all([walle(db, ['health']), walle(db, ['status'])]);
    expect([health.code, lines(health.stdout).length, lines(status.stdout).length]).toEqual([0, 9, 11]);
    for (const name of TABLES) {
      expect(health.stdout).toMatch(new RegExp(`^ok +public.${name} +1 of 1 days`, 'm'));
      expect(status.stdout).toMatch(new RegExp(`^${name} +0 .* 1 +off +ok$`, 'm'));
    }
    expect(Math.max(...lines(health.stdout + status.stdout).map(({ length }) => length))).toBeLessThanOrEqual(80);
  });

  test('give the detail for --table and --all, and JSON for those named', slow, async () => {
    expect((await walle(db, ['health', '--table', 'trends'])).stdout).toMatch(/^public.trends\n {2}ok +headroom/);
    expect((await walle(db, ['status', '--table', 'trends'])).stdout).toMatch(/^trends: days in UTC/);
    expect(times((await walle(db, ['health', '--all'])).stdout, 'headroom')).toBe(7);
    expect(times((await walle(db, ['status', '--all'])).stdout, 'days in UTC')).toBe(7);
    const some = ['--json', '--table', 'trends*', '--table', 'history'];
    const { checks } = JSON.parse((await walle(db, ['health', ...some])).stdout);
    expect(checks.filter(({ check }) => /^(headroom|job_)/.test(check)).map(({ table }) => table)).toEqual([
      'public.trends',
      'public.trends_uint',
      'public.history',
      null,
      null,
    ]);
    const status = JSON.parse((await walle(db, ['status', ...some])).stdout);
    expect([Object.keys(status), status.tables.length]).toEqual([['tables', 'jobs'], 3]);
    expect((await walle(db, ['health', '--table', 'none*'])).code).toBe(3);
  });

  test('tell once of a problem that they share', async () => {
    await db.run(`SELECT walle_pause(); INSERT INTO trends VALUES (1, 5);
                  UPDATE walle.job SET last_error = 'no luck', last_run_at = now()`);
    const [health, status] = await Promise.all([walle(db, ['health']), walle(db, ['status'])]);
    expect([health.code, status.code]).toEqual([2, 0]);
    expect(health.stdout).toMatch(/^WARN +public.trends +strays, pause$/m);
    for (const { stdout } of [health, status]) {
      expect(stdout).toMatch(/\njobs\n +FAIL +both jobs +in its last run: no luck\n[^]*\nall 7 tables\n +WARN +pause/);
      expect(stdout).toMatch(/fix: .*walle_resume.*\n +and the same for 6 other tables/);
      expect(stdout).toMatch(/\npublic.trends\n +WARN +strays +rows outside any day: 1\n +fix: /);
      expect([times(stdout, 'is paused'), times(stdout, 'no luck'), times(stdout, 'gaps')]).toEqual([1, 1, 0]);
    }
  });

  test('get their retention together or not at all, and show it', slow, async () => {
    const kept = () => db.column('SELECT keep_days FROM walle_policies ORDER BY parent::text');
    await db.call(`walle_set_retention(5, 'pack', 'trends_uint')`);
    await db.call(`walle_set_packed_retention(20, 'trends_uint')`);
    const refused = await walle(db, ['retention', '--mode', 'detach', '--table', 'trends_uint', '--table', 'trends']);
    expect([refused.code, refused.stderr]).toEqual([
      1,
      expect.stringMatching(/retention is off[^]*no table was changed/),
    ]);
    expect(await db.count(`walle_policies WHERE retention_mode = 'detach'`)).toBe(0);
    await walle(db, ['retention', '31', '--table', 'history*']);
    expect(await kept()).toEqual([31, 31, 31, 31, 31, null, 5]);

    await walle(db, ['hold', `${isoDay(20)}..${isoDay(21)}`, '--table', 'trends*']);
    const events = await db.count('walle_events');
    const { stdout } = await walle(db, ['retention']);
    expect(stdout).toMatch(/^history +31 +drop +0\n[^]*^trends +all \(off\) +drop +2\ntrends_uint +5 +pack +20 +2$/m);
    expect((await walle(db, ['retention', '--table', 'trends'])).stdout).toContain(
      `whatever their age: 2 days (${isoDay(20)}..${isoDay(21)})`,
    );
    expect(await db.count('walle_events')).toBe(events);
  });

  test('show their retention to a monitoring role, which cannot set it', slow, async () => {
    const role = await db.createRole();
    await db.call('walle_grant_monitoring($1)', [role]);
    await db.call(`walle_set_retention(31, 'drop', 'history')`);
    const watcher = { url: urlAs(db.url, role) };
    for (const args of [[], ['--table', 'history']]) {
      const { code, stdout } = await walle(watcher, ['retention', ...args]);
      expect([code, stdout]).toEqual([0, expect.stringMatching(/^history +31 +drop *\n[^]*owner also sees/m)]);
    }
    expect((await walle(watcher, ['retention', '3', '--table', 'history'])).code).toBe(1);
  });
});

test('a command that takes points among several tables says so', slow, async () => {
  const db = await installedDatabase();
  expect((await walle(db, ['retention', '9'])).stdout).not.toContain('Using table');
  await db.run(`CREATE TABLE alarms (at timestamptz) PARTITION BY RANGE (at); SELECT walle_manage('alarms')`);
  for (const args of [['retention', '30'], ['drop', '2026-01-01'], ['release', '2026-01-01'], ['reindex']])
    expect((await walle(db, args)).stdout, args[0]).toContain('Using table points, of 2 that are managed');
  expect((await walle(db, ['retention', '30', '--table', 'points'])).stdout).not.toContain('Using table');
  expect((await walle(db, ['retention'])).stdout).toMatch(/^points +30 .*\nalarms +all/m);
});

test('drop has a dry run, and days of several tables go together or not at all', slow, async () => {
  const db = await zabbix(['trends', 'trends_uint']);
  for (const name of ['trends', 'trends_uint']) await addDays(db, name);
  const left = async () => [await db.count('trends'), await db.count('trends_uint')];
  const range = `${isoDay(-3)}..${isoDay(-2)}`;
  expect(await walle(db, ['drop', range, '--table', 'trends', '--dry-run'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(
      /would drop trends_\d+: 100 rows, .*\n2 days: 2 would be dropped.\n.* 200 rows of trends, and free \d+ kB/,
    ),
  });

  await db.run(`CREATE VIEW kept AS TABLE trends_uint_${isoDay(-2).replaceAll('-', '')}`);
  for (const flags of [['--dry-run'], []])
    expect(await walle(db, ['drop', range, '--table', 'trends*', ...flags])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/trends_uint: .*view public.kept[^]*no table was changed/),
    });
  expect(await left()).toEqual([300, 300]);
  await db.run('DROP VIEW kept');
  expect([(await walle(db, ['drop', range, '--table', 'trends*'])).code, await left()]).toEqual([0, [100, 100]]);

  await db.call('walle_drop_partition($1, $2)', [isoDay(-1), 'trends_uint']);
  expect((await walle(db, ['hold', 'yesterday', '--table', 'trends*'])).stderr).toContain('nothing to hold');
  expect(await db.count('walle.hold')).toBe(0);
});

test('unmanage and uninstall say which rows the application will not see', slow, async () => {
  const db = await zabbix(['history', 'trends']);
  for (const name of ['history', 'trends']) {
    await addDays(db, name);
    await db.call('walle_pack_partition($1, $2)', [isoDay(-3), name]);
  }
  const unseen = (name) =>
    new RegExp(`not see 100 rows of 1 packed day.*${name}_packed[^]*walle revert --table public.${name}`);
  expect(await walle(db, ['unmanage'])).toMatchObject({ code: 1, stderr: expect.stringContaining('name the table') });
  expect((await walle(db, ['unmanage', '*', '--dry-run'])).stdout).toMatch(unseen('trends'));
  expect(await db.count('walle_policies')).toBe(2);
  expect((await walle(db, ['unmanage', '--table', 'trends'])).stdout).toMatch(unseen('trends'));
  expect(await db.column('SELECT parent::text FROM walle_policies')).toEqual(['history']);

  const [dryRun, offline] = await Promise.all([db, null].map((on) => walle(on, ['uninstall', '--dry-run'])));
  expect(dryRun).toEqual({ code: 0, stdout: offline.stdout, stderr: expect.stringMatching(unseen('history')) });
  expect(offline).toMatchObject({ code: 0, stderr: expect.stringContaining('no database was named') });
  if (clientProgram('psql')) {
    const script = `${folderWith({ 'uninstall.sql': dryRun.stdout })}/uninstall.sql`;
    expect(await psql(db, '-f', script)).toMatchObject({ code: 0, stderr: expect.stringMatching(unseen('history')) });
    await walle(db, ['manage', 'history', '--no-cron', '--key-unit', 'seconds']);
  }
  const { stdout } = await walle(db, ['uninstall']);
  expect(stdout.split('Removed')[0]).toMatch(unseen('history'));
  expect(await db.count('history')).toBe(200);
});

test('status and health show an interrupted operation, also on a table that is still plain', slow, async () => {
  const db = await zabbix(['history']);
  await createLog(db, new Date().toISOString());
  await killedAt(db, 'CREATE INDEX', 'Log_walle_key', () => convertLog(db));
  const commands = /walle convert --table 'app."My Log"' .*--key at[^]*walle convert --table 'app."My Log"' --abort/;
  for (const flags of [[], ['--table', LOG]]) {
    expect(await walle(db, ['health', ...flags])).toMatchObject({ code: 1, stdout: expect.stringMatching(commands) });
    expect((await walle(db, ['status', ...flags])).stdout).toMatch(commands);
  }
  expect((await walle(db, ['health', '--table', 'history'])).code).toBe(0);
  await db.run(`SELECT pg_advisory_lock(hashtext('walle convert'), $1::regclass::oid::integer)`, [LOG]);
  expect(await walle(db, ['health'])).toMatchObject({ code: 0, stdout: expect.stringContaining('is under way') });
  expect(JSON.parse((await walle(db, ['status', '--json'])).stdout).operations).toMatchObject([{ isRunning: true }]);
});

test('status says what a converted table and other wide partitions cover', slow, async () => {
  const db = await emptyDatabase();
  await db.run(`CREATE TABLE log (at timestamptz NOT NULL);
                INSERT INTO log SELECT now() - n * interval '1 day' FROM generate_series(0, 59) n; ANALYZE log;
                CREATE TABLE odd (at timestamptz) PARTITION BY RANGE (at);
                CREATE TABLE quarter PARTITION OF odd FOR VALUES FROM ('2025-01-01Z') TO ('2025-04-01Z');
                CREATE TABLE evening PARTITION OF odd FOR VALUES FROM ('2025-04-01 19:00Z') TO ('2025-04-02Z')`);
  await walle(db, ['convert', '--table', 'log', '--key', 'at', '--no-cron']);
  const last = await db.value(`SELECT day FROM walle_partitions WHERE kind = 'irregular'`);
  const { stdout } = await walle(db, ['status']);
  expect(stdout).toMatch(new RegExp(`^up to ${last} +60 .* today\n[^]*log_history is one partition for all days`, 'm'));
  expect(stdout).not.toContain('irregular');
  await db.call(`walle_manage('odd', time_zone => 'UTC', width => '1 day')`);
  expect((await walle(db, ['status', '--table', 'odd'])).stdout).toMatch(
    /^2025-01-01..03-31 .* 90 days\n2025-04-01 .*5 h from 19:00/m,
  );
});
