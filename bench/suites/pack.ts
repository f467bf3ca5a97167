import type { Client } from 'pg';
import { loadAvl } from '../../dev/avl';
import { DAY_MS, FIRST_IMEI, copyChunks, copyInto, fleetRows, loadFleet, FLEET_COLUMNS } from '../../dev/fleet';
import { withConnection } from '../../src/db/connect';
import { queryValue } from '../../src/db/query';
import { Agreement } from '../agreement';
import { sideBySide, type Entry } from '../arena';
import { TIMESCALE, WALLE, dayMs, isoDay } from '../contenders';
import { WALLE_PACKER, packerOf, tableRows, type RowSource } from '../packing';
import { Results, peakMegabytes, serverTime, timed } from '../results';
import type { Suite } from '../suite';

const [FROM, UNTIL] = [dayMs(-1), dayMs(0)];
const NOON = (FROM + UNTIL) / 2;
const OTHER_DAYS = 1825;
const REAL_DAYS = [24, 25, 26, 27, 28].map((day) => (Date.parse(`2016-11-${day}`) - dayMs(0)) / DAY_MS);
const THREE = ['tracker_device_imei', 'tracker_device_speed_kh', 'tracker_device_battery'] as const;

const fromNow = (ms: number): string => `walle_ms(date_trunc('day', now()) + interval '${ms - UNTIL} ms')`;

/** TimescaleDB's database gets a function like walle's, so that both are asked the same. */
const CREATE_WALLE_MS = `CREATE FUNCTION walle_ms(moment timestamptz) RETURNS bigint LANGUAGE sql IMMUTABLE
  RETURN floor(extract(epoch FROM moment AT TIME ZONE 'UTC') * 1000)`;

/** Which ten rows come is left open, so only their number can be compared. */
const ANY_TEN = 'LIMIT 10 of everything, ms';

const QUERIES: Record<string, (rows: RowSource, columns: string) => string> = {
  'one device’s day, ms': (rows, columns) => `SELECT ${columns} FROM ${rows(FROM, UNTIL, FIRST_IMEI + 7)}`,
  'the same with bounds written with now(), ms': (rows, columns) =>
    `SELECT ${columns} FROM ${rows(fromNow(FROM), fromNow(UNTIL), FIRST_IMEI + 7)}`,
  'summary of three columns, ms': (rows) =>
    `SELECT ${THREE[0]}, count(*), max(${THREE[1]}), avg(${THREE[2]}) FROM ${rows(FROM, UNTIL)} GROUP BY 1`,
  [ANY_TEN]: (rows, columns) => `SELECT ${columns} FROM ${rows(null, null)} LIMIT 10`,
  'the newest row of 500 devices, by a lateral join, ms': (rows) =>
    `SELECT * FROM generate_series(${FIRST_IMEI}, ${FIRST_IMEI + 499}) AS d,
       LATERAL (SELECT timestamp, ${THREE[1]} FROM ${rows(FROM, UNTIL, 'd')} ORDER BY timestamp DESC LIMIT 1) AS newest`,
  'ten minutes of the fleet, ms': (rows, columns) => `SELECT ${columns} FROM ${rows(NOON, NOON + 600_000)}`,
};

async function roundsFor(client: Client, sql: string): Promise<number> {
  return (await serverTime(client, sql)) < 100 ? 21 : 5;
}

type State = 'live' | 'packed';

const columnOf = ({ contender, name }: Entry, state: State): string =>
  contender === WALLE ? state : `${name}, ${state}`;

async function measureQueries(entry: Entry, results: Results, state: State, agreement: Agreement): Promise<void> {
  const rows = state === 'live' ? tableRows : packerOf(entry.contender).rows;
  const column = columnOf(entry, state);
  for (const [measure, query] of Object.entries(QUERIES)) {
    const compared = query(rows, measure === ANY_TEN ? '1' : FLEET_COLUMNS.join());
    await agreement.check(measure, { ...entry, name: column }, compared);
    const sql = query(rows, '*');
    const rounds = await roundsFor(entry.client, sql);
    for (let round = 0; round < rounds; round++) results.add(measure, column, await serverTime(entry.client, sql));
  }
}

async function measureFurther(client: Client, results: Results): Promise<void> {
  for (const [measure, query] of Object.entries(QUERIES)) {
    const packed = query(WALLE_PACKER.rows, '*');
    const sql = packed.replace('walle_history(', 'walle_history_of(NULL::further, ');
    const rounds = await roundsFor(client, sql);
    for (let round = 0; round < rounds; round++) {
      results.add(measure, 'points', await serverTime(client, packed));
      results.add(measure, 'a further table', await serverTime(client, sql));
    }
  }
}

/** It is read only once it is packed, so indexes would only slow the loading. */
async function packFurther(client: Client): Promise<void> {
  await client.query(`CREATE TABLE further (LIKE points INCLUDING ALL EXCLUDING INDEXES) PARTITION BY RANGE (timestamp);
    SELECT walle_manage('further', device_column => 'tracker_device_imei');
    SELECT walle_create_partition('${isoDay(-1)}', 'further'); INSERT INTO further TABLE points;
    SELECT walle_pack_partition('${isoDay(-1)}', 'further'); ANALYZE further_packed`);
}

/** The days before the day. Twenty devices report on each, so that making them takes a minute and not hours. */
async function packOtherDays({ client, contender }: Entry, days: number): Promise<void> {
  for (let day = -1 - days; day < -1; day++) {
    if (!contender.createsOnInsert) await contender.createDay?.(client, day);
    await loadFleet(client, { devices: 20, rows: 200, fromMs: dayMs(day), untilMs: dayMs(day + 1) });
    await packerOf(contender).pack(client, day);
  }
  await client.query('VACUUM ANALYZE');
}

/** Packs these days, which follow each other, and returns the milliseconds that it took. */
async function packAndWeigh(entry: Entry, results: Results, measure: string, days: number[]): Promise<number> {
  const [{ client }, packer] = [entry, packerOf(entry.contender)];
  const [rows, liveBytes] = await queryValue<[number, number]>(
    client,
    `SELECT ARRAY[sum(rows), sum(pg_total_relation_size(tableoid))]::float8[]
     FROM (SELECT tableoid, count(*) AS rows FROM points WHERE timestamp >= $1 AND timestamp < $2 GROUP BY 1) AS days`,
    [dayMs(Math.min(...days)), dayMs(Math.max(...days) + 1)],
  );
  const before = await packer.bytes(client);
  const ms = await timed(async () => {
    for (const day of days) await packer.pack(client, day);
  });
  if (entry.contender === WALLE) await client.query('VACUUM ANALYZE points_packed');
  results.add(measure, columnOf(entry, 'live'), liveBytes / rows);
  results.add(measure, columnOf(entry, 'packed'), ((await packer.bytes(client)) - before) / rows);
  return ms;
}

async function loadAndPack(entry: Entry, results: Results, chunks: string[], agreement: Agreement): Promise<void> {
  const { client, contender } = entry;
  const speed = 'seconds to COPY, or to pack and compare';
  await client.query('CHECKPOINT');
  const copyMs = await timed(() => copyInto(client, `points (${FLEET_COLUMNS.join()})`, chunks));
  results.add(speed, columnOf(entry, 'live'), copyMs / 1000);
  await client.query('VACUUM ANALYZE points');
  if (contender !== WALLE) await client.query(CREATE_WALLE_MS);
  await measureQueries(entry, results, 'live', agreement);
  if (contender === WALLE) await packFurther(client);
  await packerOf(contender).prepare?.(client);
  results.add(speed, columnOf(entry, 'packed'), (await packAndWeigh(entry, results, 'bytes a row', [-1])) / 1000);
}

async function packRealDays(entry: Entry, results: Results, folder: string): Promise<void> {
  const { client, contender } = entry;
  if (!contender.createsOnInsert) for (const day of REAL_DAYS) await contender.createDay?.(client, day);
  await loadAvl(client, folder, '2016-11');
  await packAndWeigh(entry, results, 'bytes a row, real bus positions', REAL_DAYS);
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
    const rows = full ? 1_000_000 : 50_000;
    const otherDays = full ? OTHER_DAYS : 10;
    const results = new Results(
      `A day of ${rows.toLocaleString('en')} generated rows, live, and packed beside ${otherDays} small packed days`,
      'live',
    );
    const further = new Results('That packed day in points and in a further table', 'points');
    await arena.with([WALLE, TIMESCALE], [-1, 0], async (entries) => {
      // Made beforehand, so that COPY is not timed with the generator.
      const chunks = [...copyChunks(fleetRows({ devices: rows / 500, rows, fromMs: FROM, untilMs: UNTIL }))];
      const agreement = new Agreement();
      for (const entry of entries) {
        await loadAndPack(entry, results, chunks, agreement);
        if (entry.contender === WALLE) await measureFurther(entry.client, further);
      }
      await sideBySide(entries, (entry) => packOtherDays(entry, otherDays));
      for (const entry of entries) {
        await measureQueries(entry, results, 'packed', agreement);
        if (process.env.WALLE_AVL_DIR) await packRealDays(entry, results, process.env.WALLE_AVL_DIR);
      }
    });
    const memory = new Results('Packing larger days');
    await arena.with([WALLE], [0, 1], async (entries) => {
      for (const entry of entries) await measureMemory(entry, memory, rows);
    });
    return [results, further, memory];
  },
};
