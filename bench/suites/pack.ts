import type { Client } from 'pg';
import { loadAvl } from '../../dev/avl';
import { FIRST_IMEI, copyChunks, copyInto, fleetRows, loadFleet, FLEET_COLUMNS } from '../../dev/fleet';
import { withConnection } from '../../src/db/connect';
import { queryValue } from '../../src/db/query';
import type { Entry } from '../arena';
import { WALLE, dayMs, isoDay } from '../contenders';
import { Results, peakMegabytes, serverTime, timed } from '../results';
import type { Suite } from '../suite';

const [FROM, UNTIL] = [dayMs(-1), dayMs(0)];
const NOON = (FROM + UNTIL) / 2;
const OTHER_DAYS = 1825;
const THREE = ['tracker_device_imei', 'tracker_device_speed_kh', 'tracker_device_battery'] as const;

const live = (from: number, until: number): string => `points WHERE timestamp >= ${from} AND timestamp < ${until}`;
const summary = (from: string): string =>
  `SELECT ${THREE[0]}, count(*), max(${THREE[1]}), avg(${THREE[2]}) FROM ${from} GROUP BY 1`;
const newest = (from: string): string =>
  `SELECT * FROM generate_series(${FIRST_IMEI}, ${FIRST_IMEI + 499}) AS d,
     LATERAL (SELECT timestamp, ${THREE[1]} FROM ${from} ORDER BY timestamp DESC LIMIT 1) AS newest`;
const fromNow = (ms: number): string => `walle_ms(date_trunc('day', now()) + interval '${ms - UNTIL} ms')`;

const ONE_DEVICE = {
  live: `SELECT * FROM ${live(FROM, UNTIL)} AND tracker_device_imei = ${FIRST_IMEI + 7}`,
  packed: `SELECT * FROM walle_history(${FROM}, ${UNTIL}, ${FIRST_IMEI + 7})`,
};
const QUERIES: Record<string, typeof ONE_DEVICE> = {
  'one device’s day, ms': ONE_DEVICE,
  'the same with bounds written with now(), ms': {
    live: `SELECT * FROM points WHERE timestamp >= ${fromNow(FROM)} AND timestamp < ${fromNow(UNTIL)} AND tracker_device_imei = ${FIRST_IMEI + 7}`,
    packed: `SELECT * FROM walle_history(${fromNow(FROM)}, ${fromNow(UNTIL)}, ${FIRST_IMEI + 7})`,
  },
  'summary of three columns, ms': {
    live: summary(live(FROM, UNTIL)),
    packed: summary(`walle_history(${FROM}, ${UNTIL})`),
  },
  'LIMIT 10 of everything, ms': {
    live: 'SELECT * FROM points LIMIT 10',
    packed: 'SELECT * FROM walle_history(NULL, NULL) LIMIT 10',
  },
  'the newest row of 500 devices, by a lateral join, ms': {
    live: newest(`${live(FROM, UNTIL)} AND tracker_device_imei = d`),
    packed: newest(`walle_history(${FROM}, ${UNTIL}, d)`),
  },
  'ten minutes of the fleet, ms': {
    live: `SELECT * FROM ${live(NOON, NOON + 600_000)}`,
    packed: `SELECT * FROM walle_history(${NOON}, ${NOON + 600_000})`,
  },
};

async function roundsFor(client: Client, sql: string): Promise<number> {
  return (await serverTime(client, sql)) < 100 ? 21 : 5;
}

async function measureQueries(client: Client, results: Results, state: 'live' | 'packed'): Promise<void> {
  for (const [measure, forms] of Object.entries(QUERIES)) {
    const rounds = await roundsFor(client, forms[state]);
    for (let round = 0; round < rounds; round++) results.add(measure, state, await serverTime(client, forms[state]));
  }
}

async function measureFurther(client: Client, results: Results): Promise<void> {
  for (const [measure, { packed }] of Object.entries(QUERIES)) {
    const sql = packed.replace('walle_history(', 'walle_history_of(NULL::further, ');
    const rounds = await roundsFor(client, sql);
    for (let round = 0; round < rounds; round++) {
      results.add(measure, 'points', await serverTime(client, packed));
      results.add(measure, 'a further table', await serverTime(client, sql));
    }
  }
}

async function packFurther(client: Client): Promise<void> {
  await client.query(`CREATE TABLE further (LIKE points INCLUDING ALL) PARTITION BY RANGE (timestamp);
    SELECT walle_manage('further', device_column => 'tracker_device_imei');
    SELECT walle_create_partition('${isoDay(-1)}', 'further'); INSERT INTO further TABLE points;
    SELECT walle_pack_partition('${isoDay(-1)}', 'further'); ANALYZE further_packed`);
}

/** Five years before the day. Twenty devices report on each, so that making them takes minutes and not hours. */
async function packOtherDays(client: Client, days: number): Promise<void> {
  for (let day = -1 - days; day < -1; day++) {
    await client.query('SELECT FROM walle_create_partition($1)', [isoDay(day)]);
    await loadFleet(client, { devices: 20, rows: 200, fromMs: dayMs(day), untilMs: dayMs(day + 1) });
    await client.query('SELECT FROM walle_pack_partition($1)', [isoDay(day)]);
  }
  await client.query('VACUUM ANALYZE');
}

/** With the store's indexes and TOAST, and whatever else it takes on the disk. */
function storeBytes(client: Client): Promise<number> {
  return queryValue(
    client,
    `SELECT coalesce(sum(pg_total_relation_size(relid)), 0)::float8 FROM pg_partition_tree(to_regclass('points_packed'))`,
  );
}

/** Packs these days, and returns the milliseconds that it took. */
async function packAndWeigh(client: Client, results: Results, measure: string, days: string[]): Promise<number> {
  const before = await storeBytes(client);
  const ms = await timed(() => client.query('SELECT walle_pack_partition(day) FROM unnest($1::date[]) AS day', [days]));
  await client.query('VACUUM ANALYZE points_packed');
  const [rows, liveBytes] = await queryValue<[number, number]>(
    client,
    "SELECT ARRAY[sum(row_count), sum(live_bytes)]::float8[] FROM walle_packed WHERE day = ANY ($1) AND parent = 'points'::regclass",
    [days],
  );
  results.add(measure, 'live', liveBytes / rows);
  results.add(measure, 'packed', ((await storeBytes(client)) - before) / rows);
  return ms;
}

async function measureMemory({ client, url }: Entry, results: Results, rows: number): Promise<void> {
  const days = [
    { name: 'the usual day', devices: rows / 500, rows },
    { name: 'ten times the rows', devices: rows / 500, rows: rows * 10 },
    { name: 'three times the rows, all of one device', devices: 1, rows: rows * 3 },
  ];
  // Packing reads no index, and they would only slow the loading.
  await client.query('SELECT FROM walle_index_templates, walle_remove_index(suffix)');
  for (const [at, { name, ...size }] of days.entries()) {
    const day = -1 - at;
    await client.query('SELECT FROM walle_create_partition($1)', [isoDay(day)]);
    await loadFleet(client, { ...size, fromMs: dayMs(day), untilMs: dayMs(day + 1) });
    await withConnection({ connectionString: url }, async (fresh) => {
      const ms = await timed(() => fresh.query('SELECT walle_pack_partition($1)', [isoDay(day)]));
      const packed = await queryValue<string>(fresh, 'SELECT row_count FROM walle_packed WHERE day = $1', [
        isoDay(day),
      ]);
      if (Number(packed) !== size.rows) throw new Error(`${name} was not packed`);
      results.add(name, 'seconds', ms / 1000);
      results.add(name, 'peak memory, MB', await peakMegabytes(fresh));
    });
  }
}

export const pack: Suite = {
  name: 'pack',
  async run(arena, full) {
    const rows = full ? 1_000_000 : 200_000;
    const results = new Results(`A day of ${rows.toLocaleString('en')} generated rows, live and packed`, 'live');
    const further = new Results('That packed day in points and in a further table', 'points');
    await arena.with([WALLE], [-1, 0], async (entries) => {
      for (const { client } of entries) {
        // Made beforehand, so that COPY is not timed with the generator.
        const chunks = [...copyChunks(fleetRows({ devices: rows / 500, rows, fromMs: FROM, untilMs: UNTIL }))];
        const speed = 'seconds to COPY, or to pack and compare';
        results.add(
          speed,
          'live',
          (await timed(() => copyInto(client, `points (${FLEET_COLUMNS.join()})`, chunks))) / 1000,
        );
        await client.query('VACUUM ANALYZE points');
        await measureQueries(client, results, 'live');
        await packFurther(client);
        results.add(speed, 'packed', (await packAndWeigh(client, results, 'bytes a row', [isoDay(-1)])) / 1000);
        await measureFurther(client, further);
        await packOtherDays(client, full ? OTHER_DAYS : 30);
        await measureQueries(client, results, 'packed');

        if (!process.env.WALLE_AVL_DIR) continue;
        await client.query(`SELECT walle_create_partitions('2016-11-24', '2016-11-28')`);
        await loadAvl(client, process.env.WALLE_AVL_DIR, '2016-11');
        const days = [24, 25, 26, 27, 28].map((day) => `2016-11-${day}`);
        await packAndWeigh(client, results, 'bytes a row, real bus positions', days);
      }
    });
    const memory = new Results('Packing larger days');
    await arena.with([WALLE], [0, 1], async (entries) => {
      for (const entry of entries) await measureMemory(entry, memory, rows);
    });
    return [results, further, memory];
  },
};
