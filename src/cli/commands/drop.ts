import type { Command } from 'commander';
import type { Outcome } from '../../db/outcome';
import { WalleError } from '../../errors';
import { listPartitions } from '../../watch/views';
import { changeDay } from '../change-day';
import { addCommand, tablesOption, withWalle, type TablesFlags } from '../context';
import { daysArgument, type DaysArgument } from '../day-argument';
import { forDaysOf, tablesWithDays, type DayTask, type TableDays } from '../each-day';
import { changeEach, checkAll } from '../each-table';
import { formatAmount, formatBytes, say, sumOf, wrap } from '../output';

interface DropFlags extends TablesFlags {
  dryRun?: boolean;
}

const DROP = `walle.report($2, 'drop', walle.drop_day(walle.claim(walle.from_caller($2)), $1, $3))`;
const PREVIEW = 'walle.preview_drop(walle.from_caller($2), $1, $3, $4)';

function isDropped({ outcome }: Outcome): boolean {
  return outcome === 'dropped' || outcome === 'would drop';
}

/** A drop leaves detached and packed rows, and those in the default partition. */
function staysBehind({ outcome, detail }: Outcome): boolean {
  return outcome === 'kept' || (outcome === 'absent' && detail?.endsWith(' stay') === true);
}

/**
 * Drops the day, and adds its outcomes to those of the days before it. Returns what the summary counts it as.
 * A week or a month goes with its first day, and is reported under its last.
 */
async function dropDay(task: DayTask, isRange: boolean, flags: DropFlags, sofar: Outcome[]): Promise<string> {
  const last = isRange ? task.range[1] : null;
  const gone = sofar.filter(isDropped).map(({ partitionName }) => partitionName);
  const outcomes = await (flags.dryRun
    ? changeDay(task, flags, PREVIEW, last, gone)
    : changeDay(task, flags, DROP, last));
  sofar.push(...outcomes);
  const staying = outcomes.filter(staysBehind).map(({ detail }) => detail);
  if (staying.length > 0) throw new WalleError(`rows of this day stay: ${staying.join('; ')}`);
  if (!sofar.some((each) => isDropped(each) && task.day <= (each.day ?? ''))) return 'unchanged';
  return flags.dryRun ? 'would be dropped' : 'dropped';
}

function requireAnyWithin(outcomes: Outcome[], { dryRun }: DropFlags): void {
  if (outcomes.some(({ outcome }) => outcome === 'left') && !outcomes.some(isDropped))
    throw new WalleError(
      `nothing ${dryRun ? 'would be' : 'was'} dropped, because no partition lies wholly within these days`,
    );
}

async function describeTotal({ table, label }: TableDays, going: Outcome[], flags: DropFlags): Promise<string> {
  if (going.length === 0) return `No row of ${label} would go.`;
  const names = new Set(going.map(({ partitionName }) => partitionName));
  const partitions = await withWalle(flags, (client) => listPartitions(client, table));
  const bytes = sumOf(partitions.filter(({ name }) => names.has(name)).flatMap((p) => [p.tableBytes, p.indexBytes]));
  const about = going.some(({ detail }) => detail?.startsWith('about')) ? 'about ' : '';
  const rows = formatAmount(sumOf(going.map(({ rowCount }) => rowCount)), 'row');
  return `This would drop ${about}${rows} of ${label}, and free ${formatBytes(bytes)}.`;
}

/** Returns whether no day failed. */
async function dropDaysOf(table: TableDays, flags: DropFlags): Promise<boolean> {
  const outcomes: Outcome[] = [];
  const isDone = await forDaysOf(table, flags, (task) => dropDay(task, table.isRange, flags, outcomes));
  requireAnyWithin(outcomes, flags);
  if (flags.dryRun) say(wrap(await describeTotal(table, outcomes.filter(isDropped), flags)));
  return isDone;
}

/** The dry run without its words. It throws for the first day that would fail. */
async function checkDaysOf({ table, days, isRange }: TableDays, flags: DropFlags): Promise<void> {
  const outcomes: Outcome[] = [];
  const range: DayTask['range'] = [days[0] ?? '', days.at(-1) ?? ''];
  const dryRun = { ...flags, dryRun: true };
  for (const day of days)
    await dropDay({ day, table, range, report: () => undefined, isLong: true }, isRange, dryRun, outcomes);
  requireAnyWithin(outcomes, dryRun);
}

async function runDrop(days: DaysArgument, flags: DropFlags): Promise<void> {
  const tables = await tablesWithDays(days, flags);
  if (tables.length > 1) await checkAll(tables, (table) => checkDaysOf(table, flags));
  await changeEach(tables, (table) => dropDaysOf(table, flags));
  if (flags.dryRun) say('This was a dry run: nothing was changed.');
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'drop',
    'drop past days with their rows, for good',
    'walle drop 2026-03-01..2026-03-03 --dry-run',
    'walle drop 2026-03-01..2026-03-03',
  )
    .addArgument(daysArgument())
    .option('--dry-run', 'make the checks, give the rows and bytes, and change nothing')
    .option(...tablesOption())
    .action(runDrop);
}
