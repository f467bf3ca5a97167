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
  /** The call that reads them. */
  call: string;
}

const SOURCES = {
  packed: { view: 'walle_packed', tables: 'p.table_names' },
  detached: { view: 'walle_detached', tables: 'ARRAY[p.table_name]' },
} as const;

/**
 * The packed or detached days that a query may be meant for. Where a day has no partition, a query on it is sent to the
 * default one, or to none.
 */
export async function packedNear(
  client: ClientBase,
  { scans, plan }: PlanReport,
  kind: keyof typeof SOURCES = 'packed',
): Promise<PackedDays[]> {
  const { view, tables } = SOURCES[kind];
  if (!(await mayReadView(client, view))) return [];
  const isRead = JSON.stringify(plan).includes('walle_history');
  return queryRows<PackedDays>(
    client,
    `SELECT parent::text AS "table", count(DISTINCT day)::integer AS days, to_char(min(day)::timestamp, 'YYYY-MM-DD') AS first,
            to_char(max(day)::timestamp, 'YYYY-MM-DD') AS last, $2::boolean AS "isRead",
            CASE WHEN EXISTS (SELECT FROM pg_proc f JOIN pg_type r ON r.oid = f.prorettype
                              WHERE f.proname = 'walle_history' AND r.typrelid = parent)
                   THEN 'walle_history(from_ms, until_ms)'
                 ELSE format('walle_history_of(NULL::%s, from_ms, until_ms)', parent) END AS call
     FROM public.${view} p JOIN pg_partitioned_table t ON t.partrelid = p.parent LEFT JOIN pg_class c ON c.oid = t.partdefid
     WHERE $1::text[] = '{}' OR c.relname::text = ANY ($1) OR ${tables} && $1 OR c.oid IS NULL AND parent::text = ANY ($3)
     GROUP BY parent ORDER BY 1`,
    [scans.map(({ table }) => table), isRead, scans.map(({ parent }) => parent)],
  );
}
