import { writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { Command, Option } from 'commander';
import { runMain } from '../dev/run-main';
import { withConnection } from '../src/db/connect';
import { queryColumn, queryValue } from '../src/db/query';
import { errorMessage } from '../src/errors';
import { Arena } from './arena';
import { drawChart } from './chart';
import type { Results } from './results';
import { withPrivateServer } from './server';
import { answers } from './suites/answers';
import { archive } from './suites/archive';
import { busy } from './suites/busy';
import { convert } from './suites/convert';
import { features } from './suites/features';
import { fleet } from './suites/fleet';
import { hourly } from './suites/hourly';
import { latest } from './suites/latest';
import { pack } from './suites/pack';
import { peers } from './suites/peers';
import { radius } from './suites/radius';
import { scale } from './suites/scale';
import { rescue } from './suites/rescue';
import { revert } from './suites/revert';
import { stalls } from './suites/stalls';
import { summaries } from './suites/summaries';
import { hugeDay, widths } from './suites/widths';

const SUITES = [
  peers,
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
  hourly,
  features,
];
const ALL_SUITES = [...SUITES, hugeDay];

const ENVIRONMENT = `
Environment:
  WALLE_BENCH_BINARIES  the bin folder of the PostgreSQL from which the private server is started. It needs PostGIS;
                        pg_partman and TimescaleDB take part if it has them
  WALLE_BENCH_URL       a superuser's URL of a server to use instead
  WALLE_AVL_DIR         a folder of real bus positions`;

const options = new Command('npm run bench --')
  .description('Measures walle beside its peers, on a private server with default settings or on WALLE_BENCH_URL.')
  .option('--full', 'the full size: millions of rows, and 3,650 partitions')
  .option('--no-fsync', 'run the private server without fsync')
  .option('--chart <file>', 'draw the headline figures to this SVG file')
  .addOption(
    new Option('--only <suites...>', 'run only these; huge-day runs only if it is named').choices(
      ALL_SUITES.map(({ name }) => name),
    ),
  )
  .addHelpText('after', ENVIRONMENT)
  .parse()
  .opts<{ full?: boolean; fsync: boolean; only?: string[]; chart?: string }>();

const DESCRIBE_SERVER = `SELECT format('PostgreSQL %s, shared_buffers %s, max_wal_size %s, fsync %s, %s',
  split_part(current_setting('server_version'), ' ', 1), current_setting('shared_buffers'), current_setting('max_wal_size'),
  current_setting('fsync'), (SELECT string_agg(name || ' ' || default_version, ', ') FROM pg_available_extensions
   WHERE name IN ('postgis', 'pg_partman', 'timescaledb')))`;

const secondsSince = (start: number): number => Math.round((performance.now() - start) / 1000);

async function runSuites(url: string): Promise<void> {
  const arena = await withConnection({ connectionString: url }, async (client) => {
    console.log(`${cpus().length} cores (${cpus()[0]?.model ?? ''}), ${Math.round(totalmem() / 2 ** 30)} GiB`);
    console.log(`${await queryValue<string>(client, DESCRIBE_SERVER)}\n`);
    return new Arena(url, await queryColumn<string>(client, 'SELECT name FROM pg_available_extensions'));
  });
  const all: Results[] = [];
  const failed: string[] = [];
  const began = performance.now();
  for (const suite of options.only ? ALL_SUITES.filter(({ name }) => options.only?.includes(name)) : SUITES) {
    const suiteBegan = performance.now();
    try {
      const taken = await suite.run(arena, options.full ?? false);
      for (const results of taken) console.log(results.toMarkdown());
      all.push(...taken);
      console.log(`The suite ${suite.name} took ${secondsSince(suiteBegan)} s.\n`);
    } catch (error) {
      failed.push(suite.name);
      console.log(`The suite ${suite.name} failed after ${secondsSince(suiteBegan)} s: ${errorMessage(error)}\n`);
    }
    if (options.chart !== undefined) writeFileSync(options.chart, drawChart(all));
  }
  console.log(`In all it took ${secondsSince(began)} s.`);
  if (failed.length > 0) throw new Error(`These suites failed: ${failed.join(', ')}`);
}

runMain(() => {
  const url = process.env.WALLE_BENCH_URL;
  return url ? runSuites(url) : withPrivateServer(options.fsync, runSuites);
});
