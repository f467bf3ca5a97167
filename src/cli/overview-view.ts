// The status of several tables: a line for each, and then only the problems.
import type { Overview, TableLine } from '../watch/overview';
import type { JobStatus } from '../watch/status';
import { WHERE_THE_DETAIL_IS, formatProblems, formatVerdict, worstOf } from './health-view';
import { formatOperation } from './operation-view';
import { formatBytes, formatCount, formatMoment, formatTable, wrap } from './output';

interface Column {
  head: string;
  cell: (table: TableLine) => string;
  isNumber?: boolean;
}

function daysAhead({ findings }: TableLine): string {
  const days = findings.find(({ check }) => check === 'headroom')?.measure ?? null;
  return days !== null && days < 0 ? 'none' : formatCount(days);
}

function retentionOf({ policy: { keepDays, retentionMode } }: TableLine): string {
  return keepDays === null ? 'off' : `${keepDays} d, ${retentionMode}`;
}

function columnsFor(tables: TableLine[]): Column[] {
  const packed: Column = { head: 'packed', cell: ({ packedRows }) => formatCount(packedRows), isNumber: true };
  return [
    { head: 'table', cell: ({ policy }) => policy.table },
    { head: 'rows (est.)', cell: ({ rows }) => formatCount(rows), isNumber: true },
    ...(tables.some(({ packedRows }) => packedRows > 0) ? [packed] : []),
    { head: 'size', cell: ({ bytes }) => formatBytes(bytes), isNumber: true },
    { head: 'ahead', cell: daysAhead, isNumber: true },
    { head: 'retention', cell: retentionOf },
    { head: 'health', cell: ({ findings }) => (findings.length > 0 ? formatVerdict(worstOf(findings)) : '?') },
  ];
}

function formatJob({ work, scheduler, lastRunAt, lastError, nextRunAt }: JobStatus): string {
  const last = lastRunAt ? `${lastError === null ? 'ran' : 'failed'} ${formatMoment(lastRunAt)}` : 'has not run';
  const next = nextRunAt ? `runs next ${formatMoment(nextRunAt)}` : 'no next run is known';
  return wrap(`Job ${work} ${last}; ${scheduler === 'external' ? 'your scheduler runs it' : next}.`);
}

export function formatOverview({ tables, findings, operations, jobs }: Overview): string {
  const columns = columnsFor(tables);
  return [
    formatTable(
      columns.map(({ head }) => head),
      tables.map((table) => columns.map(({ cell }) => cell(table))),
      columns.map(({ isNumber }) => (isNumber ? 'right' : 'left')),
    ),
    ...jobs.map(formatJob),
    ...operations.flatMap(formatOperation),
    WHERE_THE_DETAIL_IS,
    ...formatProblems(findings.filter(({ check }) => check !== 'operation')),
  ].join('\n');
}
