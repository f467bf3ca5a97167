import { queryRows, type Database } from '../db/query';
import { mayReadView } from './views';

export interface Growth {
  table: string;
  /** Null until there is a whole day to go by. */
  bytesPerDay: number | null;
  totalBytes: number | null;
  /** Null if the table never stops growing. */
  levelsOffAtBytes: number | null;
  /** What such a day takes once packed. Null unless the mode is pack and a day is packed. */
  packedBytesPerDay: number | null;
  /** Null if no disk budget is set. */
  budgetBytes: number | null;
}

/** Empty before an older installation is upgraded, and for a role that may not read the view. */
export async function listGrowth(db: Database, table?: string): Promise<Growth[]> {
  if (!(await mayReadView(db, 'walle_growth'))) return [];
  return queryRows<Growth>(
    db,
    `SELECT format('%I.%I', n.nspname, c.relname) AS "table", bytes_per_day::float8 AS "bytesPerDay",
            total_bytes::float8 AS "totalBytes", levels_off_at_bytes::float8 AS "levelsOffAtBytes",
            packed_bytes_per_day::float8 AS "packedBytesPerDay",
            (to_jsonb(g) ->> 'budget_bytes')::float8 AS "budgetBytes"
     FROM public.walle_growth g JOIN pg_class c ON c.oid = g.parent JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE g.parent = coalesce($1::regclass, g.parent) ORDER BY 1`,
    [table],
  );
}
