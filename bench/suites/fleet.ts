import type { Client } from 'pg';
import { CITY, FIRST_IMEI, FLEET_COLUMNS, copyChunks, copyInto, fleetRows, tripId, type Fleet } from '../../dev/fleet';
import { typicalQueries } from '../../dev/queries';
import { queryValue } from '../../src/db/query';
import { open, type Entry } from '../arena';
import { APPLICATION, CONTENDERS, PLAIN, RANDOM_IDS, TODAY_MS, WALLE, dayMs } from '../contenders';
import { Results, interleaved, rotated, serverTime, timed } from '../results';
import { sizing } from '../sizing';
import type { Suite } from '../suite';

const DAYS = 10;
const BATCH_ROWS = 500;
const TARGET = `points (${FLEET_COLUMNS.join(', ')})`;
export const COPY_RATE = 'COPY, rows/s';
export const RADIUS = 'radius, today';

function insertBatches(fleet: Fleet): string[] {
  const tuples = Array.from(fleetRows(fleet), (row) => `('${row.join(`','`)}')`);
  return Array.from({ length: Math.ceil(tuples.length / BATCH_ROWS) }, (_, at) => {
    return `INSERT INTO ${TARGET} VALUES ${tuples.slice(at * BATCH_ROWS, (at + 1) * BATCH_ROWS).join(',')}`;
  });
}

async function insertFromTwoClients(url: string, batches: string[]): Promise<void> {
  const queue = batches.values();
  const drain = async (client: Client): Promise<void> => {
    for (const batch of queue) await client.query(batch);
    await client.end();
  };
  await Promise.all([open(url).then(drain), open(url).then(drain)]);
}

/** The rows are generated beforehand, so that the client takes little of the machine. */
function loaderFor(fleet: Fleet, byCopy: boolean): (entry: Entry) => Promise<void> {
  if (byCopy) {
    const chunks = Array.from(copyChunks(fleetRows(fleet)), (chunk) => Buffer.from(chunk));
    return ({ client }) => copyInto(client, TARGET, chunks);
  }
  const batches = insertBatches(fleet);
  return ({ url }) => insertFromTwoClients(url, batches);
}

function tableOfDay(client: Client, day: number): Promise<string> {
  return queryValue(
    client,
    `SELECT tableoid::regclass::text FROM points WHERE timestamp >= ${dayMs(day)} ORDER BY timestamp LIMIT 1`,
  );
}

const number = async (client: Client, sql: string): Promise<number> =>
  Number(await queryValue(client, `SELECT ${sql}`));

/** One day is one round. Each load starts after a checkpoint, and is vacuumed so that autovacuum stays out of the next. */
async function ingest(entries: Entry[], rows: number): Promise<Results> {
  const results = new Results(
    `Ingest of ${DAYS} days of ${rows.toLocaleString('en')} rows; ratios to the application`,
    APPLICATION.name,
  );
  for (let day = 1 - DAYS; day <= 0; day++) {
    const byCopy = day % 2 !== 0;
    const load = loaderFor(
      { devices: 2000, rows, fromMs: dayMs(day), untilMs: dayMs(day + 1), seed: day + DAYS },
      byCopy,
    );
    for (const entry of rotated(entries, day + DAYS - 1)) {
      const { client, name } = entry;
      const [wal, disk] = [`pg_current_wal_lsn() - '0/0'`, 'pg_database_size(current_database())'];
      await client.query('CHECKPOINT');
      const [walBefore, diskBefore] = [await number(client, wal), await number(client, disk)];
      results.add(
        byCopy ? COPY_RATE : 'inserts from 2 clients, rows/s',
        name,
        (1000 * rows) / (await timed(() => load(entry))),
      );
      results.add('WAL, bytes/row', name, ((await number(client, wal)) - walBefore) / rows);
      results.add('disk, bytes/row', name, ((await number(client, disk)) - diskBefore) / rows);
      await client.query(`VACUUM ANALYZE ${await tableOfDay(client, day)}`);
    }
  }
  return results;
}

function queriesFor(round: number): Record<string, string> {
  const [device, fromMs] = [round * 37, TODAY_MS + (round + 1) * 1_800_000];
  const place = { longitude: CITY.longitude + round / 100, latitude: CITY.latitude };
  const values = { ...place, fromMs, toMs: fromMs + 600_000, imei: FIRST_IMEI + device, trip: tripId(device, fromMs) };
  const [range = '', oneDevice = '', oneTrip = '', radius = ''] = typicalQueries(values).map(({ sql }) => sql);
  const since = (day: number): string => `timestamp BETWEEN ${dayMs(day)} AND ${dayMs(1) - 1}`;
  const today = (sql: string): string => sql.replace('WHERE', `WHERE ${since(0)} AND`);
  const summary = 'SELECT count(*), avg(tracker_device_speed_kh) FROM points WHERE';
  return {
    '10 minutes': range,
    'one device, all days': oneDevice,
    'one trip, all days': oneTrip,
    'one device, today': today(oneDevice),
    [RADIUS]: today(radius),
    'summary of today': `${summary} ${since(0)}`,
    'summary of 7 days': `${summary} ${since(-6)}`,
  };
}

async function query(entries: Entry[]): Promise<Results> {
  const results = new Results('Queries, in ms; ratios to walle', WALLE.name);
  for (const { client } of entries) await client.query('ANALYZE points');
  for (const measure of Object.keys(queriesFor(0))) {
    const isHeavy = measure === RADIUS || measure.startsWith('summary');
    for (const [{ client, name }, round] of interleaved(entries, isHeavy ? 5 : 25)) {
      const sql = queriesFor(round)[measure] ?? '';
      if (round === 0 || !isHeavy) await serverTime(client, sql);
      results.add(measure, name, await serverTime(client, sql));
    }
  }
  return results;
}

async function tend(entries: Entry[]): Promise<Results> {
  const results = new Results('Upkeep of the loaded table, in ms; ratios to walle', WALLE.name);
  for (const [{ client, contender, name }, round] of interleaved(entries, 3)) {
    await client.query(
      `UPDATE points SET tracker_device_trip_id = ${round} WHERE timestamp BETWEEN ${TODAY_MS} AND ${TODAY_MS + 3_600_000}`,
    );
    const today = await tableOfDay(client, 0);
    results.add('vacuum after updating an hour', name, await timed(() => client.query(`VACUUM ${today}`)));
    results.add('remove the oldest day', name, await timed(() => contender.expireDay(client, round + 1 - DAYS)));
    if (contender === PLAIN) results.add('vacuum after that', name, await timed(() => client.query('VACUUM points')));
  }
  for (const [{ client, contender, name }, round] of interleaved(
    entries.filter(({ contender }) => contender !== PLAIN),
    9,
  )) {
    results.add('create a day', name, await timed(async () => contender.createDay?.(client, round + 2)));
  }
  return results;
}

export const fleet: Suite = {
  name: 'fleet',
  async run(arena, full) {
    const all: Results[] = [];
    await arena.with(CONTENDERS.toSpliced(2, 0, RANDOM_IDS), [1 - DAYS, 1], async (entries) => {
      const loaded = await ingest(entries, full ? 1_000_000 : 10_000);
      const compared = entries.filter(({ contender }) => contender !== RANDOM_IDS);
      all.push(loaded, await query(compared), await tend(compared), sizing(loaded, COPY_RATE));
    });
    return all;
  },
};
