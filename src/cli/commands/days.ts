import type { Command } from 'commander';
import { change } from '../change';
import { TABLE_OPTION, addCommand, withWalle, type TableFlags } from '../context';
import { daysArgument, type DaysArgument } from '../day-argument';
import { forEachDay } from '../each-day';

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

/** A week or a month goes with its first day, and is reported under its last. */
function dropDays(days: DaysArgument, flags: TableFlags): Promise<void> {
  const call = `walle.report($2, 'drop', walle.drop_day(walle.claim(walle.from_caller($2)), $1, $3))`;
  let droppedThrough = '';
  return forEachDay(days, flags, async ({ day, table, range, report }) => {
    const outcomes = await withWalle(flags, (client) => change(client, call, [day, table, range[1]], report));
    for (const { outcome, day: last } of outcomes)
      if (outcome === 'dropped' && last !== null && last > droppedThrough) droppedThrough = last;
    if (day <= droppedThrough) return 'dropped';
    return outcomes.some(({ outcome }) => outcome === 'kept') ? 'kept' : 'unchanged';
  });
}

export function addCommands(program: Command): void {
  for (const [name, routine, description, example] of COMMANDS) {
    addCommand(program, name, description, `walle ${name} ${example}`)
      .addArgument(daysArgument())
      .option(...TABLE_OPTION)
      .action((days: DaysArgument, flags: TableFlags) =>
        forEachDay(days, flags, async ({ day, table, report }) => {
          const outcomes = await withWalle(flags, (client) =>
            change(client, `public.${routine}($1, $2)`, [day, table], report),
          );
          const words = outcomes
            .filter((each) => each.day === day)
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
