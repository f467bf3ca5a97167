import type { Client } from 'pg';
import { setClock } from '../dev/clock';
import { DAY_MS } from '../dev/fleet';
import type { WalleConfig } from '../src/config/schema';
import { queryColumn, queryValue } from '../src/db/query';
import { points } from '../src/definition/points';
import { columnSql } from '../src/generate/table';
import { installSchema } from '../src/install/install';

/** Days are counted from today, in UTC, because pg_partman and TimescaleDB read the real clock. */
export const TODAY_MS = Math.floor(Date.now() / DAY_MS) * DAY_MS;
export const dayMs = (day: number): number => TODAY_MS + day * DAY_MS;
export const isoDay = (day: number): string => new Date(dayMs(day)).toISOString().slice(0, 10);

/** One way to keep the table `points`. Each has a database to itself. */
export interface Contender {
  name: string;
  /** The extension that the server must have. */
  needs?: string;
  /** Makes the table with the days `first` through `last`. */
  setUp(client: Client, first: number, last: number): Promise<void>;
  createDay?(client: Client, day: number): Promise<unknown>;
  /** Expires `day`, which is the oldest. */
  expireDay(client: Client, day: number): Promise<unknown>;
  /** A query for the first millisecond of each day that exists, where those are no partitions of `points`. */
  dayStarts?: string;
  /** It makes a day when the first row comes, and not when it is set up or in a scheduled run. */
  createsOnInsert?: boolean;
  /** Switches retention on, and returns the statement of a scheduled run. */
  prepareMaintenance?(client: Client, keepDays: number, daysAhead: number): Promise<string>;
}

const PARTITION_STARTS = `SELECT substring(pg_get_expr(relpartbound, oid) FROM $$FROM \\('(\\d+)$$)
  FROM pg_class WHERE relispartition AND relkind = 'r'`;

export async function dayStartsOf(client: Client, { dayStarts = PARTITION_STARTS }: Contender): Promise<number[]> {
  return (await queryColumn<string | null>(client, dayStarts)).map(Number);
}

/** Each width by pg_partman 4's name for it, and its length for TimescaleDB, which has no months for a bigint key. */
export const WIDTHS = {
  '1 hour': { partman4: 'hourly', ms: DAY_MS / 24 },
  '1 day': { partman4: 'daily', ms: DAY_MS },
  '1 week': { partman4: 'weekly', ms: 7 * DAY_MS },
  '1 month': { partman4: 'monthly', ms: 30 * DAY_MS },
};
export type Width = keyof typeof WIDTHS;

const CREATE_TABLE = `CREATE EXTENSION IF NOT EXISTS postgis;
  CREATE TABLE points (${points.columns.map(columnSql).join(', ')}, PRIMARY KEY (id, timestamp))`;

/** The application's four indexes. */
function createIndexes(table: string): string {
  return `CREATE INDEX idx_${table}_timestamp ON ${table} (timestamp);
    CREATE INDEX idx_${table}_imei_ts ON ${table} (tracker_device_imei, timestamp);
    CREATE INDEX idx_${table}_imei_ts_trip ON ${table} (tracker_device_imei, timestamp, tracker_device_trip_id);
    CREATE INDEX idx_${table}_location ON ${table} USING gist (location)`;
}

/** Setting up thousands of days is quicker a hundred at a time. */
function* inBatches(first: number, last: number): Generator<string[]> {
  for (let day = first; day <= last; day += 100)
    yield Array.from({ length: Math.min(100, last - day + 1) }, (_, at) => isoDay(day + at));
}

function walle(name: string, config: WalleConfig): Contender {
  return {
    name,
    async setUp(client, first, last) {
      await installSchema(client, { ...config, daysAhead: last });
      // A long benchmark may run past midnight.
      await setClock(client, new Date(TODAY_MS + DAY_MS - 1).toISOString());
      for (const days of inBatches(first, -1))
        await client.query('SELECT FROM walle_create_partitions($1, $2)', [days[0], days.at(-1)]);
    },
    createDay: (client, day) => client.query(`SELECT * FROM walle_create_partition('${isoDay(day)}')`),
    expireDay: (client, day) =>
      client.query(`SELECT FROM walle_set_retention(${-day - 1}); SELECT FROM walle_enforce_retention()`),
    async prepareMaintenance(client, keepDays, daysAhead) {
      await client.query(`SELECT FROM walle_set_retention(${keepDays}), walle_configure(days_ahead => ${daysAhead})`);
      return 'CALL walle_run_maintenance()';
    },
  };
}

const applicationName = (day: number): string => `points_${isoDay(day).replaceAll('-', '')}`;

function createAsApplication(client: Client, day: number): Promise<unknown> {
  const name = applicationName(day);
  return client.query(
    `CREATE TABLE ${name} PARTITION OF points FOR VALUES FROM (${dayMs(day)}) TO (${dayMs(day + 1)}); ${createIndexes(name)}`,
  );
}

export const WALLE = walle('walle', {});
export const RANDOM_IDS = walle('walle, random ids', { ids: 'random' });
export const LEAN = walle('walle, lean', { indexProfile: 'lean' });
export const HOURS = walle('walle, hours', { width: '1 hour' });
export const MONTHS = walle('walle, months', { width: '1 month' });

export const walleBy = (width: Width): Contender => walle(WALLE.name, { width });

export const APPLICATION: Contender = {
  name: 'Walle',
  async setUp(client, first, last) {
    await client.query(`${CREATE_TABLE} PARTITION BY RANGE (timestamp)`);
    for (let day = first; day <= last; day++) await createAsApplication(client, day);
  },
  createDay: createAsApplication,
  expireDay: (client, day) => client.query(`DROP TABLE ${applicationName(day)}`),
};

function isPartman4(client: Client): Promise<boolean> {
  return queryValue(client, `SELECT extversion LIKE '4.%' FROM pg_extension WHERE extname = 'pg_partman'`);
}

const partmanOptions = new WeakMap<Client, string>();

function createAsPartman(client: Client, days: string[]): Promise<unknown> {
  return client.query(
    `SELECT partman.create_partition_time('public.points', $1::timestamptz[]${partmanOptions.get(client) ?? ''})`,
    [days],
  );
}

export const partmanBy = (width: Width): Contender => ({
  name: 'pg_partman',
  needs: 'pg_partman',
  async setUp(client, first, last) {
    await client.query(`${CREATE_TABLE} PARTITION BY RANGE (timestamp); ${createIndexes('points')};
      CREATE SCHEMA partman; CREATE EXTENSION pg_partman SCHEMA partman`);
    const isOld = await isPartman4(client);
    const interval = isOld
      ? `p_type => 'native', p_interval => '${WIDTHS[width].partman4}'`
      : `p_interval => '${width}'`;
    const ahead = Math.ceil((Math.max(1, last) * DAY_MS) / WIDTHS[width].ms);
    // Version 4 would analyze the whole table for each new day, which is not the work being compared.
    if (isOld) partmanOptions.set(client, ', p_analyze => false');
    await client.query(`SELECT partman.create_parent('public.points', 'timestamp', ${interval}, p_epoch => 'milliseconds',
      p_premake => ${ahead}, p_start_partition => '${isoDay(0)}')`);
    for (const days of inBatches(first, -1)) await createAsPartman(client, days);
  },
  createDay: (client, day) => createAsPartman(client, [isoDay(day)]),
  expireDay: (client, day) =>
    client.query(
      `SELECT partman.drop_partition_time('public.points', interval '${-day - 1} days', p_keep_table => false)`,
    ),
  async prepareMaintenance(client, keepDays, daysAhead) {
    await client.query(`UPDATE partman.part_config SET retention = '${keepDays + 1} days', retention_keep_table = false,
      premake = ${daysAhead}, infinite_time_partitions = true`);
    return 'SELECT partman.run_maintenance(p_analyze => false)';
  },
});
export const PARTMAN = partmanBy('1 day');

export const PLAIN: Contender = {
  name: 'unpartitioned',
  async setUp(client) {
    await client.query(`${CREATE_TABLE}; ${createIndexes('points')}`);
  },
  expireDay: (client, day) => client.query(`DELETE FROM points WHERE timestamp < ${dayMs(day + 1)}`),
};

export const timescaleBy = (width: Width): Contender => ({
  name: 'TimescaleDB',
  needs: 'timescaledb',
  async setUp(client) {
    await client.query('CREATE EXTENSION IF NOT EXISTS timescaledb');
    await client.query(`${CREATE_TABLE}; ${createIndexes('points')};
      SELECT create_hypertable('points', 'timestamp', chunk_time_interval => ${WIDTHS[width].ms}::bigint,
                               create_default_indexes => false);
      CREATE FUNCTION now_ms() RETURNS bigint LANGUAGE sql STABLE RETURN ${dayMs(1) - 1};
      SELECT set_integer_now_func('points', 'now_ms')`);
  },
  dayStarts: 'SELECT range_start_integer FROM timescaledb_information.chunks',
  createsOnInsert: true,
  createDay: (client, day) =>
    client.query(`INSERT INTO points (timestamp, tracker_device_imei, tracker_device_latitude, tracker_device_longitude)
                  VALUES (${dayMs(day)}, 0, 0, 0)`),
  expireDay: (client, day) => client.query(`SELECT drop_chunks('points', older_than => ${dayMs(day + 1)}::bigint)`),
  async prepareMaintenance(client, keepDays) {
    const job = await queryValue<number>(
      client,
      `SELECT job_id FROM alter_job(add_retention_policy('points', ${(keepDays + 1) * DAY_MS - 1}::bigint),
                                    scheduled => false)`,
    );
    return `CALL run_job(${job})`;
  },
});
export const TIMESCALE = timescaleBy('1 day');

/** A database with a plain table that `create` makes, and nothing else. */
export function plainTable(name: string, create: (client: Client) => Promise<void>): Contender {
  return { name, setUp: create, expireDay: () => Promise.reject(new Error('a plain table has no days')) };
}

/** walle and TimescaleDB, each before it has been given the same plain table. */
export function withPlainTable(create: (client: Client) => Promise<void>): Contender[] {
  const withExtension = (client: Client): Promise<void> =>
    client.query('CREATE EXTENSION timescaledb').then(() => create(client));
  return [plainTable(WALLE.name, create), { ...plainTable(TIMESCALE.name, withExtension), needs: TIMESCALE.needs }];
}

export const CONTENDERS = [WALLE, LEAN, APPLICATION, PARTMAN, PLAIN, TIMESCALE];
