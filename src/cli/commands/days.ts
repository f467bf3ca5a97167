import type { Command } from 'commander';
import { inTransaction } from '../../db/query';
import { changeDay } from '../change-day';
import { addCommand, tablesOption, withWalle, type TablesFlags } from '../context';
import { daysArgument, type DaysArgument } from '../day-argument';
import { forDaysOf, tablesWithDays, type DayTask, type TableDays } from '../each-day';
import { changeEach, checkAll } from '../each-table';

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

/** What can refuse a day before any work is done. The other commands are checked for the table alone. */
const DAY_CHECKS: Record<string, string> = {
  walle_hold_partition: 'SELECT FROM public.walle_hold_partition($1, $2)',
  walle_pack_partition: 'SELECT walle.partitions_to_pack(walle.policy_of($2), $1)',
};

function checkTable({ table, days }: TableDays, routine: string, flags: TablesFlags): Promise<void> {
  return withWalle(flags, (client) =>
    inTransaction(client, async () => {
      await client.query('SAVEPOINT untouched');
      await client.query('SELECT walle.require_may_change($1)', [table]);
      const check = DAY_CHECKS[routine];
      if (check !== undefined) for (const day of days) await client.query(check, [day, table]);
      await client.query('ROLLBACK TO untouched');
    }),
  );
}

/** Returns what the summary counts the day as. */
async function callFor(task: DayTask, routine: string, flags: TablesFlags): Promise<string> {
  const outcomes = await changeDay(task, flags, `public.${routine}($1, $2)`);
  const words = outcomes.filter((each) => each.day === task.day).map(({ outcome }) => IN_SUMMARY[outcome] ?? outcome);
  // Unpacking reports the partition that it makes first.
  if (words.includes('unpacked')) return 'unpacked';
  return words.find((word) => word !== 'unchanged') ?? 'unchanged';
}

export function addCommands(program: Command): void {
  for (const [name, routine, description, example] of COMMANDS) {
    addCommand(program, name, description, `walle ${name} ${example}`)
      .addArgument(daysArgument())
      .option(...tablesOption())
      .action(async (days: DaysArgument, flags: TablesFlags) => {
        const tables = await tablesWithDays(days, flags);
        if (tables.length > 1) await checkAll(tables, (each) => checkTable(each, routine, flags));
        await changeEach(tables, (each) => forDaysOf(each, flags, (task) => callFor(task, routine, flags)));
      });
  }
}
