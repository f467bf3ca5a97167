import type { PartitionScan, PlanReport } from './report';

interface MatcherResult {
  pass: boolean;
  message: () => string;
}

/** Extend vitest's `Matchers` interface with this to type the matchers. */
export interface PlanMatchers<Result = unknown> {
  /** The query reads exactly this many partitions, or exactly these. */
  toReadPartitions: (expected: number | string[]) => Result;
  toReadAtMostPartitions: (limit: number) => Result;
  /** Under Citus, the query is sent to exactly this many shards. */
  toReadShards: (expected: number) => Result;
  /** The query leaves out at least one partition of each partitioned table that it reads. */
  toPrunePartitions: () => Result;
  /** Every partition that is not tiny is read through one of these indexes, given by suffix or whole name. */
  toUseIndex: (...suffixes: [string, ...string[]]) => Result;
}

function checked(received: unknown): PlanReport {
  if (typeof received === 'object' && received !== null && 'scans' in received && 'tables' in received) {
    return received as PlanReport;
  }
  throw new TypeError('expected the result of explain(); is an await missing?');
}

export function describeScan({ table, method, indexes }: PartitionScan): string {
  return `${table}: ${method}${indexes.length > 0 ? ` using ${indexes.join(', ')}` : ''}`;
}

function result(pass: boolean, expectation: string, report: PlanReport, scans = report.scans): MatcherResult {
  const shown = [...new Set(scans.map(describeScan))];
  const lines = shown.length > 15 ? [...shown.slice(0, 15), `and ${shown.length - 15} more`] : shown;
  const read = `It reads ${report.partitions.length} partitions`;
  return {
    pass,
    message: () => [`expected the query ${pass ? 'not ' : ''}to ${expectation}. ${read}.`, ...lines].join('\n  '),
  };
}

/** A number may follow the suffix, where the name was taken. */
function isIndex(name: string, suffix: string): boolean {
  return [name, name.replace(/_\d+$/, '')].some(
    (candidate) => candidate === suffix || candidate.endsWith(`_${suffix}`),
  );
}

/** For `expect.extend(planMatchers)`. */
export const planMatchers = {
  toReadPartitions(received: unknown, expected: number | string[]): MatcherResult {
    const report = checked(received);
    if (typeof expected === 'number')
      return result(report.partitions.length === expected, `read ${expected} partitions`, report);
    return result(
      [...expected].sort().join('\n') === report.partitions.join('\n'),
      `read ${expected.join(', ')}`,
      report,
    );
  },

  toReadAtMostPartitions(received: unknown, limit: number): MatcherResult {
    const report = checked(received);
    return result(report.partitions.length <= limit, `read at most ${limit} partitions`, report);
  },

  toReadShards(received: unknown, expected: number): MatcherResult {
    const report = checked(received);
    return result(report.shards === expected, `read ${expected} shards (it reads ${report.shards ?? 'none'})`, report);
  },

  toPrunePartitions(received: unknown): MatcherResult {
    const report = checked(received);
    const readsPlainTablesOnly = report.tables.length === 0 && JSON.stringify(report.plan).includes('"Relation Name"');
    const pass = !readsPlainTablesOnly && report.tables.every((table) => table.partitionsRead < table.partitionsTotal);
    return result(pass, 'leave out some partitions', report);
  },

  toUseIndex(received: unknown, ...suffixes: string[]): MatcherResult {
    const report = checked(received);
    const uses = (scan: PartitionScan): boolean =>
      scan.indexes.some((name) => suffixes.some((suffix) => isIndex(name, suffix)));
    const sizeable = report.scans.filter(({ isTiny }) => !isTiny);
    const misses = sizeable.filter((scan) => !uses(scan));
    const pass = misses.length === 0 && report.scans.some(uses);
    return result(pass, `use the index ${suffixes.join(' or ')}`, report, misses.length > 0 ? misses : report.scans);
  },
};
