import { writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { Command, Option } from 'commander';
import { runMain } from '../dev/run-main';
import { Cluster } from '../dev/server/cluster';
import { ensureBinaries } from '../dev/server/packages';
import { withConnection } from '../src/db/connect';
import { queryColumn, queryValue } from '../src/db/query';
import { Arena } from './arena';
import { drawChart } from './chart';
import type { Results } from './results';
import { answers } from './suites/answers';
import { archive } from './suites/archive';
import { busy } from './suites/busy';
import { convert } from './suites/convert';
import { fleet } from './suites/fleet';
import { latest } from './suites/latest';
import { pack } from './suites/pack';
import { radius } from './suites/radius';
import { scale } from './suites/scale';
import { rescue } from './suites/rescue';
import { revert } from './suites/revert';
import { stalls } from './suites/stalls';
import { summaries } from './suites/summaries';
import { widths } from './suites/widths';

const SUITES = [
  answers,
  fleet,
  radius,
  stalls,
  busy,
  rescue,
  latest,
  scale,
  archive,
  pack,
  widths,
  convert,
  revert,
  summaries,
];

const options = new Command('npm run bench --')
  .description('Measures walle beside its peers, on a private server with default settings or on WALLE_BENCH_URL.')
  .option('--full', 'the full size: 10M rows and 3,650 partitions')
  .option('--chart <file>', 'draw the headline figures to this SVG file')
  .addOption(new Option('--only <suites...>', 'run only these').choices(SUITES.map(({ name }) => name)))
  .parse()
  .opts<{ full?: boolean; only?: string[]; chart?: string }>();

const DESCRIBE_SERVER = `SELECT format('PostgreSQL %s, shared_buffers %s, max_wal_size %s, %s',
  split_part(current_setting('server_version'), ' ', 1), current_setting('shared_buffers'), current_setting('max_wal_size'),
  (SELECT string_agg(name || ' ' || default_version, ', ') FROM pg_available_extensions
   WHERE name IN ('postgis', 'pg_partman', 'timescaledb')))`;

async function runSuites(url: string): Promise<void> {
  const arena = await withConnection({ connectionString: url }, async (client) => {
    console.log(`${cpus().length} cores (${cpus()[0]?.model ?? ''}), ${Math.round(totalmem() / 2 ** 30)} GiB`);
    console.log(`${await queryValue<string>(client, DESCRIBE_SERVER)}\n`);
    return new Arena(url, await queryColumn<string>(client, 'SELECT name FROM pg_available_extensions'));
  });
  const all: Results[] = [];
  for (const suite of SUITES.filter(({ name }) => options.only?.includes(name) ?? true)) {
    const taken = await suite.run(arena, options.full ?? false);
    for (const results of taken) console.log(results.toMarkdown());
    all.push(...taken);
    if (options.chart !== undefined) writeFileSync(options.chart, drawChart(all));
  }
}

runMain(async () => {
  if (process.env.WALLE_BENCH_URL) return runSuites(process.env.WALLE_BENCH_URL);
  const cluster = await Cluster.create(ensureBinaries(['postgis', 'pg_partman']));
  // The server is no child of ours, and would outlive an interrupt.
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.once(signal, () => void cluster.remove().finally(() => process.exit(130)));
  await runSuites(cluster.url).finally(() => cluster.remove());
});
