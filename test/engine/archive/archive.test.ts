import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { archiveDay, archiveDetached, restoreDay } from '../../../src';
import { NO_PROGRESS } from '../../../src/progress';
import { NOW, installedDatabase, ms, table } from '../../support/database';
import { CLI, ROOT, execute, folderWith, walle } from '../../support/programs';
import { copyInto } from '../../../dev/fleet';
import { slowAfterFirst } from '../../support/repeats';

const DAY = '2026-03-01';
const DATA = `points_${DAY}.csv.gz`;
const MANIFEST = `points_${DAY}.json`;

async function withOldDay(rows = 300) {
  const db = await installedDatabase({ daysAhead: 0 });
  await db.call(`walle_create_partition('${DAY}')`);
  await db.fill(`${DAY}T01:00Z`, rows);
  await db.run(`UPDATE points SET tracker_device_geocode = (ARRAY['', NULL, E'a,"b"\\r\\n\\\\.\\n', 'Zürich 🚌', '\\N'])[timestamp % 5 + 1],
    tracker_device_altitude = (ARRAY[random(), 'NaN', '-Infinity', 5e-324, '-0']::float8[])[timestamp % 5 + 1],
    tracker_device_speed_ms = random(), tracker_device_quadrant = '{"a": [1.10, null]}', updated_at = clock_timestamp()
    ${table.extensions.length > 0 ? ', location = ST_SetSRID(ST_MakePoint(random(), random()), 4326)' : ''}`);
  const dir = folderWith();
  return { db, dir, options: { connection: db.connection, dir } };
}

/** A progress callback cannot await, so it runs its statement in a process of its own. */
const RUN_SQL = `const pool = new (require('pg').Pool)({ connectionString: process.argv[1] });
  pool.query(process.argv[2]).then(() => pool.end())`;

/** Runs `act` between the export and the drop. */
const whileChecking = (act) => ({ ...NO_PROGRESS, start: (label) => label === 'checking' && act() });

test('a day is archived, dropped and restored with exactly its values, whatever the session defaults', async () => {
  const { db, dir } = await withOldDay();
  const before = await db.checksum();
  await db.run(
    `ALTER DATABASE ${db.name} SET extra_float_digits = -5; ALTER DATABASE ${db.name} SET DateStyle = 'SQL, DMY'`,
  );
  expect(await walle(db, ['archive', DAY, '--dir', dir, '--drop'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/300 rows.*was dropped/),
  });
  expect([await db.count(), readdirSync(dir).sort()]).toEqual([0, [DATA, MANIFEST]]);
  const file = readFileSync(join(dir, DATA));
  expect(JSON.parse(readFileSync(join(dir, MANIFEST), 'utf8'))).toMatchObject({
    formatVersion: 3,
    bounds: { fromMs: String(ms(DAY)), toMs: String(ms('2026-03-02')) },
    columns: table.columns.map(({ name }) => ({ name })),
    rows: 300,
    sha256: createHash('sha256').update(file).digest('hex'),
  });
  expect((await walle(db, ['restore', DAY, '--dir', dir])).stdout).toContain('Restored 300 rows');
  expect([await db.checksum('points_20260301'), (await db.indexes('points_20260301')).length]).toEqual([before, 5]);

  await db.run('CREATE TABLE plain (LIKE points)');
  await copyInto(db.client, 'plain', [gunzipSync(file)], '(FORMAT csv, HEADER)');
  expect(await db.checksum('plain')).toBe(before);
});

test(
  'a restore after a new column and late rows doubles nothing, fires no trigger, and is held until released',
  { tags: 'slow' },
  async () => {
    const { db, options } = await withOldDay();
    await archiveDay(DAY, { ...options, drop: true });
    await db.insert([`${DAY}T09:00Z`]);
    await db.run(`ALTER TABLE points ADD COLUMN note text DEFAULT 'new';
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'fired'; END $$;
    CREATE TRIGGER refuse BEFORE INSERT ON points FOR EACH ROW EXECUTE FUNCTION refuse()`);
    await db.call('walle_set_retention(1)');
    expect(await restoreDay(DAY, options)).toMatchObject({ rowsRestored: 300 });
    await db.run('DELETE FROM points WHERE tracker_device_imei = 7');
    expect(await restoreDay(DAY, options)).toMatchObject({ rowsInFiles: 300, rowsRestored: 6 });
    await db.maintain();
    expect(await db.count(`points_20260301 WHERE note = 'new'`)).toBe(301);
    expect((await walle(db, ['release', DAY])).stdout).toContain('released');
    await db.maintain();
    expect(await db.count()).toBe(0);
  },
);

test(
  '--detached takes days, late rows and broken clocks, in parts that restore together',
  { tags: 'slow' },
  async () => {
    const { db, dir, options } = await withOldDay();
    await db.insert([0, '2034-01-01T00:00Z'], { arrival: `${DAY}T05:00Z` });
    await db.call(`walle_set_retention(1, 'detach')`);
    await db.maintain();
    await archiveDetached({ ...options, drop: true });
    await db.insert([`${DAY}T09:00Z`]);
    await db.maintain();
    expect((await walle(db, ['archive', '--detached', '--dir', dir, '--drop'])).code).toBe(0);
    expect([await db.count(), await db.count('walle_detached'), readdirSync(dir).length]).toEqual([0, 0, 8]);
    await restoreDay(DAY, options);
    await db.maintain();
    expect([await db.count(), await db.count('points_20260301')]).toEqual([303, 301]);
  },
);

test(
  'archiving again overwrites nothing, and only the latest state of a table is restored',
  { tags: 'slow' },
  async () => {
    const { db, dir, options } = await withOldDay();
    await archiveDay(DAY, options);
    await archiveDay(DAY, options);
    expect(readdirSync(dir)).toHaveLength(2);
    for (const round of [1, 2]) {
      await db.run(
        `DELETE FROM points WHERE tracker_device_imei = ${round}; UPDATE points SET timestamp = timestamp + 1`,
      );
      const changed = await db.checksum();
      await archiveDay(DAY, { ...options, drop: true });
      expect((await restoreDay(DAY, options)).replacedFiles).toHaveLength(round);
      expect([readdirSync(dir).length, await db.checksum()]).toEqual([2 + 2 * round, changed]);
    }
  },
);

test(
  'a restore is allowed where subscribers would not see it, and elsewhere only when told',
  { tags: 'slow' },
  async () => {
    const { db, options } = await withOldDay();
    await archiveDay(DAY, { ...options, drop: true });
    await db.run('CREATE PUBLICATION feed FOR TABLE points');
    await restoreDay(DAY, options);
    await expect(restoreDay(DAY, options)).rejects.toThrow(/publication feed/);
    expect(await restoreDay(DAY, { ...options, publish: true })).toMatchObject({ rowsRestored: 0 });
  },
);

test('a table with no primary key and an odd name keeps its equal rows, once', { tags: 'slow' }, async () => {
  const db = await installedDatabase({ ensure: false });
  const name = '"../odd"."a/b"';
  await db.run(`CREATE SCHEMA "../odd"; CREATE TABLE ${name} (at timestamptz, note json, day_part float8 GENERATED ALWAYS AS (1) STORED) PARTITION BY RANGE (at);
    SELECT walle_manage('${name}', 0), walle_create_partition('${DAY}', '${name}');
    INSERT INTO ${name} SELECT '${DAY} 10:00Z', '{}' FROM generate_series(1, 3)`);
  const options = { connection: db.connection, dir: folderWith(), table: name };
  await archiveDay(DAY, { ...options, drop: true });
  await restoreDay(DAY, options);
  await restoreDay(DAY, options);
  expect([await db.count(name), readdirSync(options.dir).sort()[0]]).toEqual([3, `%2E%2E%2Fodd.a%2Fb_${DAY}.csv.gz`]);
});

test.each([1, 2])('an archive of format version %i restores', async (version) => {
  const db = await installedDatabase({ ensure: false });
  await db.run(
    `CREATE TABLE events (id integer, at bigint, note text, PRIMARY KEY (id, at)) PARTITION BY RANGE (at); SELECT walle_manage('events', 0)`,
  );
  await restoreDay(DAY, {
    connection: db.connection,
    dir: join(ROOT, `test/fixtures/archive-v${version}`),
    table: 'events',
  });
  expect(await db.rows('SELECT * FROM events_20260301 ORDER BY id')).toEqual([
    { id: 1, at: ms(DAY), note: 'a,"b"\nü' },
    { id: 2, at: ms(DAY) + 1, note: '' },
    { id: 3, at: ms(DAY) + 2, note: null },
  ]);
});

describe('nothing is changed by', () => {
  slowAfterFirst(test).each([
    [`UPDATE points SET tracker_device_alarm = 'sos' WHERE timestamp = ${ms(`${DAY}T01:00Z`)}`, 300],
    [`DELETE FROM points WHERE timestamp = ${ms(`${DAY}T01:00Z`)}`, 299],
    [
      `INSERT INTO points (timestamp, tracker_device_imei, tracker_device_latitude, tracker_device_longitude) VALUES (${ms(DAY)}, 1, 0, 0)`,
      301,
    ],
    [`ALTER TABLE points ADD COLUMN note text DEFAULT 'x'`, 300],
  ])('a drop after a change meanwhile: %s', async (sql, rows) => {
    const { db, options } = await withOldDay();
    const change = () => execFileSync(process.execPath, ['-e', RUN_SQL, db.url, sql], { cwd: ROOT });
    await expect(archiveDay(DAY, { ...options, drop: true, progress: whileChecking(change) })).rejects.toThrow(
      /changed while/,
    );
    expect(await db.count('points_20260301')).toBe(rows);
  });

  test('a drop of today, or of a day that is not there', async () => {
    const { db, dir, options } = await withOldDay();
    await db.insert([NOW]);
    await expect(archiveDay('2026-03-10', { ...options, drop: true })).rejects.toThrow(/today or later/);
    await expect(archiveDay('2026-02-01', options)).rejects.toThrow(/no partition/);
    await expect(restoreDay(DAY, options)).rejects.toThrow(/no archive/);
    expect([await db.count(), readdirSync(dir)]).toEqual([301, []]);
  });

  test('a restore that clashes with another unique index', async () => {
    const { db, options } = await withOldDay();
    await archiveDay(DAY, { ...options, drop: true });
    await db.run('CREATE UNIQUE INDEX ON points (timestamp)');
    await db.insert([`${DAY}T01:00Z`]);
    await expect(restoreDay(DAY, options)).rejects.toThrow(/duplicate key/);
    expect(await db.count()).toBe(1);
  });

  test('a full disk', { tags: 'slow' }, async () => {
    const { db, dir } = await withOldDay(3000);
    const args = [
      '-c',
      'ulimit -f 16; exec "$@"',
      'sh',
      process.execPath,
      CLI,
      'archive',
      DAY,
      '--dir',
      dir,
      '--drop',
      '--url',
      db.url,
    ];
    expect(await execute('sh', args)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^walle: cannot write to .* is untouched\n$/),
    });
    expect([await db.count(), readdirSync(dir)]).toEqual([3000, []]);
  });

  test('an interrupt', { tags: 'slow' }, async () => {
    const { db, dir, options } = await withOldDay(3000);
    const interrupting = (stage) => {
      const controller = new AbortController();
      let label;
      const progress = {
        ...NO_PROGRESS,
        start: (next) => (label = next),
        advance: () => stage.test(label) && controller.abort(),
      };
      return { ...options, drop: true, progress, signal: controller.signal };
    };
    await expect(archiveDay(DAY, interrupting(/points/))).rejects.toThrow(/interrupted/);
    expect([await db.count(), readdirSync(dir)]).toEqual([3000, []]);
    await archiveDay(DAY, { ...options, drop: true });
    await expect(restoreDay(DAY, interrupting(/loading/))).rejects.toThrow(/interrupted/);
    expect([
      await db.days(),
      await db.count('walle.hold'),
      await db.count(`pg_class WHERE relname LIKE 'scratch%'`),
    ]).toEqual([['2026-03-10'], 0, 0]);
  });

  const rewrite = (name, change) => (dir) => writeFileSync(join(dir, name), change(readFileSync(join(dir, name))));
  const editManifest = (changes) => rewrite(MANIFEST, (text) => JSON.stringify({ ...JSON.parse(text), ...changes }));
  test.each([
    ['a cut file', rewrite(DATA, (bytes) => bytes.subarray(0, 999)), /damaged/],
    ['a flipped byte', rewrite(DATA, (bytes) => bytes.fill(bytes[999] ^ 1, 999, 1000)), /damaged/],
    ['a missing file', (dir) => rmSync(join(dir, DATA)), /damaged/],
    ['a missing manifest', (dir) => rmSync(join(dir, MANIFEST)), /has no manifest/],
    ['a cut manifest', rewrite(MANIFEST, (bytes) => bytes.subarray(0, 99)), /damaged/],
    ['another checksum', editManifest({ sha256: '0'.repeat(64) }), /checksum/],
    ['another row count', editManifest({ rows: 7 }), /manifest says 7/],
    [
      'a type that would round',
      (dir, db) => db.run('ALTER TABLE points ALTER tracker_device_altitude TYPE real'),
      /could be rounded/,
    ],
    ['a publication of all tables', (dir, db) => db.sudo('CREATE PUBLICATION feed FOR ALL TABLES'), /publication feed/],
    ['a newer format', editManifest({ formatVersion: 4 }), /format version 4/],
    [
      'a column that is gone',
      (dir, db) => db.run('ALTER TABLE points DROP COLUMN tracker_device_alias'),
      /lacks: tracker_device_alias/,
    ],
  ])('a restore from %s', { tags: 'slow' }, async (_, damage, message) => {
    const { db, dir, options } = await withOldDay();
    await archiveDay(DAY, { ...options, drop: true });
    await damage(dir, db);
    await expect(restoreDay(DAY, options)).rejects.toThrow(message);
    expect([await db.count(), await db.days()]).toEqual([0, ['2026-03-10']]);
  });
});
