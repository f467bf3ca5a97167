import type { ClientBase } from 'pg';
import { queryRows, queryValue } from '../db/query';
import type { Scan } from './plan';

/** About what ten pages cost to read in sequence. The coordinator cannot see a shard's size. */
const TINY_COST = 25;

export interface ShardScan extends Scan {
  /** Set for a scan on a Citus worker. */
  shardId?: number;
}

export function isTinyShard({ method, cost }: Scan): boolean {
  return cost <= (method === 'Seq Scan' ? TINY_COST : 0);
}

/** Citus explains one shard's task unless told otherwise. Elsewhere the setting is an unused placeholder. */
export const EXPLAIN_ALL_SHARDS = 'SET LOCAL citus.explain_all_tasks = on';

/** Replaces the names of shards and their indexes by those that the coordinator knows. */
export async function withCoordinatorNames(client: ClientBase, scans: Scan[]): Promise<ShardScan[]> {
  if (!(await queryValue<boolean>(client, `SELECT to_regclass('pg_catalog.pg_dist_shard') IS NOT NULL`))) return scans;
  const shardIdOf = ({ table }: Scan): string | undefined => /_(\d{1,18})$/.exec(table)?.[1];
  const rows = await queryRows<{ on_worker: string; name: string }>(
    client,
    `SELECT (SELECT part FROM unnest(parse_ident(shard_name(c.oid, s.shardid))) WITH ORDINALITY AS parts (part, place)
             ORDER BY place DESC LIMIT 1) AS on_worker, c.relname AS name
     FROM pg_dist_shard s,
          LATERAL (SELECT s.logicalrelid::oid UNION ALL SELECT indexrelid FROM pg_index WHERE indrelid = s.logicalrelid) AS own (id)
     JOIN pg_class c ON c.oid = own.id
     WHERE s.shardid = ANY ($1::bigint[])`,
    [scans.flatMap((scan) => shardIdOf(scan) ?? [])],
  );
  const names = new Map(rows.map(({ on_worker, name }) => [on_worker, name]));
  return scans.map((scan) => {
    const table = names.get(scan.table);
    if (table === undefined) return scan;
    return {
      ...scan,
      table,
      shardId: Number(shardIdOf(scan)),
      indexes: scan.indexes.map((index) => names.get(index) ?? index),
    };
  });
}
