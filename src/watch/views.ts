import { queryRows, queryValue, type Database } from '../db/query';
import { WIDTHS, type RETENTION_MODES } from '../limits';
import type { Width } from '../width';

export interface Partition {
  name: string;
  kind: 'day' | 'hours' | 'week' | 'month' | 'irregular' | 'past' | 'future' | 'default';
  /** Of a week or a month, its last. */
  day: string | null;
  fromMs: number | null;
  toMs: number | null;
  /** Estimated. This and the sizes are null while a Citus worker does not answer. */
  rows: number | null;
  tableBytes: number | null;
  indexBytes: number | null;
  /** Kept from retention, by a hold or a restore. */
  isHeld: boolean;
}

export interface Policy {
  table: string;
  /** False for a further table, which walle_manage added. */
  isInstalled: boolean;
  today: string;
  daysAhead: number;
  timeZone: string;
  width: Width;
  keepDays: number | null;
  retentionMode: (typeof RETENTION_MODES)[number];
  /** Null if packed days are kept for good. */
  packedKeepDays: number | null;
  packedTablespace: string | null;
  /** Null for the table's own. */
  partitionSchema: string | null;
  /** As it was stated, such as `500 GB`. */
  diskBudget: string | null;
  lockTimeoutMs: number;
  /** The ceiling on a wait for a lock. */
  maxLockWaitMs: number;
  sharedWithApplication: boolean;
  indexProfile: string;
  catchAll: boolean;
  nameStyle: string;
}

export interface Stray {
  device: string | null;
  cause: string;
  rows: number;
  firstKey: string;
  lastKey: string;
  lastArrival: Date | null;
}

export interface WalleEvent {
  at: Date;
  table: string | null;
  step: string;
  outcome: string;
  day: string | null;
  partitionName: string | null;
  rowCount: number | null;
  detail: string | null;
  sqlstate: string | null;
}

/** False also for a view that an older installation lacks. */
export function mayReadView(db: Database, name: string): Promise<boolean> {
  return queryValue(db, `SELECT has_table_privilege(to_regclass($1), 'SELECT') IS TRUE`, [`public.${name}`]);
}

export function listPartitions(db: Database, table: string): Promise<Partition[]> {
  return queryRows<Partition>(
    db,
    `SELECT partition_name AS name, kind, to_char(day::timestamp, 'YYYY-MM-DD') AS day, from_ms::float8 AS "fromMs",
            to_ms::float8 AS "toMs", row_estimate::float8 AS rows, table_bytes::float8 AS "tableBytes",
            index_bytes::float8 AS "indexBytes", is_held AS "isHeld"
     FROM public.walle_partitions WHERE parent = $1::regclass ORDER BY day, from_ms NULLS FIRST`,
    [table],
  );
}

/** The installed table comes first. Columns that the first release lacks are read so that it need not be upgraded yet. */
export function listPolicies(db: Database, table?: string): Promise<Policy[]> {
  return queryRows<Policy>(
    db,
    `SELECT parent::text AS "table", to_char(now() AT TIME ZONE time_zone, 'YYYY-MM-DD') AS today, days_ahead AS "daysAhead",
            is_installed AS "isInstalled", time_zone AS "timeZone", keep_days AS "keepDays", retention_mode AS "retentionMode",
            lock_timeout_ms AS "lockTimeoutMs", index_profile AS "indexProfile", catch_all AS "catchAll", name_style AS "nameStyle",
            coalesce((to_jsonb(p) ->> 'max_lock_wait_ms')::integer, lock_timeout_ms) AS "maxLockWaitMs",
            (to_jsonb(p) ->> 'packed_keep_days')::integer AS "packedKeepDays", to_jsonb(p) ->> 'packed_tablespace' AS "packedTablespace",
            to_jsonb(p) ->> 'disk_budget' AS "diskBudget", to_jsonb(p) ->> 'partition_schema' AS "partitionSchema",
            to_jsonb(p) @> '{"shared_with_application": true}' AS "sharedWithApplication",
            (SELECT name FROM unnest($2::text[]) AS name WHERE name::interval = coalesce(to_jsonb(p) ->> 'width', '1 day')::interval) AS width
     FROM public.walle_policies p WHERE parent = coalesce($1::regclass, parent) ORDER BY is_installed DESC, 1`,
    [table, WIDTHS],
  );
}

export function listStrays(db: Database, table: string): Promise<Stray[]> {
  return queryRows<Stray>(
    db,
    `SELECT device, cause, row_count::float8 AS rows, first_key AS "firstKey", last_key AS "lastKey", last_arrival AS "lastArrival"
     FROM public.walle_strays WHERE parent = $1::regclass`,
    [table],
  );
}

export interface EventFilter {
  /** Qualified and quoted, as the log has them. */
  tables?: string[];
  /** Only steps that were blocked or failed. */
  failed?: boolean;
}

export function listEvents(
  db: Database,
  limit: number,
  { tables, failed = false }: EventFilter = {},
): Promise<WalleEvent[]> {
  return queryRows<WalleEvent>(
    db,
    `SELECT at, table_name AS "table", step, outcome, to_char(day::timestamp, 'YYYY-MM-DD') AS day,
            partition_name AS "partitionName", row_count::float8 AS "rowCount", detail, sqlstate
     FROM public.walle_events
     WHERE ($2::text[] IS NULL OR table_name = ANY ($2)) AND (NOT $3 OR outcome IN ('blocked', 'failed'))
     ORDER BY id DESC LIMIT $1`,
    [limit, tables, failed],
  );
}
