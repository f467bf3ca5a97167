import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { complaints } from './changes';
import { DAY, installedDatabase, ms } from './database';
import { ROOT } from './programs';

export const PACKED_DAY = '2026-03-04';
export const START = ms(PACKED_DAY);
export const HISTORY = `walle_history(${START}, ${START + DAY})`;

/** An installed database with `rows` rows of 50 devices on a day six days ago. */
export async function databaseToPack(rows = 300, options = {}) {
  const db = await installedDatabase(options);
  await db.call(`walle_create_partition('${PACKED_DAY}')`);
  await db.fill(`${PACKED_DAY}T10:00Z`, rows);
  return db;
}

export const PACK = `walle_pack_partition('${PACKED_DAY}')`;
export const UNPACK = `walle_unpack_partition('${PACKED_DAY}')`;
export const packedDays = (db) => db.rows('SELECT day, row_count, table_names FROM walle_packed');
export const ofPacking = async (db) => (await complaints(db)).split('\n').filter((line) => line.startsWith('packed'));

export async function packedDatabase(prepare = '', options = {}) {
  const db = await databaseToPack(300, options);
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

export const DETACH = `SELECT walle_set_retention(2, 'detach'); SELECT walle_enforce_retention(); SELECT walle_disable_retention()`;

/** A further table `alarms` with these columns, and these rows on the packed day's partition. */
export async function databaseWithAlarms(columns, rows, prepare = '', options = {}) {
  const db = await installedDatabase(options);
  await db.run(`${prepare}; CREATE TABLE alarms (at timestamptz NOT NULL, ${columns}) PARTITION BY RANGE (at);
    SELECT walle_manage('alarms', device_column => 'device'), walle_create_partition('${PACKED_DAY}', 'alarms');
    INSERT INTO alarms SELECT walle_time(${START} + row_number() OVER ()), * FROM (${rows}) AS rows`);
  return db;
}

export const PACK_ALARMS = `walle_pack_partition('${PACKED_DAY}', 'alarms')`;
export const alarms = (device = 'NULL::text') => `walle_history_of(NULL::alarms, NULL, NULL, ${device})`;

const nodesOf = (plan) => [plan, ...(plan.Plans ?? []).flatMap(nodesOf)];
export const analyzed = async (db, sql) =>
  nodesOf((await db.value(`EXPLAIN (ANALYZE, BUFFERS, VERBOSE, FORMAT JSON) ${sql}`))[0].Plan);
export const rowsFrom = (nodes, key, name) =>
  nodes.filter((node) => node[key] === name).reduce((sum, node) => sum + node['Actual Rows'] * node['Actual Loops'], 0);
