import type { Outcome } from '../db/outcome';
import { change } from './change';
import { withWalle, type ConnectionOptions } from './context';
import type { DayTask } from './each-day';

/** What a summary says as well as a line. A warning follows a semicolon. */
function isRoutine({ outcome, detail }: Outcome): boolean {
  if (['packed', 'unpacked', 'would drop'].includes(outcome)) return !detail?.includes(';');
  return ['created', 'dropped', 'held', 'released', 'exists', 'absent'].includes(outcome);
}

/** Makes a day's call, and prints those of its outcomes that are worth a line, each with its day. */
export function changeDay(
  task: DayTask,
  flags: ConnectionOptions,
  call: string,
  ...more: unknown[]
): Promise<Outcome[]> {
  const { day, table, isLong, report } = task;
  return withWalle(flags, (client) =>
    change(client, call, [day, table, ...more], (line, outcome) => {
      if (isLong && isRoutine(outcome)) return;
      report(line.replace(/[-_]/g, '').includes(day.replaceAll('-', '')) ? line : `${day}: ${line}`);
    }),
  );
}
