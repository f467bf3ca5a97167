import type { Client } from 'pg';
import { FIRST_IMEI, FLEET_COLUMNS, copyChunks, copyInto, fleetRows, loadFleet } from '../../dev/fleet';
import { queryValue } from '../../src/db/query';
import type { Arena, Entry } from '../arena';
import {
  APPLICATION,
  HOURS,
  MONTHS,
  PARTMAN,
  TIMESCALE,
  WALLE,
  WIDTHS,
  dayMs,
  partmanBy,
  timescaleBy,
  walleBy,
  type Width,
} from '../contenders';
import { Results, interleaved, serverTime, timed } from '../results';
import type { Suite } from '../suite';

const HOUR_MS = 3_600_000;
const ROWS_A_DEVICE = 480;
const FIVE_YEARS = 1826;
const WAL = `pg_current_wal_lsn() - '0/0'`;
const CATALOG = `(SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relnamespace = 'pg_catalog'::regnamespace
  AND relkind = 'r' AND NOT relisshared)`;

const number = (client: Client, sql: string): Promise<number> => queryValue(client, `SELECT (${sql})::float8`);

/** Today's rows as COPY text, hour by hour. They are generated beforehand, so that the generator is not timed. */
function hoursOf(devices: number): Buffer[][] {
  return Array.from({ length: 24 }, (_, hour) => {
    const fromMs = dayMs(0) + hour * HOUR_MS;
    const fleet = { devices, rows: (devices * ROWS_A_DEVICE) / 24, fromMs, untilMs: fromMs + HOUR_MS, seed: hour + 1 };
    return Array.from(copyChunks(fleetRows(fleet)), (chunk) => Buffer.from(chunk));
  });
}

async function copyHours(client: Client, hours: Buffer[][]): Promise<void> {
  for (const chunks of hours) await copyInto(client, `points (${FLEET_COLUMNS.join()})`, chunks);
}

/** Rows that fell into one default partition would make any width look like another. */
async function expectSpread({ client, name }: Entry, width: Width, rows: number): Promise<void> {
  const [stored, tables] = await queryValue<[number, number]>(
    client,
    `SELECT ARRAY[sum(rows), count(*)]::integer[]
     FROM (SELECT tableoid, count(*) AS rows FROM points GROUP BY 1) AS tables
     WHERE tableoid::regclass::text <> 'points_default'`,
  );
  if (stored !== rows || tables !== (width === '1 hour' ? 24 : 1))
    throw new Error(`${name} by ${width} has ${stored} of ${rows} rows, in ${tables} partitions`);
}

/** The contenders take turns by four hours of the day. The application has only days, whatever the others have. */
async function eachWidth(arena: Arena, devices: number): Promise<Results> {
  const rows = devices * ROWS_A_DEVICE;
  const results = new Results(
    `COPY of a day of ${rows.toLocaleString('en')} rows at each width, in rows/s; ratios to the application’s days`,
    APPLICATION.name,
  );
  const hours = hoursOf(devices);
  for (const width of Object.keys(WIDTHS) as Width[]) {
    await arena.with([walleBy(width), APPLICATION, partmanBy(width), timescaleBy(width)], [0, 1], async (entries) => {
      for (const [{ client, name }, round] of interleaved(entries, 6)) {
        const ms = await timed(() => copyHours(client, hours.slice(4 * round, 4 * round + 4)));
        results.add(width, name, (1000 * rows) / 6 / ms);
      }
      for (const entry of entries) await expectSpread(entry, entry.contender === APPLICATION ? '1 day' : width, rows);
    });
  }
  return results;
}

/** Each contender loads its whole day alone, so that none evicts another's indexes from memory. */
async function largeFleet(entries: Entry[], devices: number): Promise<Results> {
  const rows = devices * ROWS_A_DEVICE;
  const results = new Results(
    `One day of ${rows.toLocaleString('en')} rows; ratios to the application`,
    APPLICATION.name,
  );
  const hours = hoursOf(devices);
  for (const { client, name } of entries) {
    await client.query('CHECKPOINT');
    const walBefore = await number(client, WAL);
    const ms = await timed(() => copyHours(client, hours));
    results.add('COPY, rows/s', name, (1000 * rows) / ms);
    results.add('WAL, bytes a row', name, ((await number(client, WAL)) - walBefore) / rows);
    await client.query('VACUUM ANALYZE points');
  }
  for (const [{ client, name }, round] of interleaved(entries, 25)) {
    const sql = `SELECT * FROM points WHERE timestamp >= ${dayMs(0)} AND timestamp < ${dayMs(1)}
                 AND tracker_device_imei = ${FIRST_IMEI + round * 7}`;
    results.add('one device’s day, ms', name, await serverTime(client, sql));
  }
  return results;
}

async function planningTime(client: Client): Promise<number> {
  const [plan] = await queryValue<[{ 'Planning Time': number }]>(
    client,
    `EXPLAIN (SUMMARY, FORMAT JSON) SELECT * FROM points WHERE tracker_device_imei = ${FIRST_IMEI}`,
  );
  return plan['Planning Time'];
}

/** The catalog is what the partitions add to that of a table with one day. */
async function smallFleet({ client, name, contender }: Entry, days: number, results: Results): Promise<void> {
  const before = await number(client, CATALOG);
  for (let day = -days; day < 0; day++) await contender.createDay?.(client, day);
  await loadFleet(client, { devices: 3, rows: days * 144, fromMs: dayMs(-days), untilMs: dayMs(0) });
  results.add(
    'partitions',
    name,
    await number(client, `SELECT count(*) FROM pg_inherits WHERE inhparent = 'points'::regclass`),
  );
  results.add('catalog, MB', name, ((await number(client, CATALOG)) - before) / 2 ** 20);
  // Where this overflows the lock table, the query cannot be planned at all.
  for (let round = 0; round < 7; round++)
    results.add('planning an unbounded query, ms', name, await planningTime(client).catch(() => Infinity));
}

export const widths: Suite = {
  name: 'widths',
  async run(arena, full) {
    const all = [await eachWidth(arena, full ? 250 : 12)];
    await arena.with([WALLE, HOURS, APPLICATION, PARTMAN, TIMESCALE], [0, 1], async (entries) => {
      all.push(await largeFleet(entries, full ? 4000 : 200));
    });
    const days = full ? FIVE_YEARS : 100;
    const results = new Results(
      `Three vehicles over ${days.toLocaleString('en')} days; ratios to the application`,
      APPLICATION.name,
    );
    await arena.with([APPLICATION, MONTHS], [0, 1], async (entries) => {
      for (const entry of entries) await smallFleet(entry, days, results);
    });
    return [...all, results];
  },
};

/** A day whose indexes are many times the server's buffers. At the full size it takes over twenty minutes. */
export const hugeDay: Suite = {
  name: 'huge-day',
  async run(arena, full) {
    const all: Results[] = [];
    await arena.with([APPLICATION, HOURS], [0, 1], async (entries) => {
      all.push(await largeFleet(entries, full ? 20_000 : 200));
    });
    return all;
  },
};
