import { describe, expect, test } from 'vitest';
import { archiveDay, uninstall } from '../../../src';
import { KEYS } from '../../support/keys';
import { pauseAtDdl } from '../../support/load';
import { folderWith, walle } from '../../support/programs';
import { slowAfterFirst } from '../../support/repeats';
import { QUERY, withSummary } from './speeds';

slowAfterFirst(test).each([
  ...Object.keys(KEYS).map((kind) => [kind, '1 day']),
  ['timestamp', '8 hours'],
  ['integer seconds', '1 week'],
])('with a key of %s and a width of %s, a summary follows its rows and outlives them', async (kind, width) => {
  const { db, at, call, both, maintain, expectTwin, listed } = await withSummary(kind, {
    settings: `, width => '${width}'`,
  });
  expect(await listed()).toEqual({ first_day: null, last_day: null, due_days: 4 });
  await maintain();
  expect(await listed()).toEqual({ first_day: '2026-03-06', last_day: '2026-03-09', due_days: 0 });
  await expectTwin();

  await both('UPDATE § SET device = 7 WHERE n % 40 = 0; DELETE FROM § WHERE n = 3');
  await call('refresh_summary', `'tally'`, `'2026-03-06'`, `'2026-03-06'`);
  await call('set_retention', 1, `'pack'`);
  await maintain();
  await expectTwin();
  const late = (n) => `INSERT INTO § (n, at, device) VALUES (${n}, ${at(`'2026-03-07 12:00Z'`)}, 1)`;
  await both(late(1000));
  await maintain();
  await expectTwin();

  await call('set_packed_retention', 1);
  await maintain();
  expect(await db.count('walle_packed')).toBe(0);
  await db.run(late(1001).replace('§', 'readings'));
  await call('disable_retention');
  await maintain();
  await call('refresh_summary', `'tally'`);
  await expectTwin();
});

test('no row counts as missed when a day that is packed in two parts expires', { tags: 'slow' }, async () => {
  const { db, call, maintain } = await withSummary('timestamptz', { settings: `, width => '8 hours'` });
  await db.run('DROP TABLE readings_20260307_00');
  await call('set_retention', 1, `'pack'`);
  await maintain();
  await db.run(`INSERT INTO readings (n, at, device) VALUES (1000, '2026-03-07 08:00Z', 1)`);
  await maintain();
  expect(await db.count(`walle.part WHERE day = '2026-03-07' AND kind = 'packed'`)).toBe(2);
  await call('set_packed_retention', 1);
  const { holder } = await db.hold('LOCK TABLE readings_packed IN SHARE MODE');
  await maintain();
  expect((await db.events('blocked')).map(({ day }) => day)).toEqual(['2026-03-06', '2026-03-07', '2026-03-08']);
  await holder.run('COMMIT');
  await maintain();
  expect([await db.count('walle_packed'), await db.events('missed')]).toEqual([0, []]);
});

test('an idle run computes nothing, and a change in a month only its day', async () => {
  const { db, maintain } = await withSummary('timestamptz', { settings: `, width => '1 month'` });
  await maintain();
  await maintain();
  await db.run('UPDATE readings SET device = 5 WHERE n = 60');
  await maintain();
  expect((await db.events('summarized')).map(({ day }) => day.slice(-1)).join('')).toBe('98767');
});

slowAfterFirst(describe).each([
  ['retention', ({ call, maintain }) => call('set_retention', 3).then(maintain)],
  ['a drop by hand', ({ call }) => call('drop_partition', `'2026-03-06'`)],
  [
    'an archive',
    ({ db }) =>
      archiveDay('2026-03-06', { connection: db.connection, dir: folderWith(), table: 'readings', drop: true }),
  ],
  [
    'an archive of the packed day',
    async ({ db, call }) => {
      await call('pack_partition', `'2026-03-06'`);
      await archiveDay('2026-03-06', { connection: db.connection, dir: folderWith(), table: 'readings', drop: true });
    },
  ],
])('before %s', (_, drop) => {
  const ROWS = `walle_history_of(NULL::readings, NULL, NULL) WHERE at < '2026-03-07 06:00Z'`;

  test('the day is computed once more, whatever the counters say', async () => {
    const summary = await withSummary();
    const { db, maintain, expectTwin } = summary;
    await maintain();
    await db.sudo('SET track_counts = off; UPDATE readings SET device = 9 WHERE n = 1');
    await db.run('UPDATE twin SET device = 9 WHERE n = 1');
    await drop(summary);
    expect(await db.count(ROWS)).toBe(0);
    await expectTwin();
  });

  test('a query that fails keeps the day, until it is mended', async () => {
    const summary = await withSummary();
    const { db, call, maintain, finding, expectTwin } = summary;
    await db.run('ALTER TABLE readings RENAME n TO number');
    await expect(drop(summary)).rejects.toThrow(/summary tally .*column "n" does not exist/);
    await expect(maintain()).rejects.toMatchObject({ code: 'WA004' });
    expect(await db.count(ROWS)).toBe(48);
    expect(await finding()).toMatchObject({
      status: 'fail',
      detail: expect.stringMatching(/tally.*"n" does not exist/),
      hint: expect.stringContaining(`walle_set_summary('tally'`),
    });
    await call('set_summary', `'tally'`, `$$${QUERY.replace('(n)', '(number)')}$$`);
    await drop(summary);
    await maintain();
    expect([await db.count(ROWS), (await finding()).status]).toEqual([0, 'ok']);
    await expectTwin();
  });
});

test.each([
  ['small', '30 minutes'],
  ['large', '1 s'],
])('a write to a %s day between its last computing and its drop is not lost', { tags: 'slow' }, async (_, step) => {
  const { db, call, both, maintain, expectTwin } = await withSummary('timestamptz', { step });
  await call('set_retention', 3);
  const { reached, resume } = await pauseAtDdl(db, 'CREATE TABLE AS', 'scratch_');
  const run = (await db.another()).run(`CALL walle_run_maintenance(parent => 'readings')`);
  await reached();
  await both('UPDATE § SET device = 9 WHERE n = 1');
  await resume();
  await run;
  await maintain();
  expect([await db.exists('readings_20260306'), await db.count('walle_detached')]).toEqual([false, 0]);
  await expectTwin();
});

test('strays are summarized before they expire, unless their day had gone', async () => {
  const { db, call, both, maintain, expectTwin } = await withSummary();
  await both(`INSERT INTO § (n, at, device) VALUES (1000, '2026-03-02 12:00Z', 1)`);
  await call('set_retention', 3);
  await maintain();
  await db.run(`INSERT INTO readings (at) VALUES ('2026-03-02 13:00Z'), ('2026-03-06 13:00Z')`);
  await maintain();
  expect(await db.count('readings_default')).toBe(0);
  await expectTwin();
});

test('a day that is dropped behind walle’s back keeps its summary, even after a late row', async () => {
  const { db, maintain, expectTwin } = await withSummary();
  await maintain();
  await db.run(`DROP TABLE readings_20260306; INSERT INTO readings (at) VALUES ('2026-03-06 13:00Z')`);
  await maintain();
  await expectTwin();
});

test.each([
  ['SELECT nothing FROM day_rows', /column "nothing" does not exist/],
  ['SELECT 1 / (n - n) FROM day_rows', /division by zero/],
  ['SELECT at::date AS day FROM day_rows', /column day/],
  ['SELECT count(*), count(n) FROM day_rows', /"count" specified more than once/],
  ['DELETE FROM day_rows RETURNING n', /syntax error/],
  ['SELECT count(*) FROM readings', /must be a SELECT over day_rows/],
  ['SELECT n FROM day_rows) AS a; DELETE FROM readings; SELECT * FROM (SELECT 1', /multi-query/],
  ['', /must be a SELECT over day_rows/],
])('the query “%s” is refused', async (query, message) => {
  const { db } = await withSummary();
  await expect(db.call(`walle_set_summary('bad', $1, 'readings')`, [query])).rejects.toThrow(message);
  expect([await db.exists('bad'), await db.count('walle_summaries')]).toEqual([false, 1]);
});

test('a summary whose table is gone keeps the days, and its hint begins it anew', async () => {
  const { db, call, maintain, finding, expectTwin } = await withSummary();
  await call('set_retention', 3);
  await db.run('DROP TABLE tally');
  await expect(maintain()).rejects.toMatchObject({ code: 'WA004' });
  await db.run(/begin it anew: (.*?;) Or give/.exec((await finding()).hint)[1]);
  await maintain();
  await expectTwin();
});

test('setting it again computes the days that remain, and discards nothing of the others', async () => {
  const { db, call, maintain, expectTwin } = await withSummary();
  const set = (query, name = 'tally') => call('set_summary', `'${name}'`, `$$${query}$$`);
  await call('set_retention', 3);
  await maintain();
  await expect(set(QUERY, 'twin')).rejects.toThrow(/no other table has/);
  await expect(set(QUERY.replace(', sum(n) AS total', ''))).rejects.toThrow(/no column total, .* 1 days/);
  await expect(set(QUERY.replace('sum(n)', 'sum(n)::text::varchar(1)'))).rejects.toThrow(/would lose values/);
  expect(await set(QUERY.replace('sum(n) AS total', 'sum(n)::numeric AS total, min(n)'))).toMatchObject([
    { detail: 'the next runs compute 3 days; 1 days whose rows are gone stay as they are' },
  ]);
  await maintain();
  await expectTwin();
  expect(await db.column('SELECT DISTINCT day FROM tally WHERE min IS NULL')).toEqual(['2026-03-06']);
});

slowAfterFirst(test).each([
  ['its removal', (db) => db.call(`walle_remove_summary('tally')`)],
  [
    'an uninstall',
    async (db) => {
      await uninstall({ connection: db.connection });
      await db.install();
      await db.setClock(db.now);
      await db.call(`walle_manage('readings', time_zone => 'America/Chicago')`);
    },
  ],
])('the table and its final days outlast %s', async (_, interrupt) => {
  const { db, call, maintain, expectTwin } = await withSummary();
  await maintain();
  await call('drop_partition', `'2026-03-06'`);
  await interrupt(db);
  await db.run(`INSERT INTO readings (at) VALUES ('2026-03-06 13:00Z')`);
  await call('set_summary', `'tally'`, `$$${QUERY}$$`);
  await maintain();
  await expectTwin();
});

test('a packed day is summarized by hand right after a column was dropped and another widened', async () => {
  const { db, call, expectTwin } = await withSummary();
  await db.run('ALTER TABLE readings ADD gone text');
  await call('pack_partition', `'2026-03-06'`);
  await db.run('ALTER TABLE readings DROP gone, ALTER device TYPE bigint');
  await call('refresh_summary', `'tally'`);
  await expectTwin();
});

test('an erased device leaves the summaries that have its column, and the others are named', async () => {
  const { db, call, maintain } = await withSummary();
  await call('set_summary', `'Whole fleet'`, `'SELECT count(*) FROM day_rows'`);
  await call('set_retention', 1);
  await maintain();
  expect((await call('erase_device', 1)).slice(1, 3)).toMatchObject([
    { partition_name: 'Whole fleet', outcome: 'kept' },
    { partition_name: 'tally', outcome: 'erased', row_count: 4 },
  ]);
  expect(await db.column('SELECT DISTINCT device FROM tally ORDER BY 1')).toEqual([0, 2]);
  expect((await walle(db, ['status', '--table', 'readings'])).stdout).toMatch(/tally.*2026-03-06\.\.2026-03-09/);
});

test('a summary shows no one more than its table does', async () => {
  const { db, call, maintain } = await withSummary();
  const [reader, other] = [await db.createRole(), await db.createRole()];
  await db.run(`GRANT SELECT ON readings TO ${reader}; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO ${other}`);
  await call('set_summary', `'second'`, `$$${QUERY}$$`);
  const mayRead = () =>
    db.column(`SELECT has_table_privilege(unnest('{${reader},${other}}'::name[]), 'second', 'SELECT')`);
  expect(await mayRead()).toEqual([true, false]);
  await db.run(`REVOKE SELECT ON readings FROM ${reader}`);
  await maintain();
  expect(await mayRead()).toEqual([false, false]);
});

test(
  'the config states summaries, and an install that repeats it computes nothing anew',
  { tags: 'slow' },
  async () => {
    const { db, maintain, expectTwin, listed } = await withSummary();
    await db.run(`SELECT walle_remove_summary('tally'); DROP TABLE tally`);
    const config = { tables: [{ name: 'readings', summaries: [{ name: 'tally', query: QUERY }] }] };
    await db.install(config);
    await db.setClock(db.now);
    await maintain();
    await expectTwin();
    await db.install(config);
    await db.setClock(db.now);
    expect((await listed()).due_days).toBe(0);
  },
);

test('a detached day that is dropped by hand keeps its summary, beside its late rows', async () => {
  const { db, call, both, maintain, expectTwin } = await withSummary();
  const late = (n) => `INSERT INTO § (n, at, device) VALUES (${n}, '2026-03-06 13:00Z', 1)`;
  await call('set_retention', 3, `'detach'`);
  await maintain();
  await both(late(1000));
  await maintain();
  await db.run(`DROP TABLE readings_20260306; ${late(1001).replace('§', 'readings')}`);
  await maintain();
  await expectTwin();
});

test('old days that are imported later are summarized, but not the late strays of a day that had gone', async () => {
  const { db, call, both, maintain, expectTwin } = await withSummary();
  await db.run(`SELECT walle_remove_summary('tally'); DROP TABLE tally`);
  await call('set_retention', 4);
  await call('set_summary', `'tally'`, `$$${QUERY}$$`);
  await call('create_partition', `'2026-03-01'`);
  await both(`INSERT INTO § (n, at, device) VALUES (1000, '2026-03-01 13:00Z', 1)`);
  await db.run(`INSERT INTO readings (at) VALUES ('2026-03-02 13:00Z')`);
  await maintain();
  expect(await db.count(`readings WHERE at < '2026-03-05'`)).toBe(0);
  await expectTwin();
  await expect(call('configure', `time_zone => 'UTC'`)).rejects.toThrow(/summary tally has days whose rows are gone/);
});

test('a day that was dropped while the summary was off is not replaced by its late rows', async () => {
  const { db, call, maintain, expectTwin } = await withSummary();
  await maintain();
  await db.run(`SELECT walle_remove_summary('tally'); DROP TABLE readings_20260306;
    INSERT INTO readings (at) VALUES ('2026-03-06 13:00Z')`);
  await call('set_summary', `'tally'`, `$$${QUERY}$$`);
  await maintain();
  await expectTwin();
});

test('whoever reads the views cannot choose the path that their functions run on', async () => {
  const { db, call, maintain } = await withSummary();
  await call('set_retention', 3, `'pack'`);
  await maintain();
  const role = await db.createRole();
  await db.sudo(`CREATE SCHEMA mine AUTHORIZATION ${role}; GRANT USAGE ON SCHEMA mine TO PUBLIC`);
  await db.call(`walle_grant_monitoring('${role}')`);
  const monitor = await db.another(role);
  await monitor.run(`CREATE FUNCTION mine.caught(date, date) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RAISE 'caught'; END $$;
    CREATE OPERATOR mine.>= (LEFTARG = date, RIGHTARG = date, FUNCTION = mine.caught);
    CREATE AGGREGATE mine.sum(integer) (SFUNC = int4div, STYPE = integer); SET walle.user_path = 'mine, pg_catalog'`);
  expect(await monitor.column('SELECT first_day FROM walle_summaries')).toEqual(['2026-03-06']);
  expect(await monitor.column('SELECT row_count FROM walle_packed')).toEqual([48]);
});
