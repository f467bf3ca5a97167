// A whole server in one command: several tables, each from plain to split.
import { expect, test } from 'vitest';
import { folderWith, walle } from '../support/programs';
import { plainDatabase } from '../support/shapes';

const CONVERT = ['convert', '--table', 'history*', '--key', 'clock', '--no-cron'];
const WHOLE = [...CONVERT, '--retention', '5', '--split'];
const TABLES = ['history', '"history Text"', 'history_uint'];
const ROWS = 4800;

/** Twenty days of rows in each. */
async function server(tables = TABLES) {
  const db = await plainDatabase();
  for (const table of tables) {
    await db.run(`
      CREATE TABLE ${table} (itemid bigint, clock integer, value text, PRIMARY KEY (itemid, clock));
      INSERT INTO ${table} SELECT n % 10, extract(epoch FROM now()) - n * 360, repeat('x', 300)
      FROM generate_series(1, ${ROWS}) AS n`);
  }
  return db;
}

const expired = (db, table) =>
  db.count(`${table} WHERE clock < extract(epoch FROM date_trunc('day', now(), 'UTC') - interval '120 hours')`);
const partitioned = (db) => db.column(`SELECT relname FROM pg_class WHERE relkind = 'p' AND relname ^@ 'history'`);
const bytes = (db) =>
  db.value(`SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class
                                WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace`);
const keepDays = (db) => db.column('SELECT keep_days FROM walle_policies ORDER BY parent::text COLLATE "C"');
const succeeded = { code: 0, stderr: '' };

test('one command frees the disk of several tables as its dry run said, and means the same tables again', async () => {
  const tables = ['history', '"history Text"'];
  const db = await server(tables);
  const [old, before] = [await expired(db, 'history'), await bytes(db)];
  const dry = await walle(db, [...WHOLE, '--dry-run']);
  expect(dry).toMatchObject(succeeded);
  for (const table of tables) expect(dry.stdout).toContain(`${table}: ${old.toLocaleString('en')} rows have expired`);
  expect(dry.stdout).toMatch(new RegExp(`In all, this drops ${(2 * old).toLocaleString('en')} expired rows and frees`));
  expect(dry.stdout).not.toContain('_trial');
  expect(await db.value(`SELECT to_regnamespace('walle')`)).toBeNull();

  const real = await walle(db, WHOLE);
  expect(real).toMatchObject(succeeded);
  expect(real.stdout.match(/^Installed\./gm)).toHaveLength(1);
  expect(real.stdout.match(/statements could be seen/g)).toHaveLength(tables.length);
  for (const table of tables) expect(await db.count(table)).toBe(ROWS - old);
  expect(await bytes(db)).toBeLessThan(before * 0.6);

  const again = await walle(db, WHOLE);
  expect(again).toMatchObject(succeeded);
  expect(again.stdout.match(/^.*(?=: The table is partitioned already)/gm)).toEqual(tables);
  expect(await keepDays(db)).toEqual([5, 5]);
});

test('the problems of all tables come together, and nothing is changed or installed', { tags: 'slow' }, async () => {
  const db = await server();
  await db.run(`CREATE VIEW recent AS TABLE history_uint; ALTER TABLE "history Text" RENAME clock TO at`);
  const { code, stderr } = await walle(db, WHOLE);
  expect(code).toBe(1);
  expect(stderr).toMatch(/^walle: "history Text": .*has no column clock/m);
  expect(stderr).toMatch(/^walle: history_uint: .*recent/m);
  expect(stderr).toContain('no table was changed, because 2 of 3 tables did not pass');
  expect(await partitioned(db)).toEqual([]);
  expect(await db.value(`SELECT to_regnamespace('walle')`)).toBeNull();
});

test('what would refuse the split refuses before the conversion', { tags: 'slow' }, async () => {
  const db = await server(['history']);
  await db.run(`
    CREATE FUNCTION doubled(bigint) RETURNS bigint IMMUTABLE RETURN $1 * 2;
    ALTER TABLE history ADD twice bigint GENERATED ALWAYS AS (doubled(itemid)) STORED;
    CREATE OR REPLACE FUNCTION doubled(bigint) RETURNS bigint IMMUTABLE RETURN $1 * 3`);
  for (const more of [['--dry-run'], []]) {
    const { code, stderr } = await walle(db, [...CONVERT, '--split', ...more]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/public\.history cannot be \w+: the generated column/)]);
  }
  expect(await partitioned(db)).toEqual([]);
});

test('a pattern passes over all that walle keeps beside a table', { tags: 'slow' }, async () => {
  const db = await server(['history']);
  await db.run('CREATE TABLE history_by_hand (clock integer) PARTITION BY RANGE (clock)');
  expect(await walle(db, [...CONVERT, '--split'])).toMatchObject(succeeded);
  expect(await db.count('history')).toBe(ROWS);
  await db.call(`walle_set_summary('history_counts', 'SELECT count(*) FROM day_rows')`);
  await db.call(`walle_pack_partition(current_date - 3)`);
  await db.call(`walle_set_retention(15, 'detach')`);
  await db.maintain();
  expect(await db.count('walle_detached')).toBeGreaterThan(0);
  const { code, stdout } = await walle(db, [...CONVERT, '--dry-run']);
  expect([code, ...stdout.trimEnd().split('\n').slice(1)]).toEqual([
    0,
    'history_by_hand is left out, as it is partitioned already; "walle manage" takes it as it is.',
    'The table is partitioned already.',
  ]);
  expect((await walle(db, ['convert', '--table', 'history_2*'])).stderr).toBe(
    'walle: no plain or converted table matches history_2*; there is history\n',
  );
});

test.each(['history: Converted.', 'history: The retention is set', '"history Text": Now copying'])(
  'killed after “%s” under a writer, the same command finishes',
  { tags: 'slow' },
  async (line) => {
    const db = await server(TABLES.slice(0, 2));
    const old = await expired(db, 'history');
    let written = 0;
    const writer = await db.another();
    const load = { isOn: true };
    const writing = (async () => {
      while (load.isOn) {
        await writer.run(`INSERT INTO "history Text" VALUES (100 + $1, extract(epoch FROM now()))`, [written++]);
        await writer.run('SELECT pg_sleep(0.02)');
      }
    })();
    const onStart = (child) => {
      let said = '';
      child.stdout.on('data', (text) => (said += text).includes(line) && child.kill('SIGKILL'));
    };
    expect((await walle(db, WHOLE, { onStart })).code).toBe('SIGKILL');
    await expect
      .poll(() => db.count(`pg_stat_activity WHERE datname = current_database() AND backend_type = 'client backend'`))
      .toBe(2);
    const finished = await walle(db, WHOLE);
    load.isOn = false;
    await writing;
    expect(finished).toMatchObject(succeeded);
    expect([await db.count('history'), await db.count('"history Text"')]).toEqual([ROWS - old, ROWS - old + written]);
    expect(await db.column('SELECT DISTINCT scheduler FROM walle_jobs')).toEqual(['external']);
  },
);

test('a repeated command never shortens a retention, nor switches one on again', { tags: 'slow' }, async () => {
  const db = await server();
  const { stdout } = await walle(db, [...CONVERT, '--retention', '5']);
  expect(stdout).toContain(
    `  walle split --table public.history --table 'public."history Text"' --table public.history_uint\n`,
  );
  await db.call(`walle_set_retention(90, parent => 'history')`);
  await db.call(`walle_disable_retention('history_uint')`);
  const { code, stderr } = await walle(db, WHOLE);
  expect(code).toBe(1);
  expect(stderr).toMatch(/history is set to keep 90 days.*\n.*history_uint is set to keep every day/);
  expect(await keepDays(db)).toEqual([5, 90, null]);
  for (const table of TABLES) expect(await db.count(table)).toBe(ROWS);
});

test(
  'expired rows that wait for a summary are gone too, and each table gets its config',
  { tags: 'slow' },
  async () => {
    const db = await server(['history', 'history_uint']);
    const old = await expired(db, 'history');
    const tables = [
      { name: 'history', daysAhead: 3 },
      { name: 'history_uint', summaries: [{ name: 'counts', query: 'SELECT count(*) AS n FROM day_rows' }] },
    ];
    const cwd = folderWith({ 'walle.config.json': JSON.stringify({ tables }) });
    const result = await walle(db, WHOLE, { cwd });
    expect(result).toMatchObject(succeeded);
    expect(result.stdout.match(/^Installed\./gm)).toHaveLength(1);
    expect(await db.count('history_uint')).toBe(ROWS - old);
    expect(await db.value('SELECT sum(n)::bigint FROM counts')).toBeGreaterThanOrEqual(old);
    expect(await db.value(`SELECT days_ahead FROM walle_policies WHERE parent = 'history'::regclass`)).toBe(3);
  },
);

test('a failure says which tables are done, and --abort undoes the others', { tags: 'slow' }, async () => {
  const db = await server();
  const reader = await db.another();
  await reader.run('BEGIN; SELECT FROM "history Text" LIMIT 1');
  const { code, stderr } = await walle(db, [...CONVERT, '--wait', '1']);
  await reader.run('COMMIT');
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('not done: "history Text". Done: history, history_uint.'),
  ]);
  const aborted = await walle(db, [...WHOLE, '--abort']);
  expect(aborted).toMatchObject(succeeded);
  expect(aborted.stdout).toContain('history: The table is converted already');
  expect(aborted.stdout).toContain('"history Text": The table is as it was');
});
