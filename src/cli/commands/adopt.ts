import { Option, type Command } from 'commander';
import { abortConversion, convert } from '../../adopt/convert';
import { reindex } from '../../adopt/reindex';
import { loadConfig } from '../../config/load';
import { withConnection } from '../../db/connect';
import { WalleError } from '../../errors';
import {
  TABLE_OPTION,
  addCommand,
  announceServer,
  connectionsFrom,
  wholeNumber,
  withWalle,
  type ConnectionOptions,
} from '../context';
import { formatAmount, say } from '../output';
import { progressBar } from '../progress-bar';
import { addInstallOptions, installAndReport, type InstallFlags } from './install';

const WAIT_OPTION = [
  '--wait <seconds>',
  'how long to wait for older transactions',
  wholeNumber(1, 86_400),
  60,
] as const;

async function runConvert(flags: InstallFlags & { abort?: boolean; wait: number }): Promise<void> {
  const config = await loadConfig(flags.config);
  const { connection } = connectionsFrom(flags);
  await announceServer(connection);
  if (flags.abort) {
    await withWalle(flags, (client) => abortConversion(client, config, flags.wait));
    say('The table is as it was before the conversion began.');
    return;
  }
  await withConnection(connection, (client) =>
    convert(client, {
      config,
      dryRun: flags.dryRun ?? false,
      subscribersReady: flags.subscribersReady,
      waitSeconds: flags.wait,
      onStep: say,
    }),
  );
  if (flags.dryRun) return;
  await installAndReport(flags, config);
}

async function runReindex(flags: ConnectionOptions & { table?: string; wait: number }): Promise<void> {
  const steps: string[] = [];
  // In a terminal the bar shows the progress, and would overwrite lines printed beside it.
  const onStep = (description: string): void => {
    steps.push(description);
    if (!process.stderr.isTTY) say(description);
  };
  const problems = await withWalle(flags, (client) =>
    reindex(client, { table: flags.table, waitSeconds: flags.wait, progress: progressBar(), onStep }),
  );
  if (process.stderr.isTTY) for (const step of steps) say(step);
  for (const problem of problems) say(`not done: ${problem}`);
  if (problems.length > 0)
    throw new WalleError(`${formatAmount(problems.length, 'step')} not done; mend that and run "walle reindex" again`);
  say(steps.length === 0 ? 'Every partition had its indexes already.' : 'Every partition has its indexes.');
}

export function addCommands(program: Command): void {
  addInstallOptions(
    addCommand(
      program,
      'convert',
      'turn a plain points table into a partitioned one, online, and install',
      'walle convert --dry-run',
    ),
  )
    .option('--dry-run', 'check, and list the steps')
    .addOption(new Option('--abort', 'undo an unfinished conversion').conflicts('dryRun'))
    .option(...WAIT_OPTION)
    .action(runConvert);
  addCommand(
    program,
    'reindex',
    'bring existing days in line with the index templates, concurrently',
    'walle reindex --wait 600',
  )
    .option(...TABLE_OPTION)
    .option(...WAIT_OPTION)
    .action(runReindex);
}
