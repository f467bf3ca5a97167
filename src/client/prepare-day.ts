import { outcomesSql, type Outcome } from '../db/outcome';
import { queryInOneTrip, type Database } from '../db/query';
import { quoteText } from '../db/quote';
import { parseDay } from '../day';
import { WalleError, errorCode, errorMessage } from '../errors';

/** `YYYY-MM-DD`, or a moment, which stands for the day that holds it in the table's time zone. */
export type Day = string | Date;

function parentSql(table: string | undefined): string {
  return table === undefined ? 'walle.installed_table()' : `${quoteText(table)}::regclass`;
}

/** The day as an SQL date. The server knows the table's time zone, so it does the conversion. */
export function daySql(day: Day, table: string | undefined): string {
  if (typeof day === 'string') return `${quoteText(parseDay(day))}::date`;
  if (Number.isNaN(day.getTime()))
    throw new WalleError('the day is an Invalid Date; pass a Date, or text in the form YYYY-MM-DD');
  const zone = `(walle.policy_of(${parentSql(table)})).time_zone`;
  return `(to_timestamp(${Math.floor(day.getTime() / 1000)}) AT TIME ZONE ${zone})::date`;
}

/** One round trip, as the application calls this before every batch. */
export async function prepareDay(db: Database, day: Day, table: string | undefined): Promise<Outcome[]> {
  const args = `${daySql(day, table)}, ${parentSql(table)}`;
  const call = (routine: string): Promise<Outcome[]> => queryInOneTrip(db, outcomesSql(`public.${routine}(${args})`));
  return call('walle_prepare_day').catch((error: unknown) => {
    // The package may be updated before "walle install" has upgraded the database.
    if (errorCode(error) !== '42883' || !errorMessage(error).includes('walle_prepare_day')) throw error;
    return call('walle_create_partition');
  });
}
