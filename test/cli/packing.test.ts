import { expect, test } from 'vitest';
import { formatBytes } from '../../src/cli/output';
import { emptyDatabase, installedDatabase } from '../support/database';
import { ROOT, folderWith, psql, walle } from '../support/programs';
import { installFirstRelease } from '../support/release';

const packedDays = (db) => db.column('SELECT day FROM walle_packed');
const printed = async (db, ...args) => {
  const { code, stdout, stderr } = await walle(db, args);
  expect(code, stderr).toBe(0);
  return stdout;
};

async function withOldDays() {
  const db = await installedDatabase();
  await db.call(`walle_create_partitions('2026-03-01', '2026-03-09')`);
  for (const day of ['01', '02', '09']) await db.fill(`2026-03-${day}`, 1000);
  await db.run('VACUUM ANALYZE points');
  return db;
}

test('pack and unpack take days, ranges and the names of packed tables', async () => {
  const db = await withOldDays();
  const before = await db.checksum();
  expect(await printed(db, 'pack', '2026-02-28..points_20260302')).toMatch(/3 days: 1 unchanged, 2 packed\.\n$/);
  expect([await packedDays(db), await db.count()]).toEqual([['2026-03-01', '2026-03-02'], 1000]);
  expect(await walle(db, ['pack', 'today'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('before today'),
  });

  const first = 'points_packed_20260301';
  await db.run('ALTER TABLE points_packed_2026 RENAME TO cold');
  expect((await walle(db, ['unpack', 'cold'])).stderr).toContain('holds several days');
  expect(await printed(db, 'unpack', first)).toContain('unpacked');
  expect(await printed(db, 'unpack', 'cold')).toContain('unpacked');
  expect([await packedDays(db), await db.checksum()]).toEqual([[], before]);
  expect(await printed(db, 'unpack', first)).toContain('not packed');
});

test('archive --drop of a packed day does not say that the store was dropped', { tags: 'slow' }, async () => {
  const db = await withOldDays();
  await db.call(`walle_pack_partition('2026-03-01')`);
  expect(await printed(db, 'archive', '2026-03-01', '--dir', folderWith(), '--drop')).toMatch(
    /1,000 rows.*; the packed day was dropped\n$/,
  );
});

test('retention sets the live and the packed days together, whichever way they move', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  for (const [args, code, policy] of [
    ['30 --mode pack', 0, '30 pack'],
    ['--packed-days 60', 0, '30 pack 60'],
    ['90 --packed-days 400', 0, '90 pack 400'],
    ['5 --packed-days 10', 0, '5 pack 10'],
    ['8 --packed-days 7', 1, '5 pack 10'],
    ['--packed-days never', 1, '5 pack 10'],
    ['--off --packed-days 20', 1, '5 pack 10'],
    ['15', 0, '15 pack 15'],
    ['20 --packed-days forever', 0, '20 pack'],
  ]) {
    const result = await walle(db, ['retention', ...args.split(' ')]);
    const now = await db.value(
      `SELECT concat_ws(' ', keep_days, retention_mode, packed_keep_days) FROM walle_policies`,
    );
    expect([result.code, now], args).toEqual([code, policy]);
  }
});

test(
  'retention, status and the metrics follow days that are detached, packed and dropped',
  { tags: 'slow' },
  async () => {
    const db = await withOldDays();
    expect(await printed(db, 'retention', '7', '--mode', 'pack')).toMatch(
      /Old enough to pack: 2 days[^]*not in points; walle_history reads them[^]*kept for good/,
    );
    await db.call('walle_enforce_retention()');
    expect(await printed(db, 'status')).toMatch(/2 detached tables will be packed[^]*no day is packed yet/);

    await db.maintain();
    const [{ bytes, ratio }] = await db.rows(
      'SELECT sum(bytes)::bigint AS bytes, sum(live_bytes)::float8 / sum(bytes)::float8 AS ratio FROM walle_packed',
    );
    const status = await printed(db, 'status');
    expect(status).toMatch(/packed day .*\n2026-03-01 +1,000 .*\n2026-03-02 +1,000 /);
    expect(status).toMatch(new RegExp(`total +2,000 +${formatBytes(bytes)} .* ${ratio.toFixed(1)} +2 days`));
    expect(status).toMatch(/B once packed\), and never levels off/);
    const metrics = (await walle(db, ['health', '--prometheus'])).stdout;
    for (const [name, value] of Object.entries({ rows: 2000, bytes, ratio }))
      expect(metrics).toContain(`walle_packed_${name}{table="public.points"} ${value}\n`);

    const due = 'Packed, and old enough to drop: 1 day (2026-03-01), 1,000 rows';
    expect(await printed(db, 'retention', '--packed-days', '8', '--dry-run')).toContain(due);
    expect(await db.value('SELECT packed_keep_days FROM walle_policies')).toBe(null);
    expect(await printed(db, 'retention', '--packed-days', '8')).toContain(due);
    await db.maintain();
    expect(await packedDays(db)).toEqual(['2026-03-02']);
    expect(await printed(db, 'status')).toMatch(/packed days dropped after 8 days[^]*once packed\), and levels off at/);
  },
);

test('an installation of the first release, which knows no packing, is still read', { tags: 'slow' }, async () => {
  const db = await emptyDatabase();
  await installFirstRelease(db);
  expect(JSON.parse(await printed(db, 'status', '--json')).tables).toMatchObject([
    { packed: [], policy: { packedKeepDays: null, packedTablespace: null } },
  ]);
  expect(await printed(db, 'create', 'points_20200101')).toContain('created');
  expect(await printed(db, 'retention', '30', '--mode', 'drop')).toContain('Old enough to drop: 1 day');
  expect((await walle(db, ['health', '--prometheus'])).stdout).toContain('walle_up 1');
  expect((await walle(db, ['unmanage', 'points', '--dry-run'])).stderr).toContain('run "walle install" to upgrade');
});

test('erase takes a device everywhere, and explain and uninstall speak of packed days', async () => {
  const db = await withOldDays();
  await printed(db, 'pack', '2026-03-01..2026-03-02');
  expect(await printed(db, 'erase', '7')).toMatch(
    /20 live rows[^]*20 packed rows of 2026-03-02[^]*archive files.* not touched/,
  );
  expect(await db.count('walle_history(NULL, NULL)')).toBe(2940);
  expect((await walle(db, ['erase', '7 OR true'])).stderr).toContain('"7 OR true"');

  const day = (date) => `walle_ms('${date}Z'), walle_ms('${date} 23:00Z')`;
  const onTable = (date) =>
    printed(db, 'explain', `SELECT * FROM points WHERE timestamp BETWEEN ${day(date).replace(',', ' AND')}`);
  expect(await onTable('2026-03-01')).toMatch(
    /2 packed days \(2026-03-01..2026-03-02\), which this query does not see.*walle_history/,
  );
  expect(await onTable('2026-03-09')).not.toContain('packed');
  const onHistory = await printed(db, 'explain', `SELECT * FROM walle_history(${day('2026-03-01')})`);
  expect([onHistory.includes('Why:'), onHistory]).toEqual([
    false,
    expect.stringMatching(/points_packed: reads 1 of 1[^]*walle_history reads those/),
  ]);

  await db.run('SELECT walle.record_schedule(NULL)');
  expect(await printed(db, 'uninstall')).toMatch(/2 packed days .* lost their reader.*read-packed.sql/);
  const read = await psql(
    db,
    '-Atv',
    'packed=points_packed',
    '-f',
    `${ROOT}/dist-sql/read-packed.sql`,
    '-c',
    'SELECT count(*) FROM unpacked',
  );
  expect(read.stdout).toBe('CREATE VIEW\n1960\n');
});

test('pack and erase sum up many days in a line', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.call(`walle_create_partitions('2026-02-01', '2026-02-11')`);
  await db.insert(Array.from({ length: 11 }, (_, at) => Date.UTC(2026, 1, at + 1)));
  expect(await printed(db, 'pack', '2026-01-01..2026-02-11')).toMatch(
    /^(Using .*\n)?42 days: 31 unchanged, 11 packed\.\n$/,
  );
  expect(await printed(db, 'erase', '1')).toMatch(
    /^(Using .*\n)?erased 11 .* of 11 days, from 2026-02-01 to 2026-02-11\nkept/,
  );
});
