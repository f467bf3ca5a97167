import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DAY, installedDatabase, ms } from './database';
import { ROOT } from './programs';

export const PACKED_DAY = '2026-03-04';
export const START = ms(PACKED_DAY);
export const HISTORY = `walle_history(${START}, ${START + DAY})`;

/** An installed database with `rows` rows of 50 devices on a day six days ago. */
export async function databaseToPack(rows = 300) {
  const db = await installedDatabase();
  await db.call(`walle_create_partition('${PACKED_DAY}')`);
  await db.fill(`${PACKED_DAY}T10:00Z`, rows);
  return db;
}

/** A hash of each row in its binary form, which tells apart what `=` and text do not. */
export const images = (db, from) => db.column(`SELECT md5(record_send(t)) FROM ${from} AS t ORDER BY 1`);

/** The query that the manual's plain SQL writes for a packed table. */
export function manualsQuery(db, packed) {
  const [sql] = /WITH attribute AS[^`]*/.exec(readFileSync(join(ROOT, 'docs/packing.md'), 'utf8'));
  return db.value(sql.replace('points_packed_20260304', packed));
}
