// Runs a command on one day, or on each day of a range.
import { withConnection } from '../db/connect';
import { inTransaction } from '../db/query';
import { managedTables } from '../db/tables';
import { connectionsFrom, withWalle, type ConnectionOptions, type TablesFlags } from './context';
import { resolveDays, type DaysArgument } from './day-argument';
import { checkAll } from './each-table';
import { requireMayChange } from './managed-tables';
import { describeError, formatAmount, say, sayAside } from './output';

export const MOST_NAMED = 10;
const MOST_LISTED = 31;

export interface DayTask {
  day: string;
  table: string;
  /** The first day and the last that the command was given. */
  range: [first: string, last: string];
  /** Prints a line, in a range after the day's place in it. */
  report: (line: string) => void;
  /** The range is too long for a line a day, so only what the summary does not say is worth one. */
  isLong: boolean;
}

/**
 * Does one day on a connection of its own, so that a failure that ends a connection costs no other day.
 * Returns what the summary counts it as, such as `created`.
 */
type DayWork = (task: DayTask) => Promise<string>;

function serverAnswers(flags: ConnectionOptions): Promise<boolean> {
  return withConnection(connectionsFrom(flags).connection, () => Promise.resolve(true)).catch(() => false);
}

function summarize(days: string[], outcomes: string[]): string[] {
  const all = days.map((_, at) => outcomes[at] ?? 'not tried');
  const counts = [...new Set(all)].map((outcome) => `${all.filter((each) => each === outcome).length} ${outcome}`);
  const failed = days.filter((_, at) => all[at] === 'failed');
  const more = failed.length > MOST_NAMED ? ` and ${failed.length - MOST_NAMED} more` : '';
  return [
    ...(failed.length > 0
      ? [`Failed: ${failed.slice(0, MOST_NAMED).join(', ')}${more}. The same command can be run again.`]
      : []),
    `${formatAmount(days.length, 'day')}: ${counts.join(', ')}.`,
  ];
}

/** A table, by its qualified name, with the days that the command's argument means in its time zone. */
export interface TableDays {
  table: string;
  label: string;
  days: string[];
  isRange: boolean;
}

/** With `onlyReads`, the role need not be one that may change the tables. */
export function tablesWithDays(typed: DaysArgument, flags: TablesFlags, onlyReads = false): Promise<TableDays[]> {
  return withWalle(flags, async (client) => {
    const tables = await managedTables(client, flags.table);
    return checkAll(tables, async (managed) => {
      if (tables.length > 1 && !onlyReads) await inTransaction(client, () => requireMayChange(client, managed));
      const days = await resolveDays(client, managed, typed);
      return { table: managed.name, label: managed.label, days, isRange: typed.last !== undefined };
    });
  });
}

/**
 * A range goes on past a failed day. Only an interrupt, or a server that is gone, ends it early.
 * Returns whether no day failed.
 */
export async function forDaysOf(
  { table, days, isRange }: TableDays,
  flags: ConnectionOptions,
  work: DayWork,
  signal?: AbortSignal,
): Promise<boolean> {
  const outcomes: string[] = [];
  for (const [at, day] of days.entries()) {
    const lead = isRange ? `[${String(at + 1).padStart(String(days.length).length)}/${days.length}] ` : '';
    try {
      outcomes.push(
        await work({
          day,
          table,
          range: [days[0] ?? day, days.at(-1) ?? day],
          report: (line) => say(lead + line),
          isLong: days.length > MOST_LISTED,
        }),
      );
    } catch (error) {
      if (!isRange) throw error;
      outcomes.push('failed');
      process.exitCode ??= 1;
      sayAside(`${lead}${day} failed: ${describeError(error)}`);
      if (signal?.aborted || !(await serverAnswers(flags))) break;
    }
  }
  if (isRange) for (const line of summarize(days, outcomes)) say(line);
  return !outcomes.includes('failed');
}
