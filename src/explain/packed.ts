import type { ClientBase } from 'pg';
import { queryRows } from '../db/query';
import { mayReadView } from '../watch/views';
import type { PlanReport } from './report';

export interface PackedDays {
  table: string;
  days: number;
  first: string;
  last: string;
  /** The query goes through walle_history. */
  isRead: boolean;
}

/**
 * The packed days that a query may be meant for. Where a day has no partition, a query on it is sent to the default
 * one, or to none.
 */
export async function packedNear(client: ClientBase, { scans, plan }: PlanReport): Promise<PackedDays[]> {
  if (!(await mayReadView(client, 'walle_packed'))) return [];
  const isRead = JSON.stringify(plan).includes('walle_history');
  return queryRows<PackedDays>(
    client,
    `SELECT parent::text AS "table", count(*)::integer AS days, to_char(min(day)::timestamp, 'YYYY-MM-DD') AS first,
            to_char(max(day)::timestamp, 'YYYY-MM-DD') AS last, $2::boolean AS "isRead"
     FROM public.walle_packed p JOIN pg_partitioned_table t ON t.partrelid = p.parent LEFT JOIN pg_class c ON c.oid = t.partdefid
     WHERE $1::text[] = '{}' OR c.relname::text = ANY ($1) OR p.table_names && $1 OR c.oid IS NULL AND parent::text = ANY ($3)
     GROUP BY parent ORDER BY 1`,
    [scans.map(({ table }) => table), isRead, scans.map(({ parent }) => parent)],
  );
}
