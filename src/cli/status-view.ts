import type { JobStatus, Status, TableStatus } from '../watch/status';
import type { Partition, Policy } from '../watch/views';
import { formatBytes, formatCount, formatTable, wrap } from './output';

const RECENT_DAYS = 14;
const BAR_WIDTH = 24;

function describePolicy(policy: Policy): string {
  const retention = policy.keepDays === null ? 'off' : `${policy.retentionMode} after ${policy.keepDays} days`;
  const parts = [`days in ${policy.timeZone}`, `${policy.daysAhead} ahead`, `retention ${retention}`];
  return `${policy.table}: ${[...parts, `catch-all ${policy.catchAll ? 'on' : 'off'}`, `${policy.indexProfile} indexes`].join(', ')}`;
}

function describeWaitsAndSharing({ maxLockWaitMs, sharedWithApplication }: Policy): string {
  return `lock waits up to ${formatCount(maxLockWaitMs)} ms${sharedWithApplication ? ', shared with the application' : ''}`;
}

function noteOn({ day, kind, isHeld }: Partition, { today }: Policy): string {
  return isHeld ? 'held' : day === today ? 'today' : kind === 'irregular' ? kind : '';
}

/** Unless all are asked for: two weeks either side of today, and the catch-alls that hold rows. */
function toShow({ partitions, policy }: TableStatus, all: boolean): Partition[] {
  if (all) return partitions;
  const days = partitions.filter(({ day }) => day !== null);
  const past = days.filter(({ day }) => (day ?? '') <= policy.today);
  const occupied = partitions.filter(({ day, rows }) => day === null && rows !== 0);
  return [...past.slice(-RECENT_DAYS - 1), ...days.slice(past.length, past.length + RECENT_DAYS), ...occupied];
}

function formatDays(table: TableStatus, all: boolean, block: string): string[] {
  const { partitions, policy, detached } = table;
  const shown = toShow(table, all);
  const most = Math.max(1, ...shown.map(({ rows }) => rows ?? 0));
  const sum = (field: 'rows' | 'tableBytes' | 'indexBytes'): number | null =>
    partitions.some((each) => each[field] === null)
      ? null
      : partitions.reduce((total, each) => total + (each[field] ?? 0), 0);
  const lines = shown.map((each) => [
    each.day ?? `(${each.kind})`,
    formatCount(each.rows),
    formatBytes(each.tableBytes),
    formatBytes(each.indexBytes),
    `${block.repeat(Math.ceil((BAR_WIDTH * (each.rows ?? 0)) / most))} ${noteOn(each, policy)}`.trim(),
  ]);
  const total = [
    'total',
    formatCount(sum('rows')),
    formatBytes(sum('tableBytes')),
    formatBytes(sum('indexBytes')),
    `${partitions.length} partitions`,
  ];
  const hidden = partitions.filter((each) => each.day !== null && !shown.includes(each)).length;
  return [
    wrap(describePolicy(policy)),
    describeWaitsAndSharing(policy),
    '',
    formatTable(
      ['day', 'rows (est.)', 'table', 'indexes', ''],
      [...lines, total],
      ['left', 'right', 'right', 'right', 'left'],
    ),
    ...(hidden > 0 ? [`${hidden} more days are shown with --all.`] : []),
    ...(detached.length > 0 ? [`${detached.length} detached tables wait for "walle archive --detached".`] : []),
    '',
  ];
}

function formatMoment(moment: Date): string {
  return `${moment.toISOString().slice(0, 16).replace('T', ' ')} UTC`;
}

function jobLine({ work, schedule, scheduler, lastRunAt, lastError, nextRunAt }: JobStatus): string[] {
  const last = lastRunAt ? `${formatMoment(lastRunAt)}${lastError === null ? '' : ' failed'}` : 'never';
  if (scheduler === 'external') return [work, '', last, 'by your scheduler'];
  return [work, schedule, last, nextRunAt ? formatMoment(nextRunAt) : 'none known'];
}

export function formatStatus({ tables, jobs }: Status, all: boolean): string {
  const block = process.stdout.isTTY ? '█' : '#';
  return [
    ...tables.flatMap((table) => formatDays(table, all, block)),
    formatTable(['job', 'schedule', 'last run', 'next run'], jobs.map(jobLine)),
  ].join('\n');
}
