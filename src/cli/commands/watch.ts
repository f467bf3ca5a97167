import { Option, type Command } from 'commander';
import type { Client } from 'pg';
import { inTransaction } from '../../db/query';
import { managedTable } from '../../db/table';
import { observeJobs, type CronJob } from '../../install/cron';
import { listGrowth } from '../../watch/growth';
import { STATUSES, checkHealth, severity, type Finding } from '../../watch/health';
import { toPrometheus } from '../../watch/metrics';
import { listPackedIfReadable } from '../../watch/packed';
import { readStatus } from '../../watch/status';
import { STATUS_STYLES, paint } from '../colour';
import { CRON_URL_OPTION, addCommand, connectionsFrom, withWalle, type TableFlags } from '../context';
import { describeError, say, sayJson, wrap } from '../output';
import { formatStatus } from '../status-view';

const CANNOT_CHECK = 3;

interface WatchFlags extends TableFlags {
  json?: boolean;
}

function look<Result>(
  flags: WatchFlags,
  read: (client: Client, table?: string, jobs?: CronJob[]) => Promise<Result>,
): Promise<Result> {
  return withWalle(flags, async (client) => {
    const table = flags.table === undefined ? undefined : (await managedTable(client, flags.table)).name;
    const jobs = await observeJobs(client, connectionsFrom(flags));
    return inTransaction(client, () => read(client, table, jobs));
  });
}

/** A fix is never wrapped, so that it can be pasted. */
function printFindings(findings: Finding[]): void {
  const headings = findings.map(({ table, check }) => table ?? (check.startsWith('job_') ? 'jobs' : 'database'));
  findings.forEach(({ check, status, detail, hint }, at) => {
    if (headings[at] !== headings[at - 1]) say(paint('bold', headings[at] ?? ''));
    const verdict = paint(STATUS_STYLES[status], (status === 'ok' ? status : status.toUpperCase()).padEnd(5));
    say(wrap(detail, `  ${verdict} ${check.padEnd(13)}`));
    if (hint !== null) say(`        fix: ${hint}`);
  });
}

async function runHealth(flags: WatchFlags & { prometheus?: boolean }): Promise<void> {
  const { findings, growth, packed } = await look(flags, async (client, table, jobs) => ({
    findings: await checkHealth(client, table, jobs),
    growth: flags.prometheus ? await listGrowth(client, table) : [],
    packed: flags.prometheus ? await listPackedIfReadable(client, table) : [],
  })).catch(async (error: unknown) => {
    process.exitCode = CANNOT_CHECK;
    if (flags.prometheus) process.stdout.write(await toPrometheus());
    if (flags.json) sayJson({ status: 'unknown', error: describeError(error), checks: [] });
    throw error;
  });
  process.exitCode = severity(findings);
  if (flags.prometheus) process.stdout.write(await toPrometheus(findings, growth, packed));
  else if (flags.json) sayJson({ status: STATUSES[severity(findings)], checks: findings });
  else printFindings(findings);
}

async function runStatus(flags: WatchFlags & { all?: boolean }): Promise<void> {
  const status = await look(flags, readStatus);
  if (flags.json) sayJson(status);
  else say(formatStatus(status, flags.all ?? false));
}

function addWatchCommand(program: Command, name: string, description: string, ...examples: string[]): Command {
  return addCommand(program, name, description, ...examples)
    .option('--table <name>', 'only this managed table')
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
    .option('--all', 'every partition and packed day, not just the recent ones')
    .action(runStatus);
}
