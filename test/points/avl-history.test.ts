// @module-tag slow
import { expect, test } from 'vitest';
import { loadAvl } from '../../dev/avl';
import { installedDatabase } from '../support/database';
import { pauseAtDdl } from '../support/load';
import { ofPacking } from '../support/packing';

const folder = process.env.WALLE_AVL_DIR;

const BUSES = `(SELECT DISTINCT bus FROM twin) AS b`;
const sumOf = (from) => `SELECT count(*) || ' ' || sum(hashtext(t::text)) FROM ${from} AS t`;
/** Each takes what stands for all rows, and what stands for those of the bus `b.bus`. */
const QUERIES = {
  whole: (all) => sumOf(all),
  subquery: (_, one) => sumOf(`(SELECT bus, (SELECT max(speed) FROM ${one} AS h) FROM ${BUSES})`),
  lateral: (_, one) =>
    sumOf(`(SELECT l.at FROM ${BUSES}, LATERAL (SELECT at FROM ${one} AS h ORDER BY at DESC LIMIT 1) AS l)`),
  exists: (_, one) => sumOf(`(SELECT bus FROM ${BUSES} WHERE EXISTS (SELECT FROM ${one} AS h WHERE speed > 25))`),
  parallel: (all) => `SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; ${sumOf(all)}`,
  prepared: (all) => `DEALLOCATE ALL; PREPARE p AS ${sumOf(all)}; EXECUTE p; EXECUTE p`,
  wrapped: (all) =>
    `CREATE OR REPLACE FUNCTION wrapped() RETURNS text LANGUAGE plpgsql AS $$ BEGIN RETURN (${sumOf(all)}); END $$; SELECT wrapped()`,
  held: (all) =>
    `CLOSE ALL; BEGIN; DECLARE c CURSOR WITH HOLD FOR SELECT * FROM ${all} AS h; MOVE 10 IN c; COMMIT; MOVE ALL IN c`,
};

async function answerOf(db, sql) {
  const { rows, rowCount } = [await db.run(sql)].flat().at(-1);
  return [rows.map(Object.values), rowCount];
}

test.skipIf(!folder)(
  'real bus positions in a table of their own are packed, migrated meanwhile, and read back as from a twin',
  async () => {
    const db = await installedDatabase({ now: '2016-11-29T12:00Z' });
    await loadAvl(db.client, folder, '2016-11');
    await db.run(`CREATE TABLE twin AS SELECT walle_time(timestamp) AS at, 'bus ' || tracker_device_imei AS bus,
        tracker_device_speed_ms::real AS velocity, tracker_device_trip_id AS trip, location FROM points;
      CREATE INDEX ON twin (bus); TRUNCATE points; CREATE TABLE buses (LIKE twin) PARTITION BY RANGE (at);
      SELECT walle_manage('buses', device_column => 'bus'), walle_create_partitions('2016-11-24', '2016-11-28', 'buses');
      INSERT INTO buses TABLE twin; SELECT walle_set_retention(1, 'pack', 'buses')`);
    const { reached, resume } = await pauseAtDdl(db, 'CREATE TABLE', 'buses_packed_2016$');
    const run = (await db.another()).maintain();
    await reached();
    for (const table of ['buses', 'twin'])
      await db.run(
        `ALTER TABLE ${table} RENAME velocity TO speed; ALTER TABLE ${table} ADD source text DEFAULT 'avl', ALTER trip TYPE bigint`,
      );
    await resume();
    await run;

    // The migration has cost that run its packing, so the days are read detached first.
    for (const packedDays of [0, 4]) {
      expect([await db.count('walle_packed'), await ofPacking(db)]).toEqual([packedDays, []]);
      for (const [name, query] of Object.entries(QUERIES)) {
        const history = (device) => `walle_history_of(NULL::buses, NULL, NULL, ${device})`;
        const expected = await answerOf(db, query('twin', '(SELECT * FROM twin WHERE bus = b.bus)'));
        expect(await answerOf(db, query(history('NULL::text'), history('b.bus'))), name).toEqual(expected);
      }
      await db.maintain();
    }
    expect(await db.count('twin')).toBe(115_088);
  },
  300_000,
);
