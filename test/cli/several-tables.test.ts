import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { emptyDatabase } from '../support/database';
import { ROOT, folderWith, walle } from '../support/programs';

const BOTH = ['--table', 'log_?'];
const succeeded = { code: 0, stderr: '' };

let db;
let managed;
const cleanUps = [];
const whose = ({ stdout }) => [
  ...new Set(
    stdout
      .trimEnd()
      .split('\n')
      .slice(1)
      .map((line) => line.split(':')[0]),
  ),
];

beforeAll(async () => {
  db = await emptyDatabase({ template: 'template0', cleanUp: (work) => cleanUps.unshift(work) });
  for (const table of ['log_a', 'log_b', 'log_other'])
    await db.run(`CREATE TABLE ${table} (at timestamptz NOT NULL, unit integer) PARTITION BY RANGE (at)`);
  managed = await walle(db, ['manage', 'log*', '--no-cron', '--days-ahead', '1'], { cwd: ROOT });
  await db.call(`walle_configure(device_column => 'unit', parent => 'log_a')`);
});
afterAll(async () => {
  for (const cleanUp of cleanUps) await cleanUp();
});

test('manage takes a pattern, and installs once', async () => {
  expect(managed).toMatchObject(succeeded);
  expect(managed.stdout.match(/^Installed\./gm)).toHaveLength(1);
  expect(await db.count('walle_policies')).toBe(3);
});

test('erase changes no table unless all can be erased from', async () => {
  await db.run('INSERT INTO log_a VALUES (now(), 7); INSERT INTO log_b VALUES (now(), 7)');
  const refused = await walle(db, ['erase', '7', ...BOTH]);
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringMatching(/^walle: log_b: .*\n.*no table was changed/),
  ]);
  expect(await db.count('log_a')).toBe(1);
  await db.call(`walle_configure(device_column => 'unit', parent => 'log_b')`);
  expect(whose(await walle(db, ['erase', '7', ...BOTH]))).toEqual(['log_a', 'log_b']);
  expect([await db.count('log_a'), await db.count('log_b')]).toEqual([0, 0]);
});

test('a command for one table refuses a second', async () => {
  const { code, stderr } = await walle(db, ['distribute', '--table', 'log_a', '--table', 'log_b']);
  expect([code, stderr]).toEqual([1, expect.stringContaining('takes one table, and was given log_a already')]);
});

test('each line says whose it is, and a table that is not named is left alone', { tags: 'slow' }, async () => {
  for (const command of [
    ['create', 'yesterday'],
    ['hold', 'yesterday'],
    ['release', 'yesterday'],
    ['reindex'],
    ['maintain'],
    ['split'],
    ['pause', '1h'],
  ]) {
    const result = await walle(db, [...command, ...BOTH]);
    expect(result, command[0]).toMatchObject(succeeded);
    expect([...new Set(result.stdout.match(/^log_\w+(?=: )/gm))], command[0]).toEqual(['log_a', 'log_b']);
  }
  expect(await db.column('SELECT parent::text FROM walle_policies WHERE paused_until > now() ORDER BY 1')).toEqual([
    'log_a',
    'log_b',
  ]);
  expect(await walle(db, ['resume', '--table', 'log_a', '--table', 'log_b'])).toMatchObject(succeeded);
  const { events } = JSON.parse((await walle(db, ['events', '--json', '--limit', '500', ...BOTH])).stdout);
  expect(new Set(events.map(({ table }) => table))).toEqual(new Set(['public.log_a', 'public.log_b']));
});

test('several tables are archived to one folder, and each gets its own rows back', { tags: 'slow' }, async () => {
  const dir = folderWith();
  expect(await walle(db, ['create', '2020-05-05', ...BOTH])).toMatchObject(succeeded);
  await db.run(`INSERT INTO log_a VALUES ('2020-05-05 12:00Z', 1); INSERT INTO log_b VALUES ('2020-05-05 12:00Z', 2)`);
  const units = () =>
    db.column(`SELECT unit FROM (TABLE log_a UNION ALL TABLE log_b) AS t WHERE at < '2021-01-01' ORDER BY 1`);
  expect(await walle(db, ['archive', '2020-05-05', '--dir', dir, '--drop', ...BOTH])).toMatchObject(succeeded);
  expect([readdirSync(dir).length > 1, await units()]).toEqual([true, []]);
  const restore = ['restore', '2020-05-05', '--dir', dir, ...BOTH];
  expect((await walle(db, [...restore, '--column', 'unit='])).stderr).toContain('are about one table');
  expect(await walle(db, restore)).toMatchObject(succeeded);
  expect(await units()).toEqual([1, 2]);
});

async function expectRefusal(args, reason) {
  const { code, stderr } = await walle(db, [...args, ...BOTH]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`log_b: .*${reason}[^]*no table was changed`))]);
}

test('archive --drop drops from no table unless it can from all', { tags: 'slow' }, async () => {
  const dir = folderWith();
  await db.call(`walle_create_partition('2019-05-05', 'log_a')`);
  await expectRefusal(['archive', '2019-05-05', '--dir', dir, '--drop'], 'has no partition');
  await db.call(`walle_create_partition('2019-05-05', 'log_b')`);
  await db.run('CREATE VIEW that_day AS TABLE log_b_20190505');
  for (const days of [['2019-05-05'], ['2019-05-04..2019-05-06'], ['--older-than', '30']])
    await expectRefusal(['archive', ...days, '--dir', dir, '--drop'], 'that_day');
  expect([readdirSync(dir), await db.count(`walle_partitions WHERE day = '2019-05-05'`)]).toEqual([[], 2]);
  await db.run('DROP VIEW that_day');
});

test('restore changes no table unless the files of all are sound and fit', { tags: 'slow' }, async () => {
  const dir = folderWith();
  const rows = () => db.count(`(SELECT at FROM log_a UNION ALL SELECT at FROM log_b) AS t WHERE at < '2019-01-01'`);
  await db.run(`ALTER TABLE log_b ADD note text; SELECT walle_create_partitions('2018-05-05', '2018-05-06', 'log_a'),
                walle_create_partition('2018-05-05', 'log_b')`);
  await db.run(`INSERT INTO log_a VALUES ('2018-05-05 12:00Z'), ('2018-05-06 12:00Z');
                INSERT INTO log_b VALUES ('2018-05-05 12:00Z')`);
  const range = ['2018-05-05..2018-05-06', '--dir', dir];
  // The day that one table lacks fails, and holds up no other.
  const archived = await walle(db, ['archive', ...range, '--drop', ...BOTH]);
  expect([archived.code, await rows()]).toEqual([1, 0]);

  await expectRefusal(['restore', '2018-05-06', '--dir', dir], 'has no archive');
  const file = join(dir, 'log_b_2018-05-05.csv.gz');
  const sound = readFileSync(file);
  writeFileSync(file, sound.subarray(0, -1));
  await expectRefusal(['restore', ...range], 'log_b_2018-05-05');
  writeFileSync(file, sound);
  await db.run('ALTER TABLE log_b DROP note');
  await expectRefusal(['restore', ...range], 'lacks: note');
  await db.run(`ALTER TABLE log_b ADD note text; SELECT walle_create_partition('2018-05-05', 'log_b');
                INSERT INTO log_b VALUES ('2018-05-05 13:00Z')`);
  await db.call(`walle_pack_partition('2018-05-05', 'log_b')`);
  await expectRefusal(['restore', ...range], 'has packed rows');
  expect(await rows()).toBe(0);

  await db.call(`walle_unpack_partition('2018-05-05', 'log_b')`);
  await walle(db, ['restore', ...range, ...BOTH]);
  expect(await rows()).toBe(4);
});
