import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { complaints } from './changes';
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

export const PACK = `walle_pack_partition('${PACKED_DAY}')`;
export const UNPACK = `walle_unpack_partition('${PACKED_DAY}')`;
export const packedDays = (db) => db.rows('SELECT day, row_count, table_names FROM walle_packed');
export const ofPacking = async (db) => (await complaints(db)).split('\n').filter((line) => line.startsWith('packed'));

export async function packedDatabase(prepare = '') {
  const db = await databaseToPack();
  await db.run(prepare);
  await db.call(PACK);
  return db;
}

/** A hash of each row in its binary form, which tells apart what `=` and text do not. */
export const images = (db, from) => db.column(`SELECT md5(record_send(t)) FROM ${from} AS t ORDER BY 1`);

/** Makes the view `unpacked` of a packed table, as the shipped script does in psql. */
export async function readWithoutWalle(db, packed) {
  const script = readFileSync(join(ROOT, 'dist-sql/read-packed.sql'), 'utf8');
  await db.run(await db.value(script.replace(`:'packed'`, `'${packed}'`).replace('\\gexec', '')));
  return 'unpacked';
}
