import type { Command } from 'commander';
import type { Outcome } from '../../db/outcome';
import { WalleError } from '../../errors';
import { change } from '../change';
import { TABLE_OPTION, addCommand, withWalle, type TableFlags } from '../context';
import { daysArgument, type DaysArgument } from '../day-argument';
import { forEachDay, type DayTask } from '../each-day';

/** The outcomes that do not read well after a number. */
const IN_SUMMARY: Record<string, string> = { exists: 'unchanged', absent: 'unchanged' };

const COMMANDS: [name: string, routine: string, description: string, example: string][] = [
  [
    'create',
    'walle_create_partition',
    'make days, past or future, and move their stray rows in',
    '2026-03-01..2026-03-31',
  ],
  ['hold', 'walle_hold_partition', 'keep days from retention until they are released', 'yesterday'],
  ['release', 'walle_release_partition', 'let retention expire held or restored days again', '2026-03-04'],
  [
    'pack',
    'walle_pack_partition',
    'pack past days; their rows leave the table, and walle_history reads them',
    '2026-03-01..2026-03-07',
  ],
  ['unpack', 'walle_unpack_partition', 'make packed days partitions again, and hold them', '2026-03-04'],
];

/** What a summary says as well as a line. A warning follows a semicolon. */
function isRoutine({ outcome, detail }: Outcome): boolean {
  if (outcome === 'packed' || outcome === 'unpacked') return !detail?.includes(';');
  return ['created', 'dropped', 'held', 'released', 'exists', 'absent'].includes(outcome);
}

/** Makes a day's call, and prints those of its outcomes that are worth a line, each with its day. */
function changeDay(task: DayTask, flags: TableFlags, call: string, ...more: unknown[]): Promise<Outcome[]> {
  const { day, table, isLong, report } = task;
  return withWalle(flags, (client) =>
    change(client, call, [day, table, ...more], (line, outcome) => {
      if (isLong && isRoutine(outcome)) return;
      report(line.replace(/[-_]/g, '').includes(day.replaceAll('-', '')) ? line : `${day}: ${line}`);
    }),
  );
}

/** A drop leaves detached and packed rows, and those in the default partition. */
function staysBehind({ outcome, detail }: Outcome): boolean {
  return outcome === 'kept' || (outcome === 'absent' && detail?.endsWith(' stay') === true);
}

/** A week or a month goes with its first day, and is reported under its last. */
async function dropDays(days: DaysArgument, flags: TableFlags): Promise<void> {
  const call = `walle.report($2, 'drop', walle.drop_day(walle.claim(walle.from_caller($2)), $1, $3))`;
  let droppedThrough = '';
  const words = new Set<string>();
  await forEachDay(days, flags, async (task) => {
    const outcomes = await changeDay(task, flags, call, days.last && task.range[1]);
    for (const { outcome, day: last } of outcomes) {
      words.add(outcome);
      if (outcome === 'dropped' && last !== null && last > droppedThrough) droppedThrough = last;
    }
    if (outcomes.some(staysBehind))
      throw new WalleError(
        `rows of this day stay: ${outcomes
          .filter(staysBehind)
          .map(({ detail }) => detail)
          .join('; ')}`,
      );
    return task.day <= droppedThrough ? 'dropped' : 'unchanged';
  });
  if (words.has('left') && !words.has('dropped'))
    throw new WalleError('nothing was dropped, because no partition lies wholly within these days');
}

export function addCommands(program: Command): void {
  for (const [name, routine, description, example] of COMMANDS) {
    addCommand(program, name, description, `walle ${name} ${example}`)
      .addArgument(daysArgument())
      .option(...TABLE_OPTION)
      .action((days: DaysArgument, flags: TableFlags) =>
        forEachDay(days, flags, async (task) => {
          const outcomes = await changeDay(task, flags, `public.${routine}($1, $2)`);
          const words = outcomes
            .filter((each) => each.day === task.day)
            .map(({ outcome }) => IN_SUMMARY[outcome] ?? outcome);
          // Unpacking reports the partition that it makes first.
          if (words.includes('unpacked')) return 'unpacked';
          return words.find((word) => word !== 'unchanged') ?? 'unchanged';
        }),
      );
  }
  addCommand(program, 'drop', 'drop past days with their rows, for good', 'walle drop 2026-03-01..2026-03-03')
    .addArgument(daysArgument())
    .option(...TABLE_OPTION)
    .action(dropDays);
}
