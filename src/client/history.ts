import type { QueryResultRow } from 'pg';
import { queryRows, queryValue, type Database } from '../db/query';
import { quoteName } from '../db/quote';
import { onlyTable } from '../db/table';
import { WalleError } from '../errors';
import type { HistoryQuery } from './options';

/** From the catalog, since a reader of the table need not be allowed to read walle's views. */
export function rowTypeOf(db: Database, table: string): Promise<string> {
  return queryValue(
    db,
    `SELECT format('%s.%I', relnamespace::regnamespace, relname) FROM pg_class WHERE oid = $1::regclass`,
    [table],
  );
}

export async function readHistory<Row extends QueryResultRow>(
  db: Database,
  { from, until, imei, columns }: HistoryQuery,
  named: string | undefined,
): Promise<Row[]> {
  if (columns?.length === 0) throw new WalleError('columns is empty; name at least one, or leave it out for all');
  const table = named ?? (await onlyTable(db));
  const call =
    table === undefined
      ? 'walle_history($1, $2, $3, $4)'
      : `walle_history_of(NULL::${await rowTypeOf(db, table)}, $1, $2, $3::text, $4)`;
  const selected = columns?.map((name) => quoteName(name)).join(', ') ?? '*';
  return queryRows<Row>(db, `SELECT ${selected} FROM public.${call}`, [Number(from), Number(until), imei, columns]);
}
