import { describe, expect, test } from 'vitest';
import { urlWith } from '../../../../dev/server/cluster';
import { NOW, emptyDatabase, installedDatabase, server } from '../../../support/database';
import { clientProgram, execute } from '../../../support/programs';
import { installFirstRelease } from '../../../support/release';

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
  const admin = await emptyDatabase({ superuser: true });
  const role = await admin.createRole();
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

test('a monitoring role reads the views and nothing else', { tags: 'features' }, async () => {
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

test(
  'a role that may read all data can call no internal function that changes things',
  { tags: 'features' },
  async () => {
    const db = await installedDatabase({ ensure: false });
    const role = await db.createRole();
    await db.sudo(`GRANT pg_read_all_data TO ${role}`);
    expect(
      await db.column(
        `SELECT proname FROM pg_proc WHERE pronamespace = 'walle'::regnamespace AND has_function_privilege($1, oid, 'EXECUTE') ORDER BY 1`,
        [role],
      ),
    ).toEqual(
      `awaits_split awaits_swap describe_span detached_rows growth_rows history_parent installed_table installed_table_afresh is_retyped locate operation_rows packed_rows partition_rows stray_rows summary_rows`.split(
        /\s+/,
      ),
    );
  },
);

test('days made by an administrator belong to the table’s owner, and show no more than the parent', async () => {
  const db = await installedDatabase({ ensure: false, superuser: true });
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

test('no function depends on the caller’s search_path', { tags: 'features' }, async () => {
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
  await db.run(`CREATE FUNCTION trap.spring(bigint, bigint) RETURNS boolean LANGUAGE sql AS 'SELECT 1 / 0 > 0';
    ${['=', '>=', '<='].map((op) => `CREATE OPERATOR trap.${op} (LEFTARG = bigint, RIGHTARG = bigint, FUNCTION = trap.spring);`).join('')}
    SELECT public.walle_set_retention(3, 'pack')`);
  await db.setClock('2026-03-20T00:00Z');
  await db.maintain();
  for (const call of ['walle_history(1, NULL, 1)', 'walle_history_of(NULL::public.points, 1, NULL, 1)'])
    expect(await db.count(`public.${call}`)).toBe(1);
});

const DENIED = { code: '42501' };
const TODAY = 'points_20260310';
const access = async (db) => (await db.call('walle_health()')).find(({ check_name }) => check_name === 'access');

/** Default privileges give `role` everything on the parent, its partitions and the views. */
async function openDatabase() {
  const db = await emptyDatabase();
  const role = await db.createRole();
  for (const kind of ['TABLES', 'ROUTINES']) await db.run(`ALTER DEFAULT PRIVILEGES GRANT ALL ON ${kind} TO ${role}`);
  await db.install({ daysAhead: 0 });
  await db.setClock(NOW);
  await db.call(`walle_create_partitions('2026-03-10', '2026-03-10')`);
  await db.insert([0, NOW]);
  return { db, role, user: await db.another(role) };
}

describe('when the parent comes to show less', () => {
  test.each([
    'ALTER TABLE points ENABLE ROW LEVEL SECURITY',
    'REVOKE ALL ON points FROM $role',
    'REVOKE ALL ON points FROM $role; GRANT SELECT (id) ON points TO $role',
  ])('after %s, walle_strays closes at once and the partitions with the next run', { tags: 'slow' }, async (change) => {
    const { db, role, user } = await openDatabase();
    expect([await user.count(TODAY), await user.count('walle_strays'), (await access(db)).status]).toEqual([
      1,
      1,
      'ok',
    ]);
    await db.run(change.replaceAll('$role', role));
    expect([await user.count('walle_strays'), await db.count('walle_strays')]).toEqual([0, 1]);
    expect(await access(db)).toMatchObject({ status: 'fail', detail: expect.stringContaining(role) });
    await db.maintain();
    for (const name of [TODAY, 'points_past']) await expect(user.count(name)).rejects.toMatchObject(DENIED);
    expect((await access(db)).status).toBe('ok');
    await db.maintain();
    expect(await db.events('revoked')).toMatchObject([{ step: 'access', detail: expect.stringContaining(role) }]);
  });

  test('detached days, stray tables and partitions that others made close too', { tags: 'features' }, async () => {
    const { db, role, user } = await openDatabase();
    await db.run(`
      CREATE TABLE theirs PARTITION OF points FOR VALUES FROM (walle_ms('2029-01-01Z')) TO (walle_ms('2029-02-01Z')) PARTITION BY RANGE (timestamp);
      CREATE TABLE nested PARTITION OF theirs DEFAULT`);
    await db.call(`walle_set_retention(1, 'detach')`);
    await db.setClock('2026-03-20T12:00Z');
    await db.maintain();
    const detached = await db.column('SELECT relation::text FROM walle_detached');
    expect(detached).toEqual(expect.arrayContaining([TODAY, 'points_strays_20260310']));
    for (const name of [...detached, 'theirs', 'nested']) await user.count(name);
    await db.run(`REVOKE SELECT ON points FROM ${role}`);
    await db.maintain();
    for (const name of [...detached, 'theirs', 'nested'])
      await expect(user.count(name), name).rejects.toMatchObject(DENIED);
  });

  test('a function in the reader’s WHERE sees no hidden stray', { tags: 'slow' }, async () => {
    const { db, user } = await openDatabase();
    await db.run(`ALTER TABLE points ENABLE ROW LEVEL SECURITY;
      CREATE FUNCTION noted(text) RETURNS boolean LANGUAGE plpgsql STABLE COST 0.001 AS $$ BEGIN RAISE NOTICE '%', $1; RETURN true; END $$`);
    expect([await user.count('walle_strays WHERE noted(device)'), user.notices]).toEqual([0, []]);
  });

  test('a monitoring role and its members still see strays, also after another install', { tags: 'slow' }, async () => {
    const { db, role, user } = await openDatabase();
    const monitor = await db.createRole();
    await db.call('walle_grant_monitoring($1)', [monitor]);
    await db.run('ALTER TABLE points ENABLE ROW LEVEL SECURITY');
    await db.install();
    expect(await user.count('walle_strays')).toBe(0);
    await db.sudo(`GRANT ${monitor} TO ${role}`);
    expect(await user.count('walle_strays')).toBe(1);
    await db.run(`REVOKE SELECT ON walle_strays FROM ${monitor}`);
    expect(await user.count('walle_strays')).toBe(0);
  });
});

describe('grants on a partition', () => {
  test('go if the parent lacks them, be they on a column, to PUBLIC or passed on, and no writer waits', async () => {
    const db = await installedDatabase({ superuser: true });
    const [reader, narrow, friend] = [await db.createRole(), await db.createRole(), await db.createRole()];
    await db.run(`
      GRANT SELECT ON points, ${TODAY} TO ${reader} WITH GRANT OPTION; GRANT DELETE ON ${TODAY} TO PUBLIC;
      GRANT SELECT (id) ON points TO ${narrow}; GRANT SELECT (id, "timestamp") ON ${TODAY} TO ${narrow};
      SET ROLE ${reader}; GRANT SELECT ON ${TODAY} TO ${friend}; RESET ROLE`);
    await db.maintain();
    await db.run(`GRANT SELECT ON points_past TO ${friend}`);
    const { release } = await db.hold('LOCK points IN ROW EXCLUSIVE MODE');
    await db.maintain();
    await release();
    const may = (role, column) => db.value(`SELECT has_column_privilege($1, '${TODAY}', $2, 'SELECT')`, [role, column]);
    expect([await may(reader, 'timestamp'), await may(narrow, 'id')]).toEqual([true, true]);
    expect([await may(friend, 'id'), await may(narrow, 'timestamp')]).toEqual([false, false]);
    expect(await db.value(`SELECT has_table_privilege('public', '${TODAY}', 'DELETE')`)).toBe(false);
    expect((await access(db)).status).toBe('ok');
  });

  test(
    'stay for a role that reads the parent through a group, or bypasses its policies',
    { tags: 'slow' },
    async () => {
      const { db, role, user } = await openDatabase();
      const group = await db.createRole();
      await db.sudo(`GRANT ${group} TO ${role}; GRANT SELECT ON points TO ${group}; REVOKE ALL ON points FROM ${role}`);
      await db.maintain();
      await db.sudo(
        `GRANT SELECT ON points TO ${role}; ALTER ROLE ${role} BYPASSRLS; ALTER TABLE points ENABLE ROW LEVEL SECURITY`,
      );
      await db.setClock('2026-03-11T12:00Z');
      await db.maintain();
      expect([await user.count(TODAY), await user.count('points_20260311'), await user.count('walle_strays')]).toEqual([
        1, 0, 1,
      ]);
    },
  );

  test('that another transaction is changing hold up no others', { tags: 'slow' }, async () => {
    const { db, role, user } = await openDatabase();
    await db.run(`REVOKE ALL ON points FROM ${role}`);
    const { release } = await db.hold(`GRANT SELECT ON points_past TO ${role}`);
    await db.maintain();
    await release();
    await expect(user.count(TODAY)).rejects.toMatchObject(DENIED);
    expect(
      await db.column(`SELECT partition_name FROM walle_events WHERE step = 'access' AND outcome = 'blocked'`),
    ).toEqual(['points_past']);
    await db.maintain();
    expect((await access(db)).status).toBe('ok');
  });
});

describe('what a run cannot close, health names with its fix', () => {
  test('another role’s partition', { tags: 'slow' }, async () => {
    const { admin, owner } = await ownedDatabase();
    await owner.install({ daysAhead: 0 });
    const outsider = await admin.createRole();
    await admin.run(`ALTER TABLE points_future OWNER TO ${outsider}; GRANT SELECT ON points_future TO PUBLIC`);
    await owner.maintain();
    for (const fix of [/REVOKE .*/, /ALTER TABLE .*/]) {
      const { status, hint } = await access(owner);
      expect(status).toBe('fail');
      await admin.run(hint.match(fix)[0]);
    }
    expect((await access(owner)).status).toBe('ok');
  });

  test('a member of pg_read_all_data under row-level security', async () => {
    const db = await installedDatabase({ superuser: true });
    await db.run(`GRANT pg_read_all_data TO ${await db.createRole()}; ALTER TABLE points ENABLE ROW LEVEL SECURITY`);
    const { status, hint } = await access(db);
    expect(status).toBe('fail');
    await db.run(hint.match(/ALTER ROLE .*/)[0]);
    expect((await access(db)).status).toBe('ok');
  });
});

test.skipIf(!clientProgram('pg_dump')).each(['', 'IN SCHEMA public'])(
  'the install says what a backup role with default privileges %s needs, and that lets it change nothing',
  { tags: ['slow', 'features'] },
  async (scope) => {
    const db = await emptyDatabase();
    const role = await db.createRole();
    await db.run(`ALTER DEFAULT PRIVILEGES ${scope} GRANT ALL ON TABLES TO ${role}`);
    const notes = async () => (await db.install()).filter(({ detail }) => detail?.includes('pg_dump'));
    const dump = () => execute(clientProgram('pg_dump'), [urlWith(db.url, { user: role, password: role })]);
    const [{ detail }] = await notes();
    expect((await dump()).stderr).toMatch(/permission denied for schema walle/);
    await db.run(detail.match(/GRANT .*/)[0]);
    expect(await dump()).toMatchObject({ code: 0, stdout: expect.stringContaining('COPY walle.managed') });
    await expect((await db.another(role)).run('UPDATE walle.managed SET keep_days = 0')).rejects.toMatchObject(DENIED);
    expect(await notes()).toEqual([]);
  },
);

test.skipIf(!server.extensions.includes('postgis'))(
  'an upgrade keeps the monitors, and no other reader of strays',
  { tags: 'slow' },
  async () => {
    const db = await emptyDatabase();
    const [early, late, other] = [await db.createRole(), await db.createRole(), await db.createRole()];
    await installFirstRelease(db);
    await db.insert([0]);
    await db.call('walle_grant_monitoring($1)', [early]);
    await db.run(
      `TRUNCATE walle.event; GRANT SELECT ON walle_strays TO ${other}; GRANT ALL ON ALL ROUTINES IN SCHEMA public TO ${late}, ${other}`,
    );
    await db.call('walle_grant_monitoring($1)', [late]);
    await db.install();
    const seen = [];
    for (const role of [early, late, other]) seen.push(await (await db.another(role)).count('walle_strays'));
    expect(seen).toEqual([1, 1, 0]);
  },
);
