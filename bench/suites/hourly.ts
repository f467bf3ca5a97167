import type { Client } from 'pg';
import { Agreement } from '../agreement';
import type { Entry } from '../arena';
import { TIMESCALE, isoDay, withPlainTable } from '../contenders';
import { convertTable, makeHypertable, splitTable } from '../partitioning';
import { READINGS, createReadings, midnight } from '../readings';
import { Results, interleaved, serverTime, timed } from '../results';
import type { Suite } from '../suite';

const DEVICES = 50;
const [FROM_TABLE, FROM_FUNCTION] = ['walle, from the table', 'walle_summary'];

/** What each summary has besides the hour. */
const SUMMARIES = {
  by_device: { columns: 'device_id, count(*) AS readings', groups: '1, 2' },
  by_hour: { columns: 'count(*) AS readings', groups: '1' },
};
type Name = keyof typeof SUMMARIES;

const READS: [string, Name, (from: string) => string][] = [
  ['all rows of a summary by hour and device', 'by_device', (from) => `SELECT hour, device_id, readings FROM ${from}`],
  ['their sums by hour', 'by_device', (from) => `SELECT hour, sum(readings) FROM ${from} GROUP BY 1`],
  ['all rows of a summary by hour', 'by_hour', (from) => `SELECT hour, readings FROM ${from}`],
];

interface Keeper {
  partition(client: Client): Promise<unknown>;
  define(client: Client, name: Name): Promise<unknown>;
  /** Computes whatever is due before today. */
  refresh(client: Client, name: Name): Promise<unknown>;
  /** SQL for a FROM list, by the name of each way to read. */
  sources(name: Name): Record<string, string>;
}

const BY_WALLE: Keeper = {
  partition: (client) => convertTable(client, READINGS).then(() => splitTable(client, READINGS)),
  define: (client, name) =>
    client.query('SELECT FROM walle_set_summary($1, $2)', [
      name,
      `SELECT date_trunc('hour', at) AS hour, ${SUMMARIES[name].columns} FROM day_rows GROUP BY ${SUMMARIES[name].groups}`,
    ]),
  refresh: (client, name) => client.query('SELECT FROM walle_refresh_summary($1)', [name]),
  sources: (name) => ({
    [FROM_TABLE]: name,
    [FROM_FUNCTION]: `walle_summary(NULL::${name}, NULL, '${isoDay(-1)}')`,
  }),
};

/** Its real-time aggregates, like walle_summary, add the rows that are newer than the last refresh. */
const BY_TIMESCALE: Keeper = {
  partition: (client) => makeHypertable(client, READINGS),
  define: (client, name) =>
    client.query(`CREATE MATERIALIZED VIEW ${name} WITH (timescaledb.continuous, timescaledb.materialized_only = false)
      AS SELECT time_bucket('1 hour', at) AS hour, ${SUMMARIES[name].columns} FROM readings
      GROUP BY ${SUMMARIES[name].groups} WITH NO DATA`),
  refresh: (client, name) => client.query(`CALL refresh_continuous_aggregate('${name}', NULL, ${midnight(0)})`),
  sources: (name) => ({ [TIMESCALE.name]: name }),
};

const keeperOf = ({ name }: Entry): Keeper => (name === TIMESCALE.name ? BY_TIMESCALE : BY_WALLE);

async function compute(entries: Entry[], results: Results): Promise<void> {
  for (const entry of entries) {
    const [{ client }, keeper] = [entry, keeperOf(entry)];
    await keeper.partition(client);
    await client.query('VACUUM ANALYZE readings');
    for (const name of Object.keys(SUMMARIES) as Name[]) {
      const ms = await timed(() => keeper.define(client, name).then(() => keeper.refresh(client, name)));
      results.add(name === 'by_hour' ? 'by hour' : 'by hour and device', entry.name, ms);
    }
    await client.query('VACUUM ANALYZE');
  }
}

async function read(entries: Entry[], results: Results): Promise<void> {
  const agreement = new Agreement();
  for (const [label, summary, sqlFrom] of READS) {
    const ways = entries.flatMap((entry) =>
      Object.entries(keeperOf(entry).sources(summary)).map(([name, from]) => ({ ...entry, name, sql: sqlFrom(from) })),
    );
    let rows = 0;
    for (const way of ways) rows = await agreement.check(label, way, way.sql);
    for (const [{ client, name, sql }] of interleaved(ways, 7))
      results.add(`${label} (${rows.toLocaleString('en')})`, name, await serverTime(client, sql));
  }
}

/** Summaries by the hour over a year of daily partitions, beside continuous aggregates. */
export const hourly: Suite = {
  name: 'hourly',
  async run(arena, full) {
    const [rows, days] = full ? [1_000_000, 365] : [50_000, 18];
    const size = `${rows.toLocaleString('en')} narrow rows over ${days} days`;
    const computing = new Results(`Computing a summary of ${size}, in ms; ratios to TimescaleDB`, TIMESCALE.name);
    const reading = new Results('Reading those summaries, with today left out and no day due, in ms', FROM_TABLE);
    const contenders = withPlainTable((client) => createReadings(client, rows, days, DEVICES));
    await arena.with(contenders, [0, 0], async (entries) => {
      await compute(entries, computing);
      await read(entries, reading);
    });
    return [computing, reading];
  },
};
