/** One table scan in a plan. */
export interface Scan {
  /** Given only by EXPLAIN (VERBOSE). */
  schema: string | undefined;
  table: string;
  /** Such as `Seq Scan`, `Index Scan` or `Bitmap Heap Scan`. */
  method: string;
  indexes: string[];
  /** The index conditions and filters, as the planner prints them. */
  conditions: string[];
  cost: number;
  /** False if EXPLAIN ANALYZE shows that it never ran, as after run-time pruning. */
  executed: boolean;
}

export interface PlanSummary {
  scans: Scan[];
  /** Scans that were planned but pruned when the query started, or never run. */
  prunedAtRunTime: number;
  /** How many Citus shards the query is sent to; undefined without Citus. */
  shards: number | undefined;
}

export type PlanNode = Record<string, unknown>;

interface CitusQuery {
  Job?: { 'Task Count'?: number };
}

/** Every node, wherever it is nested: in subplans, CTEs, or the remote plans of Citus workers. */
export function* nodesOf(value: unknown): Generator<PlanNode> {
  if (typeof value !== 'object' || value === null) return;
  if ('Node Type' in value) yield value;
  for (const inner of Object.values(value)) yield* nodesOf(inner);
}

function texts(node: PlanNode, ...keys: string[]): string[] {
  return keys.map((key) => node[key]).filter((value) => typeof value === 'string');
}

/** A bitmap scan's indexes are in its children; a subplan among those belongs to another table. */
function indexesOf(node: PlanNode): string[] {
  const children = (node.Plans ?? []) as PlanNode[];
  const bitmaps = children.filter((child) => /^Bitmap(And|Or| Index Scan)$/.test(String(child['Node Type'])));
  return [...new Set([...texts(node, 'Index Name'), ...bitmaps.flatMap(indexesOf)])];
}

function scanOf(node: PlanNode): Scan {
  return {
    schema: texts(node, 'Schema')[0],
    table: String(node['Relation Name']),
    method: String(node['Node Type']),
    indexes: indexesOf(node),
    conditions: texts(node, 'Index Cond', 'Recheck Cond', 'Filter'),
    cost: Number(node['Total Cost']),
    executed: node['Actual Loops'] !== 0,
  };
}

/** Reads the output of EXPLAIN (FORMAT JSON), parsed or as text. */
export function readPlan(plan: unknown): PlanSummary {
  const nodes = [...nodesOf(typeof plan === 'string' ? JSON.parse(plan) : plan)];
  if (nodes.length === 0) throw new TypeError('this is not the output of EXPLAIN (FORMAT JSON): it has no plan node');
  const scans = nodes.filter((node) => 'Relation Name' in node && node['Node Type'] !== 'ModifyTable').map(scanOf);
  const removed = nodes.reduce((sum, node) => sum + Number(node['Subplans Removed'] ?? 0), 0);
  const tasks = nodes.flatMap(
    (node) => (node['Distributed Query'] as CitusQuery | undefined)?.Job?.['Task Count'] ?? [],
  );
  return {
    scans,
    prunedAtRunTime: removed + scans.filter(({ executed }) => !executed).length,
    shards: tasks.length > 0 ? Math.max(...tasks) : undefined,
  };
}

/** The leading sort keys below each LIMIT of a plan, as the planner prints them. */
export function limitedSortKeys(plan: unknown): string[] {
  return [...nodesOf(plan)]
    .filter((node) => node['Node Type'] === 'Limit')
    .flatMap((limit) => [...nodesOf(limit)])
    .flatMap((node) => (node['Sort Key'] as string[] | undefined)?.[0] ?? []);
}
