import type { Command } from 'commander';
import type { Client } from 'pg';
import { abortReindex, reindex } from '../../adopt/reindex';
import { WalleError } from '../../errors';
import { WAIT_OPTION, addCommand, tablesOption, type TablesFlags } from '../context';
import { changeManaged } from '../managed-tables';
import { formatAmount, say } from '../output';
import { progressBar } from '../progress-bar';

async function reindexAndReport(client: Client, table: string, waitSeconds: number): Promise<void> {
  const steps: string[] = [];
  // In a terminal the bar shows the progress, and would overwrite lines printed beside it.
  const onStep = (description: string): void => {
    steps.push(description);
    if (!process.stderr.isTTY) say(description);
  };
  const problems = await reindex(client, { table, waitSeconds, progress: progressBar(), onStep });
  if (process.stderr.isTTY) for (const step of steps) say(step);
  for (const problem of problems) say(`not done: ${problem}`);
  if (problems.length > 0)
    throw new WalleError(`${formatAmount(problems.length, 'step')} not done; mend that and run "walle reindex" again`);
  say(steps.length === 0 ? 'Every partition had its indexes already.' : 'Every partition has its indexes.');
}

async function abortAndReport(client: Client, table: string, waitSeconds: number): Promise<void> {
  await abortReindex(client, { table, waitSeconds, progress: progressBar(), onStep: say });
  say('No unfinished index is left. Those that were finished stay.');
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'reindex',
    'bring existing days in line with the index templates, concurrently',
    'walle reindex --wait 600',
  )
    .option(...tablesOption())
    .option('--abort', 'drop the invalid indexes that an interrupted run has left')
    .option(...WAIT_OPTION)
    .action((flags: TablesFlags & { wait: number; abort?: boolean }) =>
      changeManaged(flags, (client, { name }) =>
        (flags.abort ? abortAndReport : reindexAndReport)(client, name, flags.wait),
      ),
    );
}
