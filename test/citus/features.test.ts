// @module-tag slow
// Each feature either works on a distributed table, or refuses first and names the way out.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { KEYS } from '../support/keys';
import { DAY, NOW, cleanUpLater, ms } from '../support/database';
import { folderWith, walle } from '../support/programs';
import { installFourthRelease } from '../support/release';
import { citusDatabase, databaseOnNodes, hasCitus, removeNodes, startNodes } from './nodes';

const T = ms(NOW);
const COUNTS = `walle_set_summary('counts', 'SELECT count(*) AS n FROM day_rows')`;

async function succeeds(db, ...args) {
  const result = await walle(db, args);
  expect(result).toMatchObject({ code: 0, stderr: '' });
  return result.stdout;
}

/** The dry run and the real one fail in the same words. */
async function refuses(db, args, reason) {
  for (const flags of [['--dry-run'], []])
    expect(await walle(db, [...args, ...flags])).toMatchObject({ code: 1, stderr: expect.stringMatching(reason) });
}

const distribute = (db, table) => succeeds(db, 'distribute', '--table', table, '--shards', '2');
const problems = (db) => db.rows(`SELECT check_name, detail FROM walle_health() WHERE status <> 'ok'`);

describe.skipIf(!hasCitus)('on a coordinator with two workers', () => {
  beforeAll(startNodes);
  afterAll(removeNodes);

  describe('points with packed and detached days', () => {
    const later = cleanUpLater();
    let db;
    afterAll(later.run);
    beforeAll(async () => {
      ({ db } = await citusDatabase({ cleanUp: later.cleanUp }));
      await db.call(`walle_create_partitions('2026-03-06', '2026-03-09')`);
      for (const daysAgo of [4, 3, 2, 1, 0]) await db.fill(new Date(T - daysAgo * DAY - 1000).toISOString(), 100);
      await db.run('UPDATE points SET location = st_point(-97, 30, 4326)');
      await db.run(`SELECT walle_pack_partition('2026-03-06'); SELECT walle_set_retention(2, 'detach')`);
      await db.maintain();
    });

    test('a summary stands in the way, and history has every row right afterwards', async () => {
      await db.call(COUNTS);
      await refuses(db, ['distribute'], /summary counts.*walle_remove_summary\('counts'\)/);
      await db.call(`walle_remove_summary('counts')`);
      const history = { name: 'history', text: 'SELECT * FROM walle_history(NULL, NULL) ORDER BY id' };
      const before = await db.rows(history.text);
      expect([before.length, (await db.run(history)).rows]).toEqual([500, before]);
      expect(await distribute(db, 'points')).toContain('detached and packed days stay on the coordinator');
      expect([await db.rows(history.text), (await db.run(history)).rows]).toEqual([before, before]);
    });

    test('the query helpers read the shards', async () => {
      const newest = [T - 1000 + 57];
      expect(await db.column('SELECT timestamp FROM walle_latest_point(7)')).toEqual(newest);
      expect(await db.column('SELECT timestamp FROM walle_latest_of(NULL::points, 7)')).toEqual(newest);
      expect(await db.count('walle_history_of(NULL::points, NULL, NULL, 7)')).toBe(10);
      expect(await db.count(`walle_points_near(30, -97, 10, ${T - DAY / 4}, ${T})`)).toBe(100);
    });

    test.each([
      [COUNTS, /distributed by Citus.*INSERT \.\.\. SELECT/],
      [`walle_configure(partition_schema => 'parts')`, /must be empty, since Citus/],
      ['walle_configure(ctid_guard => true)', /must be false, since Citus/],
      [`walle_set_index('plot', 'btree (tracker_plot_uuid, timestamp)', true)`, /include tracker_device_imei/],
      [`walle_pack_partition('2026-03-09')`, /distributed by Citus/],
    ])('%s is refused', (call, reason) => expect(db.call(call)).rejects.toThrow(reason));

    test('walle index is refused, and the template and reindex that it advises work', async () => {
      expect(await walle(db, ['index', 'CREATE INDEX ON points (created_at)'])).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/walle_set_index.*walle reindex/),
      });
      await db.call(`walle_set_index('once', 'btree (tracker_device_imei, timestamp, id)', true)`);
      await succeeds(db, 'reindex');
      expect(await db.indexes('points_20260309')).toContain('idx_points_20260309_once');
    });

    test('a late row of a packed day is kept, and fails no run', async () => {
      await db.insert(['2026-03-06T01:00Z'], { imei: 999 });
      await db.maintain();
      expect([await db.count('walle_history(NULL, NULL, 999)'), await problems(db)]).toEqual([1, []]);
    });

    test('the disk budget counts the shards', async () => {
      const bytes = await db.value('SELECT sum(citus_total_relation_size(relation))::integer FROM walle_partitions');
      await db.call('walle_configure(disk_budget => $1)', [`${bytes} bytes`]);
      expect(await db.column(`SELECT check_name FROM walle_health() WHERE status = 'fail'`)).toEqual(['disk']);
      expect(await succeeds(db, 'status')).toContain('Disk budget');
      await db.call(`walle_configure(disk_budget => '1 TB')`);
      await succeeds(db, 'health');
    });

    test('a dry run of a drop counts the rows and leaves them', async () => {
      expect(await succeeds(db, 'drop', '2026-03-09', '--dry-run')).toMatch(/would drop points_20260309.*100 rows/);
      expect(await db.count('points_20260309')).toBe(100);
    });

    test('a device is erased from live, stray, detached and packed rows', async () => {
      await db.insert([0], { imei: 7 });
      const others = await db.checksum('(SELECT * FROM walle_history(NULL, NULL) WHERE tracker_device_imei <> 7)');
      await succeeds(db, 'erase', '7');
      expect(await db.checksum('walle_history(NULL, NULL)')).toBe(others);
    });

    test('packed, detached and live days are archived, dropped and restored', async () => {
      await db.call('walle_set_retention(1)');
      await db.maintain();
      const before = await db.checksum('walle_history(NULL, NULL)');
      const days = ['2026-03-06..2026-03-09', '--dir', folderWith()];
      await succeeds(db, 'archive', ...days, '--drop');
      expect(await db.count('walle_history(NULL, NULL)')).toBe(98);
      await succeeds(db, 'restore', ...days);
      expect(await db.checksum()).toBe(before);
    });

    test('unmanage and uninstall leave every row', async () => {
      const before = await db.checksum();
      expect(await succeeds(db, 'unmanage', 'points', '--dry-run')).toContain('would no longer be managed');
      await succeeds(db, 'unmanage', 'points');
      await succeeds(db, 'uninstall');
      expect([await db.checksum(), await db.exists('walle.policy')]).toEqual([before, false]);
    });
  });

  describe('other tables', () => {
    const later = cleanUpLater();
    let db;
    afterAll(later.run);
    beforeAll(async () => {
      ({ db } = await databaseOnNodes({ cleanUp: later.cleanUp }));
      await db.install({ points: false });
    });

    /** A plain table with 72 hours of rows. The conversion goes by the real clock. */
    const create = (table, id = 'bigserial') =>
      db.run(`CREATE TABLE ${table} (id ${id} PRIMARY KEY, device integer NOT NULL, at timestamptz NOT NULL);
              INSERT INTO ${table} SELECT n, n % 6, now() - n * interval '1 hour' FROM generate_series(1, 72) AS n`);
    const conversion = (table, key = 'at') => ['convert', '--table', table, '--key', key, '--no-cron'];
    async function converted(table, id = undefined) {
      await create(table, id);
      await succeeds(db, ...conversion(table), '--device-column', 'device');
    }

    test('a table that was distributed by hand is managed, and its history read', async () => {
      await db.run(`CREATE TABLE by_hand (device integer, at timestamptz NOT NULL) PARTITION BY RANGE (at);
                    SELECT create_distributed_table('by_hand', 'device', shard_count => 2)`);
      await db.run(`CREATE TABLE by_hand_old PARTITION OF by_hand FOR VALUES FROM ('2026-03-01Z') TO ('2026-03-02Z')`);
      await db.run(`INSERT INTO by_hand VALUES (1, '2026-03-01 12:00Z')`);
      await succeeds(db, 'manage', 'by_hand', '--no-cron', '--days-ahead', '1');
      expect(await db.count('walle_history_of(NULL::by_hand, 0, walle_ms(now()))')).toBe(1);
    });

    test('a plain table that is distributed is converted only once it is undistributed', async () => {
      await create('sharded');
      await db.run(`SELECT create_distributed_table('sharded', 'id', shard_count => 2)`);
      await refuses(db, [...conversion('sharded'), '--retention', '1', '--split'], /undistribute_table/);
      await db.run(`SELECT undistribute_table('sharded')`);
      await succeeds(db, ...conversion('sharded'));
      expect(await db.count('sharded_history')).toBe(72);
    });

    test('a converted table loses its guard, and is split and reverted only once it is undistributed', async () => {
      await converted('logs');
      const before = await db.checksum('logs');
      expect(await distribute(db, 'logs')).toMatch(/loses its guard[^]*logs_history can no longer be split/);
      await refuses(db, ['split', '--table', 'logs'], /undistribute_table.*walle manage public.logs/);
      await refuses(db, [...conversion('logs'), '--retention', '1', '--split'], /undistribute_table/);
      await refuses(db, ['revert', '--table', 'logs'], /undistribute_table/);
      expect(await db.count('walle_policies WHERE keep_days IS NOT NULL')).toBe(0);

      await db.run(`SELECT undistribute_table('logs')`);
      await succeeds(db, 'manage', 'logs', '--no-cron');
      await succeeds(db, 'split', '--table', 'logs');
      await succeeds(db, 'revert', '--table', 'logs', '--primary-key', 'id');
      expect(await db.checksum('ONLY logs')).toBe(before);
    });

    test('an unfinished operation stands in the way until it is undone', async () => {
      await converted('busy');
      const { release } = await db.hold('SELECT count(*) FROM busy');
      expect((await walle(db, ['split', '--table', 'busy', '--wait', '1'])).code).toBe(1);
      await release();
      await refuses(db, ['distribute', '--table', 'busy'], /"walle split" has not finished.*--abort/);
      await succeeds(db, 'split', '--table', 'busy', '--abort');
      await distribute(db, 'busy');
    });

    test('what else stands in the way goes by the statements that are given', async () => {
      await db.run(`CREATE TABLE devices (id integer PRIMARY KEY); INSERT INTO devices VALUES (1);
        CREATE TABLE many (device integer REFERENCES devices, at timestamptz, UNIQUE (at)) PARTITION BY RANGE (at);
        CREATE TRIGGER quiet BEFORE UPDATE ON many FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
        SELECT walle_manage('many', 0, device_column => 'device', partition_schema => 'parts');
        SELECT walle_set_retention(1, 'pack', parent => 'many')`);
      const { stderr } = await walle(db, ['distribute', '--table', 'many']);
      expect(stderr).toMatch(/many_at_key.*many_device_fkey.*partition_schema.*mode pack.*trigger quiet/);
      await db.run(stderr.split('This would clear the way:')[1]);
      await db.maintain();
      await distribute(db, 'many');
      await db.run(`SELECT create_reference_table('devices')`);
      await db.run('ALTER TABLE many ADD CONSTRAINT known FOREIGN KEY (device) REFERENCES devices');
      await db.run(`INSERT INTO many VALUES (1, '2031-05-05 12:00Z')`);
      await db.call(`walle_create_partition('2031-05-05', 'many')`);
      expect(await db.count('many_20310505')).toBe(1);
    });

    test.each([
      ['nameless', 'device integer', `INSERT INTO nameless (at) VALUES (now())`, /device is NULL in some rows/],
      ['derived', 'n integer, device integer GENERATED ALWAYS AS (n) STORED', '', /not generated/],
      ['listed', 'device integer', `SELECT citus_add_local_table_to_metadata('listed')`, /undistribute_table/],
    ])('the table %s has nothing to shard by', async (table, columns, preparation, reason) => {
      await db.run(`CREATE TABLE ${table} (${columns}, at timestamptz NOT NULL) PARTITION BY RANGE (at);
                    SELECT walle_manage('${table}', 0, device_column => 'device')`);
      await db.run(preparation);
      await db.call(`walle_manage('${table}', 0, device_column => 'device')`);
      await refuses(db, ['distribute', '--table', table], reason);
      // Citus keeps a local table's former self as its shard, and walle has followed that.
      await db.run('SELECT walle_unmanage(parent) FROM walle_policies WHERE starts_with(parent::text, $1)', [table]);
    });

    test('a key that each partition keeps unique is named once, by its template', async () => {
      await converted('keyed', 'bigint');
      const { stderr } = await walle(db, ['distribute', '--table', 'keyed']);
      expect(stderr).toMatch(/cannot keep: unique index template \w+, which lacks device\. .*walle reindex/);
      await db.run(stderr.match(/SELECT .*?;/)[0]);
      await succeeds(db, 'reindex', '--table', 'keyed');
      await distribute(db, 'keyed');
      expect(await db.outcomes(`walle_create_partition(current_date + 20, 'keyed')`)).toEqual(['created']);
    });

    test('a summary of a table that is then distributed by hand says what to do, and no day goes meanwhile', async () => {
      await db.run(`CREATE TABLE summed (device integer, at timestamptz NOT NULL) PARTITION BY RANGE (at);
        SELECT walle_manage('summed', 1); SELECT walle_create_partition('2026-03-01', 'summed');
        INSERT INTO summed VALUES (1, '2026-03-01 12:00Z');
        SELECT walle_set_summary('counts', 'SELECT count(*) AS n FROM day_rows', 'summed')`);
      await db.maintain();
      await db.run(`SELECT create_distributed_table('summed', 'device', shard_count => 2)`);
      await db.run(`INSERT INTO summed VALUES (2, '2026-03-01 12:00Z')`);
      await db.call(`walle_set_retention(1, parent => 'summed')`);
      const wayOut = /distributed by Citus.*walle_remove_summary\('counts', parent => 'public.summed'\)/;
      await expect(db.call('walle_summary(NULL::counts)')).rejects.toThrow(wayOut);
      await expect(db.maintain()).rejects.toThrow(wayOut);
      expect(await db.count('summed')).toBe(2);
      await db.call(`walle_remove_summary('counts', parent => 'summed')`);
      await db.maintain();
      expect(await db.count('summed')).toBe(0);
    });

    test('a uuid key is queried by time, rescued and expired, with its strays', async () => {
      const id = (moment) => KEYS.uuid.at(`'${moment}'`);
      await db.setClock(NOW);
      await db.run(`CREATE TABLE events (id uuid PRIMARY KEY, device integer NOT NULL) PARTITION BY RANGE (id);
                    SELECT walle_manage('events', 0, device_column => 'device')`);
      await distribute(db, 'events');
      await db.run(`INSERT INTO events VALUES (${id('2026-03-01 12:00Z')}, 1), (${id(NOW)}, 2),
                                              (${id('2026-03-12 01:00Z')}, 3)`);
      expect(await db.count(`events WHERE id >= walle_uuid('${NOW}'::timestamptz + random() * interval '0')`)).toBe(2);
      expect(await db.value('SELECT min(walle_uuid_time(id)) FROM events')).toEqual(new Date('2026-03-01T12:00Z'));
      expect(await db.count(`walle_history_of(NULL::events, ${T}, NULL)`)).toBe(2);
      await db.setClock('2026-03-12T12:00Z');
      await db.run(`SELECT walle_unmanage(parent) FROM walle_policies WHERE parent <> 'events'::regclass;
                    SELECT walle_set_retention(0, parent => 'events')`);
      await db.maintain();
      expect([await db.column('SELECT device FROM events'), await db.count('events_20260312')]).toEqual([[3], 1]);
    });
  });

  test('a table that the fourth release distributed is upgraded, maintained and, once undistributed, reverted', async () => {
    const { db } = await databaseOnNodes();
    await installFourthRelease(db);
    db.now = await db.value('SELECT now()::text');
    await db.call('walle_create_partitions(current_date - 2, current_date - 1)');
    for (const daysAgo of [2, 1, 0]) await db.fill(new Date(Date.now() - daysAgo * DAY).toISOString(), 50);
    await db.call('walle_pack_partition(current_date - 2)');
    await db.call(`walle.distribute('points', 2)`);
    await db.call(`walle.share_conversions('points')`);
    const before = await db.checksum();
    await succeeds(db, 'install', '--no-cron');
    expect([await db.checksum(), await db.count('walle_history(NULL, NULL)')]).toEqual([before, 150]);
    await db.call(`walle_set_retention(0, 'detach')`);
    await db.maintain();
    expect([await db.count(), await problems(db)]).toEqual([50, []]);

    await db.run(`SELECT undistribute_table('points')`);
    await succeeds(db, 'install', '--no-cron');
    expect(await db.count('walle_history(NULL, NULL)')).toBe(150);
    await refuses(db, ['revert'], /detached tables.*walle archive .* --detached/);
    const folder = ['--dir', folderWith()];
    await succeeds(db, 'archive', '--detached', '--drop', ...folder);
    await succeeds(db, 'restore', 'yesterday', ...folder);
    await succeeds(db, 'revert');
    expect(await db.count('ONLY points')).toBe(150);
  });
});
