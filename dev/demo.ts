import type { Client } from 'pg';
import { formatAmount, formatTable, say } from '../src/cli/output';
import { formatPacked } from '../src/cli/packed-view';
import { withConnection } from '../src/db/connect';
import { queryValue } from '../src/db/query';
import { explain } from '../src/explain';
import { describeScan } from '../src/explain/matchers';
import { install } from '../src/install/install';
import { listPacked } from '../src/watch/packed';
import { ensureDemoServer } from './demo-server';
import { CITY, DAY_MS, FIRST_IMEI, loadFleet, tripId } from './fleet';
import { typicalQueries } from './queries';
import { runMain } from './run-main';
import { urlWith } from './server/cluster';

const DATABASE = 'fleet';
const DAYS = 3;

async function loadOnce(client: Client): Promise<void> {
  if (await queryValue<boolean>(client, 'SELECT EXISTS (SELECT FROM points)')) return;
  say(`Loading 120,000 positions of 200 generated vehicles over the last ${DAYS} days.`);
  const untilMs = Date.now();
  const fromMs = (Math.floor(untilMs / DAY_MS) - DAYS) * DAY_MS;
  await client.query(`SELECT walle_create_partitions((walle_time($1) AT TIME ZONE 'UTC')::date, current_date)`, [
    fromMs,
  ]);
  await loadFleet(client, { devices: 200, rows: 120_000, fromMs, untilMs });
  await client.query('VACUUM ANALYZE points');
}

/** The oldest day, unless an earlier start has packed one. */
async function packOnce(client: Client): Promise<void> {
  await client.query(`SELECT walle_pack_partition(min(day)) FROM walle_partitions
                      HAVING min(day) < (now() AT TIME ZONE 'UTC')::date AND NOT EXISTS (SELECT FROM walle_packed)`);
}

async function showPacked(client: Client): Promise<void> {
  const days = await listPacked(client);
  if (days[0] === undefined) return;
  say(formatPacked({ table: 'points', isInstalled: true }, days, false).join('\n'));
  const fromMs = Date.parse(days[0].day);
  const sql = `SELECT * FROM walle_history(${fromMs}, ${fromMs + DAY_MS}, ${FIRST_IMEI})`;
  say(`  ${sql}\n  returns ${formatAmount((await client.query(sql)).rowCount, 'row')} of one vehicle.`);
}

async function showSummary(client: Client): Promise<void> {
  await client.query(
    `SELECT FROM walle_set_summary('points_daily'); SELECT FROM walle_refresh_summary('points_daily')`,
  );
  const sql = 'SELECT day::text, count(*) AS vehicles, round(sum(km)) AS km FROM points_daily GROUP BY 1 ORDER BY 1';
  const { rows } = await client.query<string[]>({ text: sql, rowMode: 'array' });
  say(`\nThe summary points_daily stays after the rows have gone:\n  ${sql}`);
  say(formatTable(['day', 'vehicles', 'km'], rows, ['left', 'right', 'right']));
}

async function showPartitions(client: Client): Promise<void> {
  const { rows } = await client.query<string[]>({
    text: 'SELECT partition_name, kind, row_estimate::text, total_size FROM walle_partitions',
    rowMode: 'array',
  });
  say(`\n${formatTable(['partition', 'kind', 'rows', 'size'], rows, ['left', 'left', 'right', 'right'])}`);
}

async function showPlans(client: Client): Promise<void> {
  const fromMs = Number(await queryValue(client, 'SELECT min(timestamp) FROM points')) + DAY_MS / 2;
  const values = { ...CITY, fromMs, toMs: fromMs + 600_000, imei: FIRST_IMEI, trip: tripId(0, fromMs) };
  for (const { name, sql } of typicalQueries(values)) {
    const { scans, tables } = await explain(client, sql);
    say(`\n${name}: ${sql}`);
    say(`  reads ${tables[0]?.partitionsRead ?? 0} of ${tables[0]?.partitionsTotal ?? 0} partitions; those with rows:`);
    for (const scan of scans.filter(({ isTiny }) => !isTiny)) say(`  ${describeScan(scan)}`);
  }
}

runMain(async () => {
  const server = await ensureDemoServer();
  await withConnection({ connectionString: server }, async (admin) => {
    const exists = await queryValue<boolean>(admin, 'SELECT EXISTS (SELECT FROM pg_database WHERE datname = $1)', [
      DATABASE,
    ]);
    if (!exists) await admin.query(`CREATE DATABASE ${DATABASE}`);
  });
  const url = urlWith(server, { database: DATABASE });
  say(`Installing walle in database ${DATABASE} of a private server.`);
  const { jobs } = await install({ connection: { connectionString: url } });
  await withConnection({ connectionString: url }, async (client) => {
    await loadOnce(client);
    await packOnce(client);
    await showPartitions(client);
    await showPacked(client);
    await showSummary(client);
    say(
      `\n${formatTable(
        ['pg_cron job', 'schedule'],
        jobs.map((job) => [job.jobname, job.schedule]),
      )}`,
    );
    await showPlans(client);
  });
  say(`\nThe server keeps running, and makes its own partitions. Go on with:\n  psql ${url}`);
  say('Stop it and delete its data with:\n  npm stop');
});
