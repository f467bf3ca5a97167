import type { Command } from 'commander';
import { describeOutcome, type Outcome } from '../../db/outcome';
import { managedTable } from '../../db/table';
import { change } from '../change';
import { TABLE_OPTION, addCommand, withWalle, type TableFlags } from '../context';
import { MOST_NAMED } from '../each-day';
import { formatAmount, say, sumOf } from '../output';

/** A line for each day, or one for all if they are many. */
function describeErasure(outcomes: Outcome[]): string[] {
  const ofDays = outcomes.filter(({ day }) => day !== null);
  const days = [...new Set(ofDays.map(({ day }) => day))].sort();
  if (days.length <= MOST_NAMED) return outcomes.map(describeOutcome);
  const rows = formatAmount(sumOf(ofDays.map(({ rowCount }) => rowCount)), 'packed or detached row');
  const summary = `erased ${rows} of ${formatAmount(days.length, 'day')}, from ${days[0] ?? ''} to ${days.at(-1) ?? ''}`;
  return outcomes.flatMap((each) =>
    each.day === null ? [describeOutcome(each)] : each === ofDays[0] ? [summary] : [],
  );
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'erase',
    'delete a device’s live, stray, detached and packed rows; archive files are not touched',
    'walle erase 352093080000007',
  )
    .argument('<device>', 'a value of the table’s device column')
    .option(...TABLE_OPTION)
    .action((device: string, flags: TableFlags) =>
      withWalle(flags, async (client) => {
        const { name } = await managedTable(client, flags.table);
        const outcomes = await change(
          client,
          'public.walle_erase_device($1::text, $2)',
          [device, name],
          () => undefined,
        );
        for (const line of describeErasure(outcomes)) say(line);
      }),
    );
}
