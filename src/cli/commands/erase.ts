import type { Command } from 'commander';
import { describeOutcome, type Outcome } from '../../db/outcome';
import { change } from '../change';
import { addCommand, tablesOption, type TablesFlags } from '../context';
import { MOST_NAMED } from '../each-day';
import { changeManaged } from '../managed-tables';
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

function runErase(device: string, flags: TablesFlags): Promise<void> {
  return changeManaged(
    flags,
    async (client, { name }) => {
      const outcomes = await change(client, 'public.walle_erase_device($1::text, $2)', [device, name], () => undefined);
      for (const line of describeErasure(outcomes)) say(line);
    },
    { check: (client, { name }) => client.query('SELECT walle.require_erasable(walle.claim($1), $2)', [name, device]) },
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
    .option(...tablesOption())
    .action(runErase);
}
