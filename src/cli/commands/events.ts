import type { Command } from 'commander';
import { describeOutcome, isSetback } from '../../db/outcome';
import { managedTables } from '../../db/tables';
import { listEvents, type WalleEvent } from '../../watch/views';
import { STATUS_STYLES, paint } from '../colour';
import { addCommand, tablesOption, wholeNumber, withWalle, type TablesFlags } from '../context';
import { formatAmount, formatMoment, say, sayJson } from '../output';

interface EventFlags extends TablesFlags {
  failed?: boolean;
  json?: boolean;
  limit: number;
}

/** One line each, for grep. */
function formatEvent(event: WalleEvent): string {
  const { at, table, step, rowCount } = event;
  const what =
    describeOutcome(event).replace(/\s*\n\s*/g, ' ') + (rowCount ? ` (${formatAmount(rowCount, 'row')})` : '');
  const style = STATUS_STYLES[event.outcome === 'failed' ? 'fail' : 'warn'];
  return [formatMoment(at, 'seconds'), table ?? '-', step.padEnd(9), isSetback(event) ? paint(style, what) : what].join(
    '  ',
  );
}

function printEvents(events: WalleEvent[], hasMore: boolean, { failed }: EventFlags): void {
  for (const event of events) say(formatEvent(event));
  if (events.length === 0) say(failed ? 'No step in the log was blocked or failed.' : 'The log is empty.');
  if (hasMore) say(`The list stops at the newest ${formatAmount(events.length, 'event')}; --limit shows more.`);
}

async function runEvents(flags: EventFlags): Promise<void> {
  const { failed, limit } = flags;
  const found = await withWalle(flags, async (client) => {
    const tables = flags.table && (await managedTables(client, flags.table)).map(({ name }) => name);
    return listEvents(client, limit + 1, { tables, failed });
  });
  const events = found.slice(0, limit);
  const hasMore = found.length > limit;
  if (flags.json) sayJson({ events, hasMore });
  else printEvents(events, hasMore, flags);
}

export function addCommands(program: Command): void {
  addCommand(program, 'events', 'show what was changed, blocked or failed, newest first', 'walle events --failed')
    .option('--failed', 'only steps that failed or were blocked')
    .option('--limit <n>', 'how many', wholeNumber(1, 1_000_000), 50)
    .option(...tablesOption('only this managed table', 'all'))
    .option('--json', 'print JSON')
    .action(runEvents);
}
