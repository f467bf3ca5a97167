import { describe, expect, test } from 'vitest';
import { NOW, emptyDatabase, installedDatabase, table } from '../support/database';

const CHANGES = [
  'SELECT walle_set_retention(0)',
  'SELECT walle_disable_retention()',
  'SELECT walle_configure(days_ahead => 1)',
  'SELECT walle_drop_partition_days_ago(1)',
  'SELECT walle_enforce_retention()',
  'SELECT walle_ensure_partitions(9)',
  'CALL walle_run_maintenance()',
  'UPDATE walle.policy SET keep_days = 0',
  'UPDATE walle_policies SET keep_days = 0',
  'DELETE FROM walle_events',
];

async function ownedDatabase() {
  const admin = await emptyDatabase();
  const role = await admin.createRole();
  for (const extension of table.extensions) await admin.run(`CREATE EXTENSION ${extension}`);
  await admin.run(`ALTER DATABASE ${admin.name} OWNER TO ${role}`);
  return { admin, role, owner: await admin.another(role) };
}

describe('an ordinary owner role', () => {
  test('installs, rescues and expires, and still does after an administrator installed again', async () => {
    const { admin, role, owner } = await ownedDatabase();
    await owner.install({ daysAhead: 1 });
    await admin.install();
    expect(
      await admin.column(
        `SELECT DISTINCT proowner::regrole::text FROM pg_proc WHERE pronamespace = 'walle'::regnamespace`,
      ),
    ).toEqual([role]);
    await owner.setClock('2031-05-05T12:00Z');
    await owner.insert([owner.now]);
    await owner.call('walle_set_retention(1)');
    await owner.maintain();
    expect([await owner.days(), await owner.homes()]).toEqual([['2031-05-05', '2031-05-06'], ['points_20310505']]);
  });

  test('keeps other roles from changing anything, whatever its default privileges give them', async () => {
    const { admin, owner } = await ownedDatabase();
    const role = await admin.createRole();
    for (const kind of ['TABLES', 'ROUTINES', 'SCHEMAS'])
      await owner.run(`ALTER DEFAULT PRIVILEGES GRANT ALL ON ${kind} TO ${role}`);
    await owner.install();
    const other = await admin.another(role);
    for (const sql of CHANGES) await expect(other.run(sql), sql).rejects.toMatchObject({ code: '42501' });
    await other.insert([NOW]);
  });
});

test('a monitoring role reads the views and nothing else', async () => {
  const db = await installedDatabase();
  await db.insert([0, NOW]);
  const role = await db.createRole();
  const monitor = await db.another(role);
  await expect(monitor.count('walle_strays')).rejects.toMatchObject({ code: '42501' });
  await db.call('walle_grant_monitoring($1)', [role]);
  const views = await db.column(`SELECT viewname FROM pg_views WHERE viewname LIKE 'walle\\_%'`);
  for (const view of views) expect(await monitor.call(view)).toEqual(await db.call(view));
  expect(await monitor.call('walle_health()')).toEqual(await db.call('walle_health()'));
  expect(views.length).toBeGreaterThanOrEqual(3);
  for (const sql of [
    ...CHANGES,
    'TABLE points',
    'TABLE points_past',
    'SELECT walle_latest_point(1)',
    'SELECT walle.stray_rows()',
  ]) {
    await expect(monitor.run(sql), sql).rejects.toMatchObject({ code: '42501' });
  }
});

test('a role that may read all data can call no internal function that changes things', async () => {
  const db = await installedDatabase({ ensure: false });
  const role = await db.createRole();
  await db.run(`GRANT pg_read_all_data TO ${role}`);
  expect(
    await db.column(
      `SELECT proname FROM pg_proc WHERE pronamespace = 'walle'::regnamespace AND has_function_privilege($1, oid, 'EXECUTE') ORDER BY 1`,
      [role],
    ),
  ).toEqual(['installed_table', 'locate', 'partition_rows', 'stray_rows']);
});

test('days made by an administrator belong to the table’s owner, and show no more than the parent', async () => {
  const db = await installedDatabase({ ensure: false });
  const [application, reader, stranger] = [await db.createRole(), await db.createRole(), await db.createRole()];
  for (const name of ['points', 'points_past', 'points_future', 'points_default'])
    await db.run(`ALTER TABLE ${name} OWNER TO ${application}`);
  await db.run(
    `GRANT SELECT ON points TO ${reader}; ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO ${reader}, ${stranger}, PUBLIC`,
  );
  await db.maintain();
  await db.run('ALTER TABLE points ENABLE ROW LEVEL SECURITY');
  await db.call('walle_ensure_partitions(3)');
  const may = (role, name, privilege) => db.value('SELECT has_table_privilege($1, $2, $3)', [role, name, privilege]);
  expect(await may(reader, 'points_20260310', 'SELECT')).toBe(true);
  expect(await may(reader, 'points_20260310', 'DELETE')).toBe(false);
  expect(await may(stranger, 'points_20260310', 'SELECT')).toBe(false);
  expect(await may(reader, 'points_20260313', 'SELECT')).toBe(false);
  await (await db.another(application)).run('ALTER TABLE points ADD COLUMN note text');
});

test('no function depends on the caller’s search_path', async () => {
  const db = await installedDatabase({ ensure: false });
  await db.insert([NOW, '2026-03-01T00:00Z']);
  await db.run(`
    CREATE SCHEMA trap;
    CREATE FUNCTION trap.spring(integer, integer) RETURNS boolean LANGUAGE sql AS 'SELECT 1 / 0 > 0';
    CREATE OPERATOR trap.> (LEFTARG = integer, RIGHTARG = integer, FUNCTION = trap.spring);
    CREATE FUNCTION trap.clock_timestamp() RETURNS timestamptz LANGUAGE sql AS 'SELECT to_timestamp(1 / 0)';
    CREATE TABLE trap.points (); CREATE TEMP TABLE pg_class (); CREATE DOMAIN trap.text AS integer;
    SET search_path = trap, pg_catalog`);
  await db.call('public.walle_set_retention(3)');
  await db.maintain();
  await db.call('public.walle_ensure_partitions(3)');
  expect(await db.count('public.walle_partitions')).toBe(7);
  expect([await db.count('public.points'), await db.count('public.walle_latest_point(1)')]).toEqual([1, 1]);
});
