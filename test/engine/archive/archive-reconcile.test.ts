// @module-tag slow
import { cpSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { archiveDay, archiveDetached, restoreDay, uninstall } from '../../../src';
import { emptyDatabase, installedDatabase, ms, ownCluster, server } from '../../support/database';
import { pauseAtDdl } from '../../support/load';
import { ROOT, clientProgram, execute, folderWith, walle } from '../../support/programs';
import { installFirstRelease } from '../../support/release';

const DAY = '2026-03-01';
const P = 'alarms_20260301';
const add = (db, ...devices) =>
  db.run(`INSERT INTO alarms (at, imei) SELECT '${DAY} 10:00Z', unnest($1::bigint[])`, [devices]);
const devices = (db, from = 'alarms') => db.column(`SELECT imei FROM ${from} ORDER BY 1`);
const makeDay = (db) => db.call(`walle_create_partition('${DAY}', 'alarms')`);

function commands(db, dir, table = 'alarms') {
  const options = { connection: db.connection, dir, table };
  return {
    db,
    dir,
    options,
    archive: () => archiveDay(DAY, options),
    drop: () => archiveDay(DAY, { ...options, drop: true }),
    restore: (more = {}) => restoreDay(DAY, { ...options, ...more }),
  };
}

async function withAlarms({ rows = [1, 2, 3], more = '', dir = folderWith(), db = undefined } = {}) {
  db ??= await installedDatabase({ ensure: false });
  await db.run(`CREATE TABLE alarms (at timestamptz, imei bigint ${more}) PARTITION BY RANGE (at);
    SELECT walle_manage('alarms', 0)`);
  await makeDay(db);
  await add(db, ...rows);
  return commands(db, dir);
}

async function detach(db) {
  await db.call(`walle_set_retention(1, 'detach', parent => 'alarms')`);
  await db.maintain();
}

async function dumpAndRestore(db) {
  const [copy, file] = [await emptyDatabase(), join(folderWith(), 'dump')];
  await execute(clientProgram('pg_dump'), ['-Fc', '-f', file, db.url]);
  expect(await execute(clientProgram('pg_restore'), ['-d', copy.superuserUrl, file])).toMatchObject({ code: 0 });
  await copy.setClock(db.now);
  return copy;
}

async function reinstall(db) {
  await uninstall({ connection: db.connection });
  await db.install();
  await db.setClock(db.now);
  await db.call(`walle_manage('alarms', 0)`);
}

describe('every row is accounted for', () => {
  test('a row whose key was moved while its table was detached', async () => {
    const { db, drop, restore } = await withAlarms();
    await detach(db);
    await db.run(`UPDATE ${P} SET at = '${db.now}' WHERE imei = 2`);
    await drop();
    expect(await restore()).toMatchObject({ rowsInFiles: 3, rowsRestored: 3 });
    expect(await restore()).toMatchObject({ rowsRestored: 0 });
    expect(await devices(db)).toEqual([1, 2, 3]);
  });

  test('a row with no partition stops the restore', async () => {
    const { db, drop, restore } = await withAlarms();
    await detach(db);
    await db.run(`UPDATE ${P} SET at = '2026-02-01' WHERE imei = 2; DROP TABLE alarms_default`);
    await drop();
    await expect(restore()).rejects.toThrow(/1 rows of the archive belong in no partition/);
    expect(await devices(db)).toEqual([]);
  });

  test('an equal row that arrives again is another row, archived or live', async () => {
    const { db, drop, restore } = await withAlarms({ rows: [1] });
    await drop();
    await add(db, 1);
    await makeDay(db);
    await drop();
    await add(db, 1);
    expect(await restore()).toMatchObject({ rowsInFiles: 2, rowsRestored: 2 });
    await db.run(`DELETE FROM ${P} WHERE ctid IN (SELECT ctid FROM ${P} LIMIT 2)`);
    expect(await restore()).toMatchObject({ rowsRestored: 1 });
    expect(await restore()).toMatchObject({ rowsRestored: 0 });
  });

  test('deleted and repaired rows stay so after a rewrite', async () => {
    const { db, archive, drop, restore } = await withAlarms();
    await archive();
    await db.run('DELETE FROM alarms WHERE imei = 1; UPDATE alarms SET imei = 9 WHERE imei = 2');
    await db.run('VACUUM FULL alarms');
    await drop();
    await restore();
    expect(await devices(db)).toEqual([3, 9]);
  });

  test('a new serial key doubles nothing', async () => {
    const { db, archive, restore } = await withAlarms();
    await archive();
    await db.run('ALTER TABLE alarms ADD id serial, ADD PRIMARY KEY (id, at)');
    expect(await restore()).toMatchObject({ rowsRestored: 0 });
  });

  test('a new key that two archived rows share stops the restore', async () => {
    const { db, drop, restore } = await withAlarms();
    await drop();
    await db.run('ALTER TABLE alarms ADD PRIMARY KEY (at)');
    await expect(restore()).rejects.toThrow(/duplicate key/);
  });

  test.each([false, true])('a deferrable key and a NOT VALID check; the day exists: %s', async (exists) => {
    const { db, drop, restore } = await withAlarms({ more: ', PRIMARY KEY (imei, at) DEFERRABLE INITIALLY DEFERRED' });
    await db.run('ALTER TABLE alarms ADD CONSTRAINT big CHECK (imei > 1) NOT VALID');
    await drop();
    await add(db, 3, 4);
    if (exists) {
      await makeDay(db);
      const { message, hint } = await restore().catch((error) => error);
      expect([message, await devices(db)]).toEqual([expect.stringContaining('NOT VALID constraint big'), [3, 4]]);
      await db.run(hint.split(';')[0]);
    }
    expect(await restore()).toMatchObject({ rowsRestored: 2 });
    if (exists) await db.run('ALTER TABLE alarms ADD CONSTRAINT big CHECK (imei > 1) NOT VALID');
    expect(await devices(db)).toEqual([1, 2, 3, 4]);
    await expect(add(db, 0)).rejects.toThrow(/"big"/);
  });

  test('bytes of a SQL_ASCII database', async () => {
    const db = await emptyDatabase({ template: `template0 ENCODING 'SQL_ASCII' LOCALE 'C'`, superuser: true });
    await db.install();
    await db.setClock(db.now);
    const { dir, drop, restore } = await withAlarms({ db, more: `, note text` });
    await db.run(`UPDATE alarms SET note = E'caf\\xe9'`);
    await drop();
    await restore();
    expect(await db.count(`alarms WHERE note = E'caf\\xe9'`)).toBe(3);
    await expect((await withAlarms({ dir, more: ', note text' })).restore()).rejects.toThrow(/SQL_ASCII/);
  });

  test.skipIf(!clientProgram('psql'))('the manual’s recipe reads a line that is only \\.', async () => {
    const db = await installedDatabase();
    const cwd = folderWith();
    await db.call(`walle_create_partition('2026-03-04')`);
    await db.fill('2026-03-04T01:00Z', 3);
    await db.run(`UPDATE points SET tracker_device_geocode = E'a"\\n\\\\.\\n"\\r\\n\\\\.\\r\\n\\\\.'`);
    await archiveDay('2026-03-04', { connection: db.connection, dir: join(cwd, 'archive') });
    const recipe = /```sh\n(psql[^`]*)```/.exec(readFileSync(join(ROOT, 'docs/archiving.md'), 'utf8'))[1];
    await execute('sh', ['-c', recipe], { cwd, env: { DATABASE_URL: db.url } });
    expect(await db.checksum('old_points')).toBe(await db.checksum());
  });
});

describe('detached tables', () => {
  test('one that fails costs no other', async () => {
    const { db, dir } = await withAlarms();
    await db.call(`walle_create_partition('2026-03-02', 'alarms')`);
    await detach(db);
    await db.run(`CREATE VIEW report AS TABLE ${P}`);
    expect(await walle(db, ['archive', '--detached', '--drop', '--dir', dir, '--table', 'alarms'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('report'),
    });
    expect([await db.exists(P), await db.exists('alarms_20260302')]).toEqual([true, false]);
  });

  test('two of one day are archived once, and restore together', async () => {
    const { db, dir, options, restore } = await withAlarms();
    await detach(db);
    await add(db, 1);
    await db.maintain();
    for (const drop of [false, false, true]) await archiveDetached({ ...options, drop });
    await restore();
    expect([readdirSync(dir).length, await devices(db)]).toEqual([4, [1, 1, 2, 3]]);
  });

  test('a table that another has replaced meanwhile is not dropped', async () => {
    const { db } = await withAlarms();
    await detach(db);
    const archived = JSON.stringify([{ day: DAY, relation: `public.${P}` }]);
    await db.run(`ALTER TABLE ${P} RENAME TO aside; CREATE TABLE ${P} AS TABLE aside`);
    await expect(db.call(`walle.drop_archived('alarms', $1)`, [archived])).rejects.toThrow(/no longer holds/);
  });
});

describe('an archive is found', () => {
  test('after the table was renamed and two columns swapped names', async () => {
    const { db, dir, drop } = await withAlarms({ more: ', other bigint' });
    await drop();
    await db.run(`ALTER TABLE alarms RENAME imei TO x; ALTER TABLE alarms RENAME other TO imei;
      ALTER TABLE alarms RENAME x TO other; ALTER TABLE alarms RENAME TO alerts`);
    await commands(db, dir, 'alerts').restore();
    expect(await db.column('SELECT other FROM alerts ORDER BY 1')).toEqual([1, 2, 3]);
  });

  test('on a second try, where two columns swap names in the middle of the first', async () => {
    const { db, drop, restore } = await withAlarms({ more: ', other bigint' });
    await drop();
    const { reached, resume } = await pauseAtDdl(db, 'CREATE TABLE', 'scratch_');
    const first = restore().catch(({ message }) => message);
    await reached();
    await db.run(`ALTER TABLE alarms RENAME imei TO x; ALTER TABLE alarms RENAME other TO imei;
      ALTER TABLE alarms RENAME x TO other`);
    await resume();
    expect([await first, await devices(db)]).toEqual([expect.stringMatching(/altered meanwhile/), []]);
    await restore();
    expect(await db.column('SELECT other FROM alarms ORDER BY 1')).toEqual([1, 2, 3]);
  });

  test('with columns mapped or left out by hand', async () => {
    const { db, dir, drop, restore } = await withAlarms({ more: ', note text' });
    await detach(db);
    await db.run('ALTER TABLE alarms RENAME imei TO device; ALTER TABLE alarms DROP note');
    await drop();
    await expect(restore()).rejects.toThrow(/lacks: note/);
    await walle(db, [
      'restore',
      DAY,
      '--dir',
      dir,
      '--table',
      'alarms',
      '--column',
      'imei=device',
      '--column',
      'note=',
    ]);
    expect(await db.column('SELECT device FROM alarms ORDER BY 1')).toEqual([1, 2, 3]);
  });

  test('by each of two clones, and by a fresh database that chooses', async () => {
    const { db: template, dir } = await withAlarms();
    await template.client.end();
    const clones = [];
    for (const device of [4, 5]) {
      const clone = commands(await emptyDatabase({ template: template.name }), dir);
      await add(clone.db, device);
      await clone.drop();
      clones.push(clone);
    }
    for (const [at, { db, restore }] of clones.entries()) {
      expect((await restore()).foreignFiles).toHaveLength(1);
      expect(await devices(db)).toEqual([1, 2, 3, 4 + at]);
    }
    const fresh = await withAlarms({ rows: [], dir });
    const { message } = await fresh.restore().catch((error) => error);
    await fresh.restore({ from: [new RegExp(`--from (\\S+) .*${clones[0].db.name}`).exec(message)[1]] });
    expect(await devices(fresh.db)).toEqual([1, 2, 3, 4]);
  });

  test.skipIf(!clientProgram('pg_dump'))('after a dump and restore, and a reinstall, beside another’s', async () => {
    const { db, dir, drop } = await withAlarms();
    await drop();
    await (await withAlarms({ rows: [7], dir })).drop();
    const copy = commands(await dumpAndRestore(db), dir);
    await reinstall(copy.db);
    await copy.restore();
    expect(await devices(copy.db)).toEqual([1, 2, 3]);
  });

  test.skipIf(!server.extensions.includes('postgis'))('in format 1, which a later archive replaces', async () => {
    const db = await emptyDatabase();
    await installFirstRelease(db);
    const dir = folderWith();
    cpSync(join(ROOT, 'test/fixtures/archive-v1'), dir, { recursive: true });
    await db.run(`CREATE TABLE events (id integer, at bigint, note text) PARTITION BY RANGE (at);
      SELECT walle_manage('events', 0), walle_create_partition('${DAY}', 'events'); INSERT INTO events VALUES (9, ${ms(DAY)})`);
    const path = join(dir, `events_${DAY}.json`);
    const sourceId = await db.value(`SELECT walle.source_id('events_20260301')`);
    writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), sourceId }));
    await db.install();
    await db.run('VACUUM FULL events');
    const { drop, restore } = commands(db, dir, 'events');
    await drop();
    expect((await restore()).replacedFiles).toHaveLength(1);
    expect(await db.column('SELECT id FROM events')).toEqual([9]);
  });
});

test.skipIf(!server.binaries)('a restore that a logical slot would see needs --publish', async () => {
  const cluster = await ownCluster({ wal_level: 'logical' });
  const db = await emptyDatabase({ on: cluster.url });
  await db.install();
  await db.setClock(db.now);
  const { drop, restore } = await withAlarms({ db, more: ', PRIMARY KEY (imei, at)' });
  await drop();
  await add(db, 3);
  await db.sudo(`SELECT pg_create_logical_replication_slot('feed', 'test_decoding')`);
  await expect(restore()).rejects.toThrow(/slot feed/);
  expect(await restore({ publish: true })).toMatchObject({ rowsRestored: 2 });
  expect(await devices(db)).toEqual([1, 2, 3]);
});

describe('what left twice comes back once', () => {
  test('strays that were restored, thinned out and detached again', async () => {
    const { db, options, restore } = await withAlarms({
      rows: [],
      more: `, created_at timestamptz DEFAULT '${DAY} 10:00Z'`,
    });
    await db.run(
      `UPDATE walle.managed SET arrival_column = 'created_at'; INSERT INTO alarms VALUES ('1970-01-01', 1), ('1970-01-01', 2)`,
    );
    for (const deleted of [1, 0]) {
      await detach(db);
      await archiveDetached({ ...options, drop: true });
      await restore();
      await db.run(`DELETE FROM alarms WHERE imei = ${deleted}; SELECT walle_release_partition('${DAY}', 'alarms')`);
    }
    expect(await devices(db)).toEqual([2]);
  });

  test('a day that retention emptied, and its late rows', async () => {
    const { db, archive, drop, restore } = await withAlarms();
    await archive();
    await db.call(`walle_set_retention(1, 'drop', parent => 'alarms')`);
    const report = await db.hold('LOCK ONLY alarms IN ACCESS SHARE MODE');
    await db.maintain();
    await report.release();
    await add(db, 4);
    expect(await devices(db, P)).toEqual([4]);
    await drop();
    await restore();
    expect(await devices(db)).toEqual([1, 2, 3, 4]);
  });

  test.skipIf(!clientProgram('pg_dump'))('parts from before and after a dump, a restore and a reinstall', async () => {
    const { db, dir, drop } = await withAlarms();
    await drop();
    const copy = commands(await dumpAndRestore(db), dir);
    await reinstall(copy.db);
    await add(copy.db, 1);
    await makeDay(copy.db);
    await copy.drop();
    await copy.restore();
    expect(await devices(copy.db)).toEqual([1, 1, 2, 3]);
  });
});
