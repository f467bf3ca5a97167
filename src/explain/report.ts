import type { ClientBase } from 'pg';
import { onOneConnection, queryRows, type Database } from '../db/query';
import { readPlan, type Scan } from './plan';
import { fetchPlan, type ExplainOptions } from './run';
import { isTinyShard, withCoordinatorNames, type ShardScan } from './shards';

export interface PartitionScan extends ShardScan {
  parent: string;
  /** Too small for its access method to matter: PostgreSQL rightly reads a few pages without an index. */
  isTiny: boolean;
}

export type KeyUnit = 'seconds' | 'milliseconds' | 'microseconds';

export interface TableReport {
  name: string;
  keyColumn: string;
  /** The type under any domain. */
  keyType: string;
  /** What a key of whole numbers counts, by the length of its bounds. */
  keyUnit?: KeyUnit | null;
  partitionsRead: number;
  partitionsTotal: number;
  /** Whether it has a default partition. */
  hasDefault?: boolean;
}

export interface PlanReport {
  /** The partitions that the query reads, sorted by name. */
  partitions: string[];
  /** The indexes that it uses on them. */
  indexes: string[];
  scans: PartitionScan[];
  /** Each partitioned table that it reads. */
  tables: TableReport[];
  /** How many Citus shards it is sent to; undefined without Citus. */
  shards: number | undefined;
  prunedAtRunTime: number;
  /** The output of EXPLAIN. */
  plan: unknown;
}

interface KnownPartition extends Omit<TableReport, 'partitionsRead'> {
  place: number;
  isTiny: boolean;
}

/** Only the system catalogs are read, so any role that may run the query can explain it. */
function lookUpPartitions(client: ClientBase, scans: Scan[]): Promise<KnownPartition[]> {
  return queryRows<KnownPartition>(
    client,
    `WITH totals AS (
       SELECT inhparent, count(*)::integer AS total,
              mode() WITHIN GROUP (ORDER BY length(substring(pg_get_expr(c.relpartbound, 0) FROM '\\d{9,}'))) AS digits
       FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid AND c.relkind IN ('r', 'p', 'f') GROUP BY 1)
     SELECT scan.place::integer - 1 AS place, i.inhparent::regclass::text AS name, coalesce(k.attname, '') AS "keyColumn",
            CASE WHEN k.attname IS NULL THEN '' ELSE o.opcintype::regtype::text END AS "keyType",
            CASE WHEN o.opcintype NOT IN ('integer'::regtype, 'bigint'::regtype) THEN NULL
                 WHEN digits < 12 THEN 'seconds' WHEN digits > 14 THEN 'microseconds' ELSE 'milliseconds' END AS "keyUnit",
            totals.total AS "partitionsTotal",
            t.partdefid <> 0 AS "hasDefault", pg_relation_size(c.oid) <= 65536 AS "isTiny"
     FROM unnest($1::text[], $2::text[]) WITH ORDINALITY AS scan (schema_name, table_name, place)
     JOIN pg_namespace n ON n.nspname = scan.schema_name
     JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = scan.table_name::name
     JOIN pg_inherits i ON i.inhrelid = c.oid
     JOIN totals USING (inhparent)
     JOIN pg_partitioned_table t ON t.partrelid = i.inhparent
     JOIN pg_opclass o ON o.oid = t.partclass[0]
     LEFT JOIN pg_attribute k ON k.attrelid = t.partrelid AND k.attnum = t.partattrs[0]
     ORDER BY 1`,
    [scans.map(({ schema }) => schema), scans.map(({ table }) => table)],
  );
}

function distinctSorted(names: string[]): string[] {
  return [...new Set(names)].sort();
}

function tablesOf(known: KnownPartition[], scans: PartitionScan[]): TableReport[] {
  const byName = new Map(known.map((partition) => [partition.name, partition]));
  return [...byName.values()].map(({ name, keyColumn, keyType, keyUnit, partitionsTotal, hasDefault }) => ({
    name,
    keyColumn,
    keyType,
    ...(keyUnit && { keyUnit }),
    partitionsRead: distinctSorted(scans.filter(({ parent }) => parent === name).map(({ table }) => table)).length,
    partitionsTotal,
    hasDefault,
  }));
}

/** Says which partitions and indexes a query uses. The query is not run unless `analyze` is set. */
export function explain(db: Database, sql: string, options: ExplainOptions = {}): Promise<PlanReport> {
  return onOneConnection(db, async (client) => {
    const plan = await fetchPlan(client, sql, options);
    const summary = readPlan(plan);
    const named = await withCoordinatorNames(client, summary.scans);
    const known = await lookUpPartitions(client, named);
    const scans = known.flatMap(({ place, name, isTiny }) => {
      const scan = named[place];
      if (!scan?.executed) return [];
      return [{ ...scan, parent: name, isTiny: scan.shardId === undefined ? isTiny : isTinyShard(scan) }];
    });
    return {
      partitions: distinctSorted(scans.map(({ table }) => table)),
      indexes: distinctSorted(scans.flatMap(({ indexes }) => indexes)),
      scans,
      tables: tablesOf(known, scans),
      shards: summary.shards,
      prunedAtRunTime: summary.prunedAtRunTime,
      plan,
    };
  });
}
