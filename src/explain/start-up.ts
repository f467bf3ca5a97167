// A short query can spend most of its time getting ready: starting parallel workers, or compiling itself.
import { nodesOf, type PlanNode } from './plan';
import type { PlanReport } from './report';

export interface StartUpCost {
  cause: 'parallel-workers' | 'jit';
  ms: number;
  executionMs: number;
  why: string;
  setting: string;
}

/** Less is not worth a setting. */
const LEAST_MS = 1;
/** A generous price for passing a row from a worker to the leader, which is work and no start-up. */
const MS_PER_GATHERED_ROW = 0.002;

const REMEDIES = {
  'parallel-workers': ['starting and stopping parallel workers', 'SET max_parallel_workers_per_gather = 0;'],
  jit: ['JIT compilation', 'SET jit = off;'],
} as const;

interface Explained {
  'Execution Time'?: number;
  JIT?: { Timing?: { Total: number } };
}

/** EXPLAIN gives times and rows as averages over the loops. */
function overAllLoops(node: PlanNode, key = 'Actual Total Time'): number {
  return Number(node[key] ?? 0) * Number(node['Actual Loops'] ?? 0);
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** What a Gather took beyond its busiest process. */
function overheadOf(gather: PlanNode): number {
  const children = (gather.Plans ?? []) as PlanNode[];
  const work = children.find((child) => child['Parent Relationship'] === 'Outer') ?? {};
  const workers = ((work.Workers ?? []) as PlanNode[]).map((worker) => overAllLoops(worker));
  const busiest = Math.max(overAllLoops(work) - sum(workers), ...workers);
  const initPlans = sum(children.filter((child) => child !== work).map((child) => overAllLoops(child)));
  const passing = overAllLoops(gather, 'Actual Rows') * MS_PER_GATHERED_ROW;
  return Math.max(0, overAllLoops(gather) - busiest - initPlans - passing);
}

/** The costs of starting that together take most of a query's time. It needs `explain` with `analyze` and `timing`. */
export function startUpCosts({ plan, shards }: PlanReport): StartUpCost[] {
  const [{ 'Execution Time': executionMs, JIT } = {}] = plan as Explained[];
  // Under Citus the tasks overlap, so their times cannot be set against the whole.
  if (executionMs === undefined || shards !== undefined) return [];
  const gathers = [...nodesOf(plan)].filter((node) => Number(node['Workers Launched']) > 0);
  // The total for JIT adds up all processes, which compile side by side.
  const processes = 1 + Math.max(0, ...gathers.map((gather) => Number(gather['Workers Launched'])));
  const costs = [
    { cause: 'parallel-workers' as const, ms: sum(gathers.map(overheadOf)) },
    { cause: 'jit' as const, ms: (JIT?.Timing?.Total ?? 0) / processes },
  ].flatMap(({ cause, ms }) =>
    ms >= Math.max(LEAST_MS, executionMs / 5) ? [{ cause, ms: Math.min(ms, executionMs) }] : [],
  );
  if (sum(costs.map(({ ms }) => ms)) <= executionMs / 2) return [];
  return costs.map(({ cause, ms }) => {
    const [activity, setting] = REMEDIES[cause];
    return {
      cause,
      ms,
      executionMs,
      why: `${activity} took about ${ms.toFixed(1)} of ${executionMs.toFixed(1)} ms`,
      setting,
    };
  });
}
