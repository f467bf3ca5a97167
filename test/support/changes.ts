import { join } from 'node:path';
import { expect } from 'vitest';
import { emptyDatabase, installedDatabase } from './database';
import { clientProgram, execute, folderWith, walle } from './programs';

export const OLD_DAY = '2026-03-05';
export const OLD_PARTITION = 'points_20260305';

/** An installed database with three rows on a day five days ago. */
export async function databaseWithOldDay() {
  const db = await installedDatabase();
  await db.call(`walle_create_partition('${OLD_DAY}')`);
  await db.fill(`${OLD_DAY}T10:00Z`, 3);
  return db;
}

/** Maintains a day on, and returns the name of the partition that this must make. */
export async function makeNextDay(db) {
  await db.setClock('2026-03-11T12:00:00Z');
  await db.maintain();
  expect(await db.days(), JSON.stringify(await db.events('failed'))).toContain('2026-03-13');
  return 'points_20260313';
}

/** What health says at these levels, as one text. */
export async function complaints(db, statuses = ['warn', 'fail']) {
  const rows = await db.rows('SELECT * FROM walle_health() WHERE status = ANY ($1)', [statuses]);
  return rows.map((row) => `${row.check_name}: ${row.detail} ${row.hint}`).join('\n');
}

export async function succeed(db, args) {
  const { code, stdout, stderr } = await walle(db, args);
  expect(code, stdout + stderr).toBe(0);
}

/** A restored day is held. */
export async function holdByRestoring(db) {
  const dir = folderWith();
  await succeed(db, ['archive', OLD_DAY, '--dir', dir, '--drop']);
  await succeed(db, ['restore', OLD_DAY, '--dir', dir]);
}

export async function reinstall(db) {
  await db.run('SELECT walle.record_schedule(NULL)');
  await succeed(db, ['uninstall']);
  await db.install();
  await db.setClock(db.now);
}

/** A new database, made by pg_dump and pg_restore. As on a hosted service, its extensions are the administrator's. */
export async function copyOf(db, dumpOptions = [], restoreOptions = []) {
  const file = join(folderWith(), 'dump');
  const copy = await emptyDatabase();
  const dumped = await execute(clientProgram('pg_dump'), ['-Fc', '-f', file, ...dumpOptions, db.url]);
  const restored = await execute(clientProgram('pg_restore'), ['-d', copy.superuserUrl, ...restoreOptions, file]);
  expect([dumped, restored]).toMatchObject([{ code: 0 }, { code: 0, stderr: '' }]);
  return copy;
}

/** From version 17 on, PostgreSQL itself refuses an index whose function relies on the search_path. */
export async function indexesIgnorePath(db) {
  return Number(await db.value('SHOW server_version_num')) >= 170000;
}
