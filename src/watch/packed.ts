import { queryRows, type Database } from '../db/query';
import { mayReadView } from './views';

export interface PackedDay {
  table: string;
  day: string;
  rows: number;
  bytes: number;
  /** What the day took before it was packed, with its indexes. */
  liveBytes: number;
  /** `liveBytes` over `bytes`. */
  ratio: number | null;
  isHeld: boolean;
  tableNames: string[];
}

export interface PackedTotal extends Pick<PackedDay, 'rows' | 'bytes' | 'liveBytes' | 'ratio'> {
  days: number;
}

/** Oldest first. */
export function listPacked(db: Database, table?: string): Promise<PackedDay[]> {
  return queryRows<PackedDay>(
    db,
    `SELECT format('%I.%I', n.nspname, c.relname) AS "table", to_char(day::timestamp, 'YYYY-MM-DD') AS day,
            row_count::float8 AS rows, bytes::float8, live_bytes::float8 AS "liveBytes", ratio::float8,
            is_held AS "isHeld", table_names AS "tableNames"
     FROM public.walle_packed p JOIN pg_class c ON c.oid = p.parent JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE p.parent = coalesce($1::regclass, p.parent) ORDER BY 1, p.day`,
    [table],
  );
}

/** Empty before an older installation is upgraded, and for a role that may not read the view. */
export async function listPackedIfReadable(db: Database, table?: string): Promise<PackedDay[]> {
  return (await mayReadView(db, 'walle_packed')) ? listPacked(db, table) : [];
}

export function totalOf(days: PackedDay[]): PackedTotal {
  const sum = (field: 'rows' | 'bytes' | 'liveBytes'): number => days.reduce((total, day) => total + day[field], 0);
  const [bytes, liveBytes] = [sum('bytes'), sum('liveBytes')];
  return { days: days.length, rows: sum('rows'), bytes, liveBytes, ratio: bytes > 0 ? liveBytes / bytes : null };
}
