import type { Command } from 'commander';
import type { ClientConfig } from 'pg';
import { loadConfig } from '../../config/load';
import type { CheckedConfig } from '../../config/schema';
import { withConnection } from '../../db/connect';
import { describeOutcome, isSetback, type Outcome } from '../../db/outcome';
import { queryValue } from '../../db/query';
import { migrationSql, removalSql, renderInstall, renderUninstall } from '../../generate/render';
import { install, previewUninstall, uninstall } from '../../install/install';
import { CRON_URL_OPTION, addCommand, announceServer, connectionsFrom, type ConnectionOptions } from '../context';
import { describeError, formatAmount, formatTable, say, sayAside, wrap } from '../output';
import { formatParting } from '../parting-view';

export interface InstallFlags extends ConnectionOptions {
  config?: string;
  cron: boolean;
  dryRun?: boolean;
  subscribersReady?: boolean;
}

const MIGRATION_OPTION = ['--migration', 'print the SQL for a migration tool, and do not connect'] as const;

function printInstalled(outcomes: Outcome[], { tables = [] }: CheckedConfig): void {
  const news = outcomes.filter(({ outcome }) => outcome !== 'exists');
  const unindexed = new Set(news.filter(({ detail }) => detail?.endsWith('walle reindex')));
  const remarks = news.filter(({ outcome }) => outcome === 'kept' || outcome === 'note');
  for (const outcome of news)
    if (!unindexed.has(outcome) && !remarks.includes(outcome)) say(wrap(describeOutcome(outcome), '  '));
  if (news.length < outcomes.length) say(`  ${formatAmount(outcomes.length - news.length, 'day')} existed already`);
  if (unindexed.size > 0 || news[0]?.outcome === 'adopted')
    say('  existing days may lack indexes; "walle reindex" builds them without blocking');
  say(outcomes.some(isSetback) ? 'Installed. The next maintenance run makes what was blocked.' : 'Installed.');
  for (const { partitionName, detail } of remarks)
    say(`\nNOTE: ${tables.length > 0 && partitionName !== null ? `${partitionName}: ` : ''}${detail ?? ''}`);
}

/** pg_cron's default is to log in like any client, which most pg_hba.conf files refuse without a password. */
async function warnOfLogin(connection: ClientConfig): Promise<void> {
  const usesWorkers = await withConnection(connection, (client) =>
    queryValue<string | undefined>(
      client,
      `SELECT setting FROM pg_settings WHERE name = 'cron.use_background_workers'`,
    ),
  );
  if (usesWorkers === 'on') return;
  say('Unless cron.use_background_workers is on, pg_hba.conf must let these jobs log in from');
  say('localhost without a password. "walle health" tells you after their first run.');
}

async function runInstall(flags: InstallFlags & { migration?: boolean; points?: boolean }): Promise<void> {
  const stated = await loadConfig(flags.config);
  const config = { ...stated, points: flags.points ?? stated.points };
  if (flags.dryRun || flags.migration) {
    process.stdout.write(flags.migration ? migrationSql(config, flags) : renderInstall(config, flags));
    return;
  }
  await announceServer(connectionsFrom(flags).connection);
  await installAndReport(flags, config);
}

export async function installAndReport(flags: InstallFlags, config: CheckedConfig): Promise<void> {
  const connections = connectionsFrom(flags);
  const { jobs } = await install({
    ...connections,
    config,
    cron: flags.cron,
    subscribersReady: flags.subscribersReady,
    onInstalled: (outcomes) => printInstalled(outcomes, config),
  });
  if (!flags.cron) {
    say('No job was scheduled. Run "walle maintain" hourly from your scheduler.');
    return;
  }
  say(`\npg_cron, in database ${jobs[0]?.cron_database ?? ''}, runs these:`);
  say(
    formatTable(
      ['job', 'schedule', 'role'],
      jobs.map((job) => [job.jobname, job.schedule, job.username]),
    ),
  );
  await warnOfLogin(connections.connection);
}

async function describeUninstall(flags: ConnectionOptions): Promise<string[]> {
  const preview = await previewUninstall(connectionsFrom(flags));
  if (preview === undefined)
    return [
      wrap(
        'The application will not see detached or packed rows. The release that is installed cannot count them; ' +
          'after "walle install", "walle revert" makes a plain table with all of its rows.',
      ),
    ];
  const { tables, dependents } = preview;
  return [
    ...tables.flatMap(({ table, notes }) => [`Without walle, ${table}:`, formatParting(notes)]),
    ...(dependents.length > 0
      ? [wrap(`An uninstall is refused while these use walle: ${dependents.join(', ')}.`)]
      : []),
  ];
}

/** The script may be piped to psql, so it is alone on stdout, and is printed whether or not a database answers. */
async function printUninstallScript(flags: ConnectionOptions): Promise<void> {
  const lines = await describeUninstall(flags).catch((error: unknown) => [
    `Cannot say which rows the application would not see: ${describeError(error)}`,
  ]);
  process.stdout.write(renderUninstall());
  for (const line of lines) sayAside(line);
}

async function runUninstall(flags: ConnectionOptions & { dryRun?: boolean; migration?: boolean }): Promise<void> {
  if (flags.migration) return void process.stdout.write(removalSql());
  if (flags.dryRun) return printUninstallScript(flags);
  const connections = connectionsFrom(flags);
  await announceServer(connections.connection);
  for (const line of await describeUninstall(flags)) say(line);
  const { wasInstalled, jobsRemoved, packedDays } = await uninstall(connections);
  const removed = `Removed ${jobsRemoved} jobs and walle’s functions.`;
  if (!wasInstalled) say('walle is not installed here. Nothing was changed.');
  else if (packedDays === undefined) say(`${removed} Your tables and rows are as they were; no new days will be made.`);
  else {
    say(`${removed} No new days will be made.`);
    say(
      wrap(
        `The rows of ${formatAmount(packedDays, 'packed day')} stay in the database, but have lost their reader, walle_history. ` +
          'Install again to revert or unpack them, or read them in plain SQL with dist-sql/read-packed.sql.',
      ),
    );
  }
}

export function addInstallOptions(command: Command): Command {
  return command
    .option('--config <file>', 'the config (default: walle.config.ts, .json or .jsonc, if there is one)')
    .option('--no-cron', 'schedule nothing; you run "walle maintain"')
    .option('--subscribers-ready', 'every subscriber of a FOR ALL TABLES publication has this version of walle')
    .option(...CRON_URL_OPTION);
}

export function addCommands(program: Command): void {
  addInstallOptions(
    addCommand(
      program,
      'install',
      'install or upgrade the engine, the jobs and the table points',
      'walle install --url postgres://walle@localhost/fleet',
      'walle install --no-points',
      'walle install --migration > migrations/V7__walle.sql',
    ),
  )
    .option('--points', 'make the table points in a database that was installed without it')
    .option('--no-points', 'leave out the table points, and with it PostGIS; the database remembers this')
    .option('--dry-run', 'print the SQL as a script for psql, and do not connect')
    .option(...MIGRATION_OPTION)
    .action(runInstall);
  addCommand(program, 'uninstall', 'remove the jobs and functions; keep every table and row', 'walle uninstall')
    .option(...CRON_URL_OPTION)
    .option('--dry-run', 'print the SQL as a script for psql, and on stderr what would become of each table')
    .option(...MIGRATION_OPTION)
    .action(runUninstall);
}
