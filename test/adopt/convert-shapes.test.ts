import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { isoDay } from '../support/application';
import { installedDatabase, server } from '../support/database';
import { keepRunning } from '../support/load';
import { CLI, ROOT, clientProgram, execute, folderWith, walle } from '../support/programs';
import { slowAfterFirst } from '../support/repeats';
import { OLD_ROWS, SHAPES, addShape, plainDatabase, writerOf } from '../support/shapes';

const convert = (db, table, key, ...flags) =>
  walle(db, ['convert', '--no-cron', '--table', table, '--key', key, ...flags]);
const findings = (db) => db.rows(`SELECT check_name, detail FROM walle_health() WHERE status = 'fail'`);

function followRecipe(db, name) {
  const page = readFileSync(join(ROOT, 'docs/adopting.md'), 'utf8');
  const [, recipe] = new RegExp(`### ${name}\n[^]*?\`\`\`sh\n([^]*?)\`\`\``).exec(page);
  const commands = `walle() { [ $1 = convert ] && set -- "$@" --no-cron; node '${CLI}' "$@"; }
    psql() { '${clientProgram('psql')}' -X "$@"; }`;
  return execute('bash', ['-ec', `${commands}\n${recipe}`], { env: { DATABASE_URL: db.url } });
}

/** Each index as its definition. */
const indexesOf = (db, table) =>
  db.column(
    `SELECT substring(pg_get_indexdef(indexrelid) FROM ' USING .*') COLLATE "C" FROM pg_index
     WHERE indrelid = $1::regclass AND NOT indisprimary ORDER BY 1`,
    [table],
  );

/** Dawarich has no recipe because of one statement, but a table like its own converts. */
const convertShape = (db, name) =>
  name === 'Dawarich' ? convert(db, 'points', 'timestamp', '--width', '1 month') : followRecipe(db, name);

slowAfterFirst(test.skipIf(!clientProgram('psql'))).each(Object.keys(SHAPES))(
  'the table of %s converts, by its recipe if it has one, under a writer and without PostGIS',
  async (name) => {
    const shape = SHAPES[name];
    const db = await addShape(await plainDatabase(), shape);
    if (name === 'Zabbix')
      await db.run('CREATE TABLE trends (itemid bigint, clock integer, PRIMARY KEY (itemid, clock))');
    const indexes = await indexesOf(db, shape.table);
    const writer = writerOf(shape);
    const load = await keepRunning(db, writer.task);
    const result = await convertShape(db, name);
    expect([await load.stop(), result.stderr, result.code]).toEqual([[], '', 0]);
    expect(result.stdout).not.toContain('WARNING');
    expect(await db.count(shape.table)).toBe(OLD_ROWS + writer.written);
    await db.setClock(`${isoDay(70)}T12:00Z`);
    await db.maintain();
    const newest = await db.value(
      'SELECT relation::text FROM walle_partitions WHERE day IS NOT NULL ORDER BY day DESC',
    );
    expect(await indexesOf(db, newest)).toEqual(indexes);
    expect(await findings(db)).toEqual([]);
    expect(await db.column('SELECT extname FROM pg_extension')).toEqual(['plpgsql']);
  },
);

test('Dawarich’s upload stops the conversion, and fails if that is overruled', { tags: 'slow' }, async () => {
  const db = await addShape(await plainDatabase(), SHAPES.Dawarich);
  const upload = `${SHAPES.Dawarich.insert('now()', 'generate_series(1, 2) AS n')}, xmax::text AS xmax`;
  await db.run(upload);
  const flags = ['--statements', join(folderWith({ 'upload.sql': `${upload};` }), 'upload.sql')];
  const { code, stdout, stderr } = await convert(db, 'points', 'timestamp', ...flags);
  expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(/would fail[^]*xmax/)]);
  await db.run(upload);
  expect(await convert(db, 'points', 'timestamp', ...flags, '--accept')).toMatchObject({ code: 0 });
  await expect(db.run(upload)).rejects.toThrow(/system column/);
});

test('a plain points with columns of its own is converted and maintained', { tags: 'slow' }, async () => {
  const db = await plainDatabase();
  await db.run(`CREATE TABLE points (id serial PRIMARY KEY, timestamp bigint NOT NULL, speed real);
                INSERT INTO points (timestamp) VALUES (${Date.now()})`);
  expect(await walle(db, ['convert', '--no-cron'])).toMatchObject({ code: 0, stderr: '' });
  await db.setClock(`${isoDay(5)}T12:00Z`);
  await db.maintain();
  expect([(await db.days()).at(-1), await findings(db)]).toEqual([isoDay(12), []]);
});

test.each([
  ['seconds', 1],
  ['microseconds', 1e6],
])('a bigint that holds %s is read from the rows', { tags: 'slow' }, async (unit, factor) => {
  const db = await plainDatabase();
  const insert = (days) =>
    db.value(`INSERT INTO points VALUES ((extract(epoch FROM now()) + ${days} * 86400) * ${factor})
              RETURNING tableoid::regclass::text`);
  await db.run('CREATE TABLE points (timestamp bigint)');
  await insert(0);
  expect((await convert(db, 'points', 'timestamp', '--key-unit', 'milliseconds')).stderr).toContain(unit);
  expect(await walle(db, ['convert', '--no-cron'])).toMatchObject({ code: 0, stdout: expect.stringContaining(unit) });
  expect(await insert(4)).toBe(`points_${isoDay(4).replaceAll('-', '')}`);
});

test('the dry run says what changes for the server, doubts the zone, and changes nothing', async () => {
  const db = await addShape(await plainDatabase(), SHAPES.Traccar);
  await db.run(
    `UPDATE tc_positions SET fixtime = fixtime + '9 hours'; ALTER TABLE tc_positions ALTER fixtime DROP NOT NULL`,
  );
  const relations = await db.count('pg_class');
  const { stdout } = await convert(db, 'tc_positions', 'FixTime', '--dry-run');
  for (const words of ['wall clock of UTC', '9.0 hours ahead', '(id, fixtime)', 'visits every partition', 'NOT NULL'])
    expect(stdout).toContain(words);
  expect((await convert(db, 'tc_positions', 'fixtime', '--dry-run', '--time-zone', 'Asia/Tokyo')).stdout).toMatch(
    /^(?![^]*WARNING)[^]*Asia\/Tokyo/,
  );
  expect(await db.count('pg_class')).toBe(relations);
});

test('the statements that a refusal gives clear the way', { tags: 'slow' }, async () => {
  const db = await addShape(await plainDatabase(), SHAPES.TeslaMate);
  await db.run(`
    CREATE VIEW recent AS SELECT * FROM positions; CREATE MATERIALIZED VIEW on_top AS SELECT id FROM recent;
    CREATE FUNCTION newest() RETURNS SETOF positions LANGUAGE sql AS 'SELECT * FROM positions';
    CREATE RULE quiet AS ON DELETE TO positions DO INSTEAD NOTHING; CREATE PUBLICATION feed FOR TABLE positions;
    ALTER TABLE positions ADD UNIQUE (odometer), ADD EXCLUDE (drive_id WITH =), ADD CHECK (id > 0) NO INHERIT,
      ADD FOREIGN KEY (car_id) REFERENCES cars NOT VALID, ADD previous integer REFERENCES positions,
      ADD counter integer GENERATED ALWAYS AS IDENTITY, ENABLE ROW LEVEL SECURITY;
    CREATE TABLE audit (old positions); CREATE TABLE child () INHERITS (positions);
    CREATE TABLE sharer (id integer DEFAULT nextval('positions_counter_seq'))`);
  const { stderr } = await convert(db, 'positions', 'date');
  expect(await db.exists('walle.migration')).toBe(false);
  await db.run(stderr.split('afterwards:')[1]);
  expect(await convert(db, 'positions', 'date')).toMatchObject({ code: 0, stderr: '' });
});

slowAfterFirst(test).each([
  [`INSERT INTO t (at) VALUES (NULL)`, ['at'], /NULL in 1 of its rows.*DELETE FROM public.t WHERE at IS NULL/],
  [`INSERT INTO t (at) VALUES ('infinity'), ('2999-01-01')`, ['at', '--move', '1'], /2 rows are dated.*--move 2/],
  [`ALTER TABLE t ADD later date GENERATED ALWAYS AS (at + 1) STORED`, ['later'], /is generated.*such as: at\./],
  [`INSERT INTO t VALUES (1, now())`, ['id'], /does not look like epoch/],
  [`INSERT INTO t VALUES (0, 'infinity'); ALTER TABLE t ADD CHECK (id > 0) NOT VALID`, ['at'], /trial.*t_id_check/],
  [`SELECT`, ['at', '--width', '1 hour'], /trial on a copy failed.*width/],
  [
    `CREATE UNIQUE INDEX ON t (at, id); CREATE INDEX ON t ((t IS NULL))`,
    ['at'],
    /nothing was changed|was not converted/,
  ],
])('after %s, the dry run refuses %j', async (statement, args, message) => {
  const db = await plainDatabase();
  await db.run(`CREATE TABLE t (id integer, at date); ${statement}`);
  expect(await convert(db, 't', ...args, '--dry-run')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(message),
  });
});

test('a conversion that no job would follow does not begin', { tags: 'slow' }, async () => {
  const db = await addShape(await plainDatabase(), SHAPES.Zabbix);
  const stranger = await db.createRole();
  await db.sudo(`ALTER DATABASE ${db.name} OWNER TO ${stranger}; ALTER TABLE history OWNER TO ${stranger}`);
  const { stderr } = await walle(await db.another(stranger), ['convert', '--table', 'history', '--key', 'clock']);
  expect([stderr, await db.exists('history_history')]).toEqual([expect.stringContaining('nothing was changed'), false]);
  await db.sudo(`ALTER DATABASE ${db.name} OWNER TO ${server.owner}`);
});

test(
  'a table with all that can carry over, under any names, becomes one more managed table',
  { tags: 'slow' },
  async () => {
    const db = await installedDatabase({ now: new Date().toISOString() });
    await db.call('walle.record_schedule(NULL)');
    const role = await db.createRole();
    const name = `Größe's 100% "log" ${'x'.repeat(42)}`;
    const table = `"My Schema"."${name.replaceAll('"', '""')}"`;
    await db.run(`
    CREATE SCHEMA "My Schema"; CREATE DOMAIN "My Schema".moment AS timestamptz(3);
    CREATE TABLE owners (id integer PRIMARY KEY) PARTITION BY HASH (id);
    CREATE TABLE owners_0 PARTITION OF owners FOR VALUES WITH (MODULUS 1, REMAINDER 0); INSERT INTO owners VALUES (1);
    CREATE TABLE ${table} (gone text, "Id" bigint GENERATED ALWAYS AS IDENTITY (START 100 INCREMENT 5),
      "At %s" "My Schema".moment DEFAULT now(), note text COLLATE "C", size integer GENERATED ALWAYS AS (length(note)) STORED,
      owner integer DEFAULT 1 REFERENCES owners ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED,
      CONSTRAINT "Key" PRIMARY KEY ("Id") INCLUDE (note), UNIQUE (note, "At %s") DEFERRABLE) WITH (fillfactor = 80);
    ALTER TABLE ${table} DROP gone, ADD CHECK (size < 9) NOT VALID, REPLICA IDENTITY USING INDEX "Key";
    CREATE INDEX ON ${table} (lower(note)); CREATE INDEX ON ${table} (upper(note)) WHERE size > 1;
    CREATE POLICY mine ON ${table} TO ${role}, CURRENT_USER USING (owner = 1); CREATE POLICY everyone ON ${table} USING (true);
    CREATE TABLE seen (op text);
    CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO seen VALUES (TG_OP); RETURN NULL; END $$;
    CREATE TRIGGER see AFTER INSERT OR DELETE ON ${table} FOR EACH ROW EXECUTE FUNCTION see()`);
    await db.run(
      `INSERT INTO ${table} ("At %s", note) VALUES ('-infinity', 'a'), (now(), 'b'), (now() + '4 days', 'c'), ('infinity', 'd')`,
    );
    const sequence = await db.value(`SELECT pg_get_serial_sequence($1, 'Id')`, [table]);
    await db.run(`GRANT USAGE ON ${sequence} TO ${role}`);
    const rows = await db.checksum(table);
    expect(await convert(db, table, 'At %s')).toMatchObject({ code: 0, stderr: '' });
    expect([await db.checksum(table), await db.count('seen')]).toEqual([rows, 4]);
    const [row] = await db.rows(
      `INSERT INTO ${table} ("At %s", note) VALUES (now() + '5 days', 'new')
    RETURNING "Id", size, (SELECT reloptions FROM pg_class c WHERE c.oid = ${table}.tableoid),
      (SELECT count(*) FROM pg_index WHERE indrelid = ${table}.tableoid), has_sequence_privilege('${role}', $1, 'USAGE') AS may`,
      [sequence],
    );
    expect(row).toEqual({ Id: 120, size: 3, reloptions: ['fillfactor=80'], count: 4, may: true });
    await expect(db.run(`INSERT INTO ${table} ("Id") VALUES (1)`)).rejects.toThrow(/non-DEFAULT/);
    expect(await db.column('SELECT tablename::text FROM pg_policies')).toEqual([name, name]);
    expect(await db.column('SELECT is_installed FROM walle_policies ORDER BY 1')).toEqual([false, true]);
    await db.run('DELETE FROM owners');
    expect(await db.count(table)).toBe(0);
    expect(await convert(db, table, 'At %s')).toMatchObject({ code: 0, stdout: expect.stringContaining('already') });
  },
);

test('behind a long report it gives way, says how to go on, and does', { tags: 'slow' }, async () => {
  const db = await addShape(await plainDatabase(), SHAPES.Traccar);
  const report = await db.hold('SELECT FROM tc_devices');
  expect((await convert(db, 'tc_positions', 'fixtime', '--wait', '1')).stderr).toMatch(/table is whole. Run .* again/);
  await report.release();
  const { code, stdout } = await convert(db, 'tc_positions', 'fixtime');
  expect([code, stdout.includes('Building'), (await db.days('tc_positions')).at(-1)]).toEqual([0, false, isoDay(7)]);
});
