import { expect, test } from 'vitest';
import { TODAY, databaseWithTable, isoDay } from '../support/application';
import { DAY, INSERT, installedDatabase } from '../support/database';
import { keepRunning, maintainUntil, onDdl } from '../support/load';
import { walle } from '../support/programs';

const CONVERT = ['convert', '--no-cron'];
const FAR = TODAY + 3000 * DAY;
const kind = (db) => db.value(`SELECT relkind FROM pg_class WHERE oid = 'points'::regclass`);

async function plainDatabase() {
  const db = await databaseWithTable('PRIMARY KEY (id))');
  await db.fill(isoDay(-3), 5000);
  await db.insert([0, FAR]);
  return db;
}

test('a plain table is converted under load, with no copy, no failed insert, and its settings kept', async () => {
  const db = await plainDatabase();
  const role = await db.createRole();
  await db.run(`
    CREATE TABLE devices AS SELECT generate_series(0, 99)::bigint AS imei; ALTER TABLE devices ADD PRIMARY KEY (imei);
    ALTER TABLE points ADD FOREIGN KEY (tracker_device_imei) REFERENCES devices, ADD CHECK (tracker_device_latitude < 91),
      ADD COLUMN serial bigserial, ALTER tracker_device_alias SET DEFAULT 'unnamed';
    CREATE UNIQUE INDEX numbered ON points (serial, timestamp);
    CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.tracker_device_alarm := 'seen'; RETURN NEW; END $$;
    CREATE TRIGGER stamp BEFORE INSERT ON points FOR EACH ROW EXECUTE FUNCTION stamp();
    GRANT INSERT, SELECT (id) ON points TO ${role}; GRANT USAGE ON points_serial_seq TO ${role}`);
  const file = await db.value(`SELECT pg_relation_filenode('points')`);
  const application = await db.another(role);
  let written = 0;
  const load = await keepRunning(db, async () => {
    await application.run({
      name: 'insert',
      text: `${INSERT} VALUES (${Date.parse(db.now)}, 1, 0, 0, now()), (${FAR}, 1, 0, 0, now())`,
    });
    written += 2;
    expect(await application.value('SELECT count(id) FROM points')).toBe(5002 + written);
  });
  const { code, stdout, stderr } = await walle(db, CONVERT);
  expect(await load.stop()).toEqual([]);
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toContain('The primary key becomes (id, "timestamp")');
  expect(await db.value(`SELECT pg_relation_filenode('points_history')`)).toBe(file);
  expect(await db.count(`points WHERE tracker_device_alarm = 'seen' AND tracker_device_alias = 'unnamed'`)).toBe(
    written,
  );
  expect(
    await db.column(
      `SELECT contype FROM pg_constraint WHERE conrelid = 'points'::regclass AND contype <> 'n' ORDER BY 1`,
    ),
  ).toEqual(['c', 'f', 'p']);
  expect(await db.indexes('points')).toEqual(['numbered', 'points_pkey']);
  expect(await db.value(`SELECT pg_get_serial_sequence('points', 'serial')`)).toBe('public.points_serial_seq');
  await expect(application.run('SELECT timestamp FROM points')).rejects.toThrow(/permission denied/);
  await maintainUntil(db, async () => (await db.days()).includes(isoDay(7)));
  expect(await db.days()).toContain(isoDay(7));
});

test(
  'an index of the table that equals a template of the config is on each partition once',
  { tags: 'slow' },
  async () => {
    const db = await plainDatabase();
    await db.run('CREATE INDEX by_device ON points (tracker_device_imei, timestamp)');
    expect(await walle(db, CONVERT)).toMatchObject({ code: 0, stderr: '' });
    expect(await walle(db, ['reindex'])).toMatchObject({ code: 0, stderr: '' });
    expect(await db.indexes('points')).toEqual(['by_device', 'points_pkey']);
    expect(
      await db.column(`SELECT DISTINCT count(*) FROM pg_indexes WHERE tablename ^@ 'points_'
                     GROUP BY tablename, substring(indexdef FROM ' USING .*')`),
    ).toEqual([1]);
  },
);

test('what cannot be carried over is named before anything changes', async () => {
  const db = await plainDatabase();
  await db.run(`CREATE VIEW recent AS SELECT * FROM points; CREATE TABLE alarms (point uuid REFERENCES points);
                CREATE UNIQUE INDEX by_plot ON points (tracker_plot_uuid); ALTER TABLE points ENABLE ROW LEVEL SECURITY`);
  const { code, stderr } = await walle(db, CONVERT);
  expect(code).toBe(1);
  for (const name of ['view public.recent', 'alarms_point_fkey', 'by_plot', 'row-level security'])
    expect(stderr).toContain(name);
  expect([await db.indexes('points'), await db.count(`pg_namespace WHERE nspname = 'walle'`)]).toEqual([
    ['by_plot', 'points_pkey'],
    0,
  ]);
});

test('--dry-run lists the steps and changes nothing', { tags: 'slow' }, async () => {
  const db = await plainDatabase();
  expect((await walle(db, [...CONVERT, '--dry-run'])).stdout).toContain('To do: Swapping');
  expect([await kind(db), await db.count(`pg_namespace WHERE nspname = 'walle'`)]).toEqual(['r', 0]);
});

test.each([
  ['ALTER TABLE', 'public.points$'],
  ['CREATE INDEX', 'points_walle_key'],
  ['CREATE INDEX', 'points_walle_local'],
  ['CREATE INDEX', 'points_walle_misfits'],
  ['CREATE TABLE', 'public.points$'],
  ['CREATE TABLE', 'points_future'],
])('killed at %s %s, it is resumed', { tags: 'slow' }, async (tag, identity) => {
  const db = await plainDatabase();
  await onDdl(db, tag, identity, 'PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(5)');
  expect((await walle(db, CONVERT)).code).toBe(1);
  await db.sudo('DROP EVENT TRIGGER on_ddl');
  await db.insert([TODAY, FAR]);
  const rows = await db.checksum();
  expect(await walle(db, CONVERT)).toMatchObject({ code: 0, stderr: '' });
  expect([await kind(db), await db.checksum(), await db.count()]).toEqual(['p', rows, 5004]);
});

/** A conversion that got as far as its swap. */
async function stopAtSwap(db) {
  await onDdl(db, 'CREATE TABLE', 'public.points$', `RAISE 'stop here'`);
  expect((await walle(db, CONVERT)).stderr).toContain('--abort');
  await db.sudo('DROP EVENT TRIGGER on_ddl');
}

test('until the swap, a row beyond the cutover is written like any other', { tags: 'slow' }, async () => {
  const db = await plainDatabase();
  await stopAtSwap(db);
  const again = `INSERT INTO points SELECT * FROM points WHERE timestamp = ${FAR} ON CONFLICT (id)`;
  expect(await db.rows(`${again} DO NOTHING RETURNING id`)).toEqual([]);
  expect(await db.column(`${again} DO UPDATE SET timestamp = ${TODAY} RETURNING timestamp`)).toEqual([TODAY]);
  expect(await db.column(`${INSERT} VALUES (${FAR}, 1, 0, 0, now()) RETURNING timestamp`)).toEqual([FAR]);
  await db.run(`UPDATE points SET timestamp = ${FAR} WHERE timestamp = 0`);
  expect((await walle(db, ['convert', '--abort', '--dry-run'])).stderr).toContain('cannot be used with');
  expect((await walle(db, CONVERT)).code).toBe(0);
  expect([await db.count('points_history'), await db.count(`points WHERE timestamp = ${FAR}`)]).toEqual([5001, 2]);
});

test('a conversion that is resumed after its cutover gets a new one', { tags: 'slow' }, async () => {
  const db = await plainDatabase();
  await stopAtSwap(db);
  await db.run(`UPDATE points SET timestamp = ${TODAY + 5 * DAY} WHERE timestamp = ${FAR}`);
  await db.setClock(`${isoDay(5)}T06:00Z`);
  expect((await walle(db, CONVERT)).stdout).toContain('Undoing an earlier attempt');
  expect([await db.count('points_history'), await db.count('points_past')]).toEqual([5001, 1]);
});

test('--abort undoes an unfinished conversion', async () => {
  const db = await plainDatabase();
  const constraints = () => db.column(`SELECT oid FROM pg_constraint WHERE conrelid = 'points'::regclass ORDER BY 1`);
  const before = await constraints();
  await stopAtSwap(db);
  await db.insert([FAR]);
  expect((await walle(db, ['convert', '--abort'])).code).toBe(0);
  await db.insert([FAR]);
  expect([await db.count('ONLY points'), await db.indexes('points'), await constraints()]).toEqual([
    5004,
    ['points_pkey'],
    before,
  ]);
});

test.each([
  ['few', 1, 'points_past'],
  ['many', 5001, 'points_history'],
])(
  '%s broken clocks become strays, and do not keep the old table from expiring',
  { tags: 'slow' },
  async (_, rows, home) => {
    const db = await plainDatabase();
    await db.fill('1970-01-02', rows);
    expect((await walle(db, CONVERT)).code).toBe(0);
    await db.setClock(`${isoDay(10)}T12:00Z`);
    await db.insert([5], { imei: 77 });
    expect(await db.value('SELECT tableoid::regclass::text FROM points WHERE timestamp = 5')).toBe(home);
    await db.call('walle_set_retention(2)');
    await db.maintain();
    expect([await db.exists('points_history'), await db.homes()]).toEqual([false, ['points_past']]);
    expect(await db.column('SELECT device FROM walle_strays')).toEqual(['77']);
  },
);

test(
  'a plain table that has taken the managed one’s name is managed once it is converted',
  { tags: 'slow' },
  async () => {
    const db = await installedDatabase();
    await db.run(`ALTER TABLE points RENAME TO before; CREATE TABLE points (LIKE before INCLUDING ALL)`);
    expect(await walle(db, CONVERT)).toMatchObject({ code: 0, stdout: expect.stringContaining('took over') });
    expect(await db.column('SELECT parent::text FROM walle_policies WHERE is_installed')).toEqual(['points']);
    expect(await db.days()).toContain(isoDay(2));
  },
);

test('a trigger that caps the timestamp is named before anything changes', { tags: 'slow' }, async () => {
  const db = await plainDatabase();
  await db.run(`CREATE FUNCTION cap() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF NEW.timestamp > ${TODAY} THEN NEW.timestamp := ${TODAY}; END IF; RETURN NEW; END $$;
    CREATE TRIGGER cap BEFORE INSERT ON points FOR EACH ROW EXECUTE FUNCTION cap()`);
  expect(await walle(db, CONVERT)).toMatchObject({ code: 1, stderr: expect.stringContaining('trigger cap') });
  expect(await kind(db)).toBe('r');
});
