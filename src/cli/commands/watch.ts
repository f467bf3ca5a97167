import { Option, type Command } from 'commander';
import type { Client } from 'pg';
import { inTransaction } from '../../db/query';
import { observeJobs, type CronJob } from '../../install/cron';
import { listGrowth } from '../../watch/growth';
import { STATUSES, checkHealthOf, severity } from '../../watch/health';
import { toPrometheus } from '../../watch/metrics';
import { readOverview } from '../../watch/overview';
import { listPackedIfReadable } from '../../watch/packed';
import { readStatus } from '../../watch/status';
import { ofTables, watchedTables } from '../../watch/tables';
import { listPolicies } from '../../watch/views';
import { CRON_URL_OPTION, addCommand, connectionsFrom, tablesOption, withWalle, type TablesFlags } from '../context';
import { formatFindings, formatHealthOverview, hasSeveralTables } from '../health-view';
import { describeError, say, sayJson } from '../output';
import { formatOverview } from '../overview-view';
import { formatStatus } from '../status-view';

const CANNOT_CHECK = 3;

interface WatchFlags extends TablesFlags {
  json?: boolean;
  all?: boolean;
}

function look<Result>(
  flags: WatchFlags,
  read: (client: Client, tables?: string[], jobs?: CronJob[]) => Promise<Result>,
): Promise<Result> {
  return withWalle(flags, async (client) => {
    const tables = await watchedTables(client, flags.table);
    const jobs = await observeJobs(client, connectionsFrom(flags));
    return inTransaction(client, () => read(client, tables, jobs));
  });
}

async function runHealth(flags: WatchFlags & { prometheus?: boolean }): Promise<void> {
  const { findings, growth, packed } = await look(flags, async (client, tables, jobs) => ({
    findings: await checkHealthOf(client, tables, jobs),
    growth: flags.prometheus ? await ofTables(tables, (table) => listGrowth(client, table)) : [],
    packed: flags.prometheus ? await ofTables(tables, (table) => listPackedIfReadable(client, table)) : [],
  })).catch(async (error: unknown) => {
    process.exitCode = CANNOT_CHECK;
    if (flags.prometheus) process.stdout.write(await toPrometheus());
    if (flags.json) sayJson({ status: 'unknown', error: describeError(error), checks: [] });
    throw error;
  });
  process.exitCode = severity(findings);
  if (flags.prometheus) process.stdout.write(await toPrometheus(findings, growth, packed));
  else if (flags.json) sayJson({ status: STATUSES[severity(findings)], checks: findings });
  else if (hasSeveralTables(findings) && !flags.all) say(formatHealthOverview(findings).join('\n'));
  else say(formatFindings(findings).join('\n'));
}

async function runStatus(flags: WatchFlags): Promise<void> {
  if (flags.json) {
    sayJson(await look(flags, readStatus));
    return;
  }
  const text = await look(flags, async (client, tables, jobs) => {
    const policies = await ofTables(tables, (table) => listPolicies(client, table));
    if (policies.length > 1 && !flags.all) return formatOverview(await readOverview(client, policies, tables, jobs));
    return formatStatus(await readStatus(client, tables, jobs), flags.all ?? false);
  });
  say(text);
}

function addWatchCommand(program: Command, name: string, description: string, ...examples: string[]): Command {
  return addCommand(program, name, description, ...examples)
    .option(...tablesOption('only this managed table', 'all'))
    .option(...CRON_URL_OPTION)
    .option('--json', 'print JSON');
}

export function addCommands(program: Command): void {
  addWatchCommand(
    program,
    'health',
    'check tables and jobs; exit 0 ok, 1 warn, 2 fail, 3 cannot check',
    'walle health --prometheus > walle.prom',
  )
    .option('--all', 'every check of every table, not just the problems')
    .addOption(new Option('--prometheus', 'print Prometheus metrics').conflicts('json'))
    // A mistyped option must not read as a warning.
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : CANNOT_CHECK))
    .action(runHealth);
  addWatchCommand(
    program,
    'status',
    'show the days with rows and sizes, growth, the policy and the next runs',
    'walle status --all',
  )
    .option('--all', 'every partition and packed day of every table, not just the recent ones')
    .action(runStatus);
}
