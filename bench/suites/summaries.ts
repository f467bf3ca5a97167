import type { Client } from 'pg';
import { loadFleet } from '../../dev/fleet';
import { queryValue } from '../../src/db/query';
import { Agreement } from '../agreement';
import { sideBySide, type Entry } from '../arena';
import { TIMESCALE, WALLE, dayMs, isoDay } from '../contenders';
import { Results, serverTime, timed } from '../results';
import type { Suite } from '../suite';
import { SPEEDS, queryOf, summarize } from '../summarizing';

const SPEEDS_QUERY = queryOf(SPEEDS);

const OVER_SUMMARY = 'SELECT tracker_device_imei, sum(km) FROM points_daily GROUP BY 1';
const OVER_HISTORY = `SELECT tracker_device_imei, sum(meters) / 1000
  FROM (SELECT tracker_device_imei, ST_DistanceSphere(location, lag(location) OVER w) AS meters
        FROM walle_history(NULL, NULL) WINDOW w AS (PARTITION BY tracker_device_imei ORDER BY timestamp)) AS hops
  GROUP BY 1`;

const run = (client: Client): Promise<number> => timed(() => client.query('CALL walle_run_maintenance()'));

async function measureIdleRuns(client: Client, results: Results, column: string): Promise<void> {
  await run(client);
  for (let round = 0; round < 15; round++) results.add('an idle run, ms', column, await run(client));
}

async function measureYear(client: Client, results: Results, days: number): Promise<void> {
  await loadFleet(client, { devices: 20, rows: days * 2740, fromMs: dayMs(-days), untilMs: dayMs(0) });
  await client.query('VACUUM ANALYZE');
  await measureIdleRuns(client, results, 'without');
  await client.query(`SELECT walle_set_summary('points_daily')`);
  await measureIdleRuns(client, results, 'with');
  await client.query('VACUUM ANALYZE points_daily');
  for (let round = 0; round < 3; round++) {
    results.add(`distance by vehicle over ${days} days, ms`, 'without', await serverTime(client, OVER_HISTORY));
    results.add(`distance by vehicle over ${days} days, ms`, 'with', await serverTime(client, OVER_SUMMARY));
  }
  const bytes = `SELECT pg_total_relation_size('points_daily')::float8 / count(*) FROM points_daily`;
  results.add('bytes for a vehicle’s day of 137 fixes', 'with', await queryValue<number>(client, bytes));
}

/** Leaves walle with the summary `speeds`. */
async function summarizeDay(entries: Entry[], results: Results, rows: number): Promise<void> {
  await sideBySide(entries, async ({ client }) => {
    await loadFleet(client, { devices: rows / 500, rows, fromMs: dayMs(-1), untilMs: dayMs(0) });
    await client.query('VACUUM ANALYZE points');
  });
  const agreement = new Agreement();
  for (const entry of entries) {
    results.add('define it and compute the day', entry.name, await timed(() => summarize(entry, SPEEDS)));
    await agreement.check('speeds', entry, 'SELECT tracker_device_imei, fixes, top_speed FROM speeds');
  }
}

async function measureDay(client: Client, results: Results): Promise<void> {
  await client.query(`SELECT walle_set_summary('points_daily')`);
  const { rows: summaries } = await client.query<{ name: string; query: string }>('TABLE walle_summaries');
  const day = `SELECT * FROM points WHERE timestamp >= ${dayMs(-1)} AND timestamp < ${dayMs(0)}`;
  for (const { name, query } of summaries) {
    const bare = `WITH day_rows AS NOT MATERIALIZED (${day}) SELECT * FROM (${query}) AS bare`;
    const refresh = `SELECT walle_refresh_summary('${name}', '${isoDay(-1)}', '${isoDay(-1)}')`;
    for (let round = 0; round < 3; round++) {
      results.add(`a day of ${name}, ms`, 'without', await timed(() => client.query(bare)));
      results.add(`a day of ${name}, ms`, 'with', await timed(() => client.query(refresh)));
    }
  }
}

/** The rounds take turns. The summaries are off for those without. */
async function measureIngest(client: Client, results: Results, rows: number): Promise<void> {
  for (let round = 0; round < 3; round++) {
    for (const column of ['with', 'without']) {
      await client.query(`SELECT walle_set_summary('speeds', $1)`, [SPEEDS_QUERY]);
      if (column === 'without') await client.query('SELECT walle_remove_summary(name) FROM walle_summaries');
      await client.query(`TRUNCATE points_${isoDay(0).replaceAll('-', '')}`);
      const ms = await timed(() => loadFleet(client, { devices: 200, rows, fromMs: dayMs(0), untilMs: dayMs(1) }));
      results.add('rows loaded a second', column, (1000 * rows) / ms);
    }
  }
}

export const summaries: Suite = {
  name: 'summaries',
  async run(arena, full) {
    const results = new Results('Without and with summaries', 'without');
    const days = full ? 365 : 15;
    await arena.with([WALLE], [-days, 7], async (entries) => {
      for (const { client } of entries) await measureYear(client, results, days);
    });
    const rows = full ? 1_000_000 : 50_000;
    const beside = new Results(`A summary by device of ${rows.toLocaleString('en')} rows, in ms`, TIMESCALE.name);
    await arena.with([WALLE, TIMESCALE], [-1, 7], async (entries) => {
      await summarizeDay(entries, beside, rows);
      for (const { client } of entries.filter(({ contender }) => contender === WALLE)) {
        await measureDay(client, results);
        await measureIngest(client, results, full ? 50_000 : 5000);
      }
    });
    return [results, beside];
  },
};
