import { Option, type Command } from 'commander';
import type { Client } from 'pg';
import { abortSplit, previewSplits, split, type SplitOptions, type SplitPreview } from '../../adopt/split';
import { listLabels, managedTables, type NamedTable } from '../../db/tables';
import { WalleError } from '../../errors';
import { addCommand, tablesOption, wholeNumber, withWalle, type TablesFlags } from '../context';
import { changeEach, checkAll } from '../each-table';
import { changeManaged } from '../managed-tables';
import { say, wrap } from '../output';
import { progressBar } from '../progress-bar';
import { NOTHING_WIDE, describeInAll, sayPhase, sayPreview } from '../split-view';

interface SplitFlags extends TablesFlags {
  dryRun?: boolean;
  abort?: boolean;
  wait: number;
}

export function splitOptions(table: string, waitSeconds: number, partition?: string): SplitOptions {
  return { table, partition, waitSeconds, progress: progressBar(), onPhase: sayPhase };
}

/** What has been `checked` has been said already. */
export async function splitAndReport(client: Client, options: SplitOptions, checked?: SplitPreview[]): Promise<void> {
  const onBegin = (preview: SplitPreview): void => {
    if (!checked?.includes(preview)) sayPreview(preview);
  };
  const onSplit = (name: string): void => say(`${name} is split.`);
  if ((await split(client, { ...options, checked, onBegin, onSplit })) === 0) say(NOTHING_WIDE);
}

export async function abortAndReport(client: Client, options: SplitOptions): Promise<void> {
  say((await abortSplit(client, options)) ? 'The copies are removed.' : 'No split is under way.');
}

async function previewAll(tables: NamedTable[], flags: SplitFlags, partition?: string): Promise<SplitPreview[][]> {
  const previews = await withWalle(flags, (client) =>
    checkAll(tables, async ({ name }) => {
      const found = await previewSplits(client, splitOptions(name, flags.wait, partition));
      found.forEach(sayPreview);
      if (found.length === 0 && flags.dryRun) say(NOTHING_WIDE);
      return found;
    }),
  );
  if (tables.length > 1 && previews.flat().length > 0) say(wrap(describeInAll(previews.flat())));
  return previews;
}

async function runSplit(partition: string | undefined, flags: SplitFlags): Promise<void> {
  if (flags.abort)
    return changeManaged(flags, (client, { name }) => abortAndReport(client, splitOptions(name, flags.wait)));
  const tables = await withWalle(flags, (client) => managedTables(client, flags.table));
  if (partition !== undefined && tables.length > 1)
    throw new WalleError(`${partition} is a partition of one table; give --table only one of ${listLabels(tables)}`);
  const previews = flags.dryRun || tables.length > 1 ? await previewAll(tables, flags, partition) : [];
  if (flags.dryRun) {
    if (previews.flat().length > 0) say('This was a dry run: nothing was changed.');
    return;
  }
  await changeEach(
    tables.map((table, at) => ({ ...table, checked: previews[at] })),
    ({ name, checked }) =>
      withWalle(flags, (client) => splitAndReport(client, splitOptions(name, flags.wait, partition), checked)),
    // A split that has failed keeps its copies, and the next may have counted on the disk that it was to free.
    { shouldStop: () => true },
  );
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'split',
    'turn a converted table, or another wide partition, into ordinary ones, online',
    'walle split --dry-run',
  )
    .argument('[partition]', 'this one alone')
    .option('--dry-run', 'check, and say how much disk it needs and frees')
    .addOption(new Option('--abort', 'remove the copies of an unfinished split').conflicts('dryRun'))
    .option('--wait <seconds>', 'how long a step may give way to others', wholeNumber(1, 86_400), 60)
    .option(...tablesOption())
    .action(runSplit);
}
