import { InvalidArgumentError, type Command } from 'commander';
import { archiveDay, archiveDetached, type Archived, type ArchiveOptions } from '../../archive/archive';
import type { RenamedColumns } from '../../archive/columns';
import { filesOfGoneDay } from '../../archive/gone';
import { archiveOlderThan } from '../../archive/older';
import { dayRange, restoreDay, type RestoreOptions } from '../../archive/restore';
import { requireLocalFolder, withTransfer, type TransferOptions } from '../../archive/session';
import { listLabels, managedTables } from '../../db/tables';
import { withConnection } from '../../db/connect';
import { queryValue } from '../../db/query';
import { WalleError } from '../../errors';
import { addCommand, connectionsFrom, tablesOption, withWalle, type TablesFlags } from '../context';
import { daysArgument, type DaysArgument } from '../day-argument';
import { forDaysOf, tablesWithDays, type DayTask } from '../each-day';
import { changeEach, type EachOptions } from '../each-table';
import { formatAmount, formatBytes, formatCount, say, warn } from '../output';
import { progressBar } from '../progress-bar';
import { checkDrops, checkDropsOfDays, checkRestores } from '../transfer-checks';

interface TransferFlags extends TablesFlags {
  dir: string;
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

function transferOptions(flags: TransferFlags): TransferOptions {
  const { dir } = flags;
  requireLocalFolder(dir);
  return {
    connection: connectionsFrom(flags).connection,
    dir,
    progress: progressBar(),
    signal: interruptSignal(),
  };
}

const untilInterrupted = ({ signal }: TransferOptions): EachOptions => ({ shouldStop: () => signal?.aborted === true });

function describeArchived({ file, manifest, packed, dropped }: Archived): string {
  const fate = `${packed ? 'the packed day' : manifest.source} ${dropped ? 'was dropped' : 'stays'}`;
  return `${file}: ${formatCount(manifest.rows)} rows, ${formatBytes(manifest.bytes)}; ${fate}`;
}

async function archiveOne({ day, table, range, report }: DayTask, options: ArchiveOptions): Promise<string> {
  const earlier = await withTransfer({ ...options, table }, (transfer) => filesOfGoneDay(transfer, day));
  if (earlier.length > 0) {
    report(`${day} has left the database, and is already in ${earlier.join(', ')}`);
    return 'archived before';
  }
  const files = await archiveDay(day, {
    ...options,
    table,
    range,
    onArchived: (archived) => report(describeArchived(archived)),
  });
  return files.every(({ dropped }) => dropped) ? 'archived and dropped' : 'archived';
}

function parseAge(text: string): number {
  if (/^\d{1,9}$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Write a whole number of days, such as 90.');
}

async function archiveOld(days: number, options: ArchiveOptions): Promise<void> {
  const archived = await archiveOlderThan(days, { ...options, onKept: say });
  const count = (some: Archived[]): number => new Set(some.map(({ manifest }) => manifest.day)).size;
  const dropped = options.drop ? `, ${formatCount(count(archived.filter((each) => each.dropped)))} dropped` : '';
  say(
    archived.length === 0
      ? `Nothing older than ${formatAmount(days, 'day')} is left to archive.`
      : `${formatAmount(count(archived), 'day')} archived${dropped}.`,
  );
}

async function runArchive(
  days: DaysArgument | undefined,
  flags: TransferFlags & { drop?: boolean; detached?: boolean; olderThan?: number },
): Promise<void> {
  if ([days, flags.detached, flags.olderThan].filter((given) => given !== undefined).length !== 1)
    throw new WalleError('give either a day, as YYYY-MM-DD, or --detached, or --older-than');
  const options = { ...transferOptions(flags), drop: flags.drop, onWarning: warn };
  if (days !== undefined) {
    const withDays = await tablesWithDays(days, flags, !flags.drop);
    if (flags.drop) await checkDropsOfDays(withDays, options);
    return changeEach(
      withDays,
      (table) => forDaysOf(table, flags, (task) => archiveOne(task, options), options.signal),
      untilInterrupted(options),
    );
  }
  const tables = await withWalle(flags, (client) => managedTables(client, flags.table));
  if (flags.drop) await checkDrops(tables, options, flags.olderThan);
  const onArchived = (each: Archived): void => say(describeArchived(each));
  await changeEach(
    tables,
    async ({ name: table }) => {
      if (flags.olderThan !== undefined) await archiveOld(flags.olderThan, { ...options, table, onArchived });
      else if ((await archiveDetached({ ...options, table, onArchived })).length === 0) say('Nothing is detached.');
    },
    untilInterrupted(options),
  );
}

function addColumn(text: string, earlier: RenamedColumns = {}): RenamedColumns {
  const [, from, to] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (from === undefined) throw new InvalidArgumentError('Write it as old=new, or as old= to leave the column out.');
  return { ...earlier, [from]: to === '' || to === undefined ? null : to };
}

function asShellWord(table: string, { connection }: TransferOptions): Promise<string> {
  const sql = 'SELECT walle.shell_word($1::regclass::text)';
  return withConnection(connection, (client) => queryValue<string>(client, sql, [table]));
}

async function restoreOne({ day, table, report }: DayTask, options: RestoreOptions, isNamed: boolean): Promise<string> {
  const { rowsInFiles, rowsRestored, replacedFiles, otherDays, foreignFiles } = await restoreDay(day, {
    ...options,
    table,
  });
  for (const { file, from } of foreignFiles) report(`${file} was left out: it is from elsewhere (--from ${from}).`);
  for (const file of replacedFiles) report(`${file} was left out: a later archive replaces it.`);
  if (otherDays.length > 0) report(`The days ${dayRange(otherDays)} were archived again since; restore them too.`);
  const present = rowsInFiles - rowsRestored;
  report(
    `Restored ${formatCount(rowsRestored)} rows of ${day}${present > 0 ? `; ${formatCount(present)} were there already` : ''}.`,
  );
  const flag = isNamed ? ` --table ${await asShellWord(table, options)}` : '';
  report(`Retention leaves the day alone until you run "walle release ${day}${flag}".`);
  return 'restored';
}

async function runRestore(
  days: DaysArgument,
  flags: TransferFlags & { publish?: boolean; from?: string[]; column?: RenamedColumns; allowRounding?: boolean },
): Promise<void> {
  const { publish, from, column: renamedColumns, allowRounding } = flags;
  const options = { ...transferOptions(flags), publish, from, renamedColumns, allowRounding };
  const tables = await tablesWithDays(days, flags);
  if (tables.length > 1 && (from ?? renamedColumns) !== undefined)
    throw new WalleError(`--from and --column are about one table; restore ${listLabels(tables)} one at a time`);
  await checkRestores(tables, options);
  await changeEach(
    tables,
    (table) => forDaysOf(table, flags, (task) => restoreOne(task, options, flags.table !== undefined), options.signal),
    untilInterrupted(options),
  );
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'archive',
    'write days to gzipped CSV with a manifest',
    'walle archive 2026-03-04 --dir archive --drop',
    'walle archive 2026-03-01..yesterday --dir archive',
    'walle archive --detached --dir archive --drop',
    'walle archive --older-than 365 --dir archive --drop',
  )
    .addArgument(daysArgument('[days]'))
    .requiredOption('--dir <folder>', 'where the files go')
    .option('--detached', 'all that retention has detached, instead of a day')
    .option('--older-than <days>', 'all but today and so many days before it; --drop leaves held days', parseAge)
    .option('--drop', 'drop it once the file is on disk and read back')
    .option(...tablesOption())
    .action(runArchive);
  addCommand(
    program,
    'restore',
    'bring archived days back, and hold them against retention',
    'walle restore 2026-03-04 --dir archive',
  )
    .addArgument(daysArgument())
    .requiredOption('--dir <folder>', 'where the files are')
    .option('--from <origin>', 'whose archives, if not this table’s own; repeatable', (origin, all?: string[]) => [
      ...(all ?? []),
      origin,
    ])
    .option('--column <old=new>', 'a column’s name now, or nothing to leave it out; repeatable', addColumn)
    .option('--allow-rounding', 'even where a column’s new type could round its values')
    .option('--publish', 'even where logical subscribers would get the rows')
    .option(...tablesOption())
    .action(runRestore);
}
