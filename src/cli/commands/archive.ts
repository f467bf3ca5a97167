import { InvalidArgumentError, type Command } from 'commander';
import { archiveDay, archiveDetached, type Archived } from '../../archive/archive';
import type { RenamedColumns } from '../../archive/columns';
import { restoreDay } from '../../archive/restore';
import type { TransferOptions } from '../../archive/session';
import { parseDay } from '../../day';
import { describeOutcome, queryOutcomes } from '../../db/outcome';
import { inTransaction } from '../../db/query';
import { managedTable } from '../../db/table';
import { WalleError } from '../../errors';
import { TABLE_OPTION, addCommand, connectionsFrom, withWalle, type ConnectionOptions } from '../context';
import { formatBytes, formatCount, say } from '../output';
import { progressBar } from '../progress-bar';

interface TransferFlags extends ConnectionOptions {
  dir: string;
  table?: string;
}

/** The first interrupt cleans up; a second one ends the process as usual. */
function interruptSignal(): AbortSignal {
  const controller = new AbortController();
  for (const [name, exitCode] of Object.entries({ SIGINT: 130, SIGTERM: 143, SIGHUP: 129 })) {
    process.once(name, () => {
      process.exitCode = exitCode;
      controller.abort();
    });
  }
  return controller.signal;
}

async function transferOptions(flags: TransferFlags): Promise<TransferOptions> {
  const { name: table } = await withWalle(flags, (client) => managedTable(client, flags.table));
  return {
    connection: connectionsFrom(flags).connection,
    dir: flags.dir,
    table,
    progress: progressBar(),
    signal: interruptSignal(),
  };
}

function printArchived({ file, manifest, dropped }: Archived): void {
  say(
    `${file}: ${formatCount(manifest.rows)} rows, ${formatBytes(manifest.bytes)}; ${manifest.source} ${dropped ? 'was dropped' : 'stays'}`,
  );
}

async function runArchive(
  day: string | undefined,
  flags: TransferFlags & { drop?: boolean; detached?: boolean },
): Promise<void> {
  if ((day === undefined) === (flags.detached === undefined))
    throw new WalleError('give either a day, as YYYY-MM-DD, or --detached');
  const options = { ...(await transferOptions(flags)), drop: flags.drop, onArchived: printArchived };
  const archived = await (day === undefined ? archiveDetached(options) : archiveDay(day, options));
  if (archived.length === 0) say('Nothing is detached.');
}

function addColumn(text: string, earlier: RenamedColumns = {}): RenamedColumns {
  const [, from, to] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (from === undefined) throw new InvalidArgumentError('Write it as old=new, or as old= to leave the column out.');
  return { ...earlier, [from]: to === '' || to === undefined ? null : to };
}

async function runRestore(
  day: string,
  flags: TransferFlags & { publish?: boolean; from?: string[]; column?: RenamedColumns },
): Promise<void> {
  const { publish, from, column: renamedColumns } = flags;
  const options = { ...(await transferOptions(flags)), publish, from, renamedColumns };
  const { rowsInFiles, rowsRestored, replacedFiles, foreignFiles } = await restoreDay(day, options);
  for (const { file, from } of foreignFiles) say(`${file} was left out: it is from elsewhere (--from ${from}).`);
  for (const file of replacedFiles) say(`${file} was left out: a later archive of the same table replaces it.`);
  const present = rowsInFiles - rowsRestored;
  say(
    `Restored ${formatCount(rowsRestored)} rows of ${day}${present > 0 ? `; ${formatCount(present)} were there already` : ''}.`,
  );
  say(`Retention leaves the day alone until you run "walle release ${day}".`);
}

function runRelease(day: string, flags: ConnectionOptions & { table?: string }): Promise<void> {
  return withWalle(flags, async (client) => {
    const { name } = await managedTable(client, flags.table);
    const outcomes = await inTransaction(client, () =>
      queryOutcomes(client, 'public.walle_release_partition($1, $2)', [day, name]),
    );
    for (const outcome of outcomes) say(describeOutcome(outcome));
  });
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'archive',
    'write a day to gzipped CSV with a manifest',
    'walle archive 2026-03-04 --dir archive --drop',
    'walle archive --detached --dir archive --drop',
  )
    .argument('[day]', 'YYYY-MM-DD', parseDay)
    .requiredOption('--dir <folder>', 'where the files go')
    .option('--detached', 'all that retention has detached, instead of a day')
    .option('--drop', 'drop it once the file is on disk and read back')
    .option(...TABLE_OPTION)
    .action(runArchive);
  addCommand(
    program,
    'restore',
    'bring an archived day back, and hold it against retention',
    'walle restore 2026-03-04 --dir archive',
  )
    .argument('<day>', 'YYYY-MM-DD', parseDay)
    .requiredOption('--dir <folder>', 'where the files are')
    .option('--from <origin>', 'whose archives, if not this table’s own; repeatable', (origin, all?: string[]) => [
      ...(all ?? []),
      origin,
    ])
    .option('--column <old=new>', 'a column’s name now, or nothing to leave it out; repeatable', addColumn)
    .option('--publish', 'even where logical subscribers would get the rows')
    .option(...TABLE_OPTION)
    .action(runRestore);
  addCommand(program, 'release', 'let retention expire a restored day again', 'walle release 2026-03-04')
    .argument('<day>', 'YYYY-MM-DD', parseDay)
    .option(...TABLE_OPTION)
    .action(runRelease);
}
