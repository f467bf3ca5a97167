import type { JobStatus, Status, TableStatus } from '../watch/status';
import type { Policy } from '../watch/views';
import { STATUS_STYLES, paint } from './colour';
import { byDays, hoursOf, isCatchAll, isVast, labelOf, type DayLine } from './day-lines';
import { formatOperation } from './operation-view';
import { formatAmount, formatBytes, formatCount, formatMoment, formatTable, sumOf, wrap } from './output';
import { formatPacked } from './packed-view';

const RECENT_DAYS = 14;
const BAR_WIDTH = 24;
/** Leaves room for the longer labels and notes of partitions that are no single days. */
const SHORT_BAR_WIDTH = 8;

function describePolicy(policy: Policy): string {
  const retention =
    policy.keepDays === null ? 'off' : `${policy.retentionMode} after ${formatAmount(policy.keepDays, 'day')}`;
  const parts = [`days in ${policy.timeZone}`, `${policy.daysAhead} ahead`, `retention ${retention}`];
  if (policy.width !== '1 day') parts.push(`new partitions of ${policy.width}`);
  if (policy.packedKeepDays !== null)
    parts.push(`packed days dropped after ${formatAmount(policy.packedKeepDays, 'day')}`);
  return `${paint('bold', policy.table)}: ${[...parts, `catch-all ${policy.catchAll ? 'on' : 'off'}`, `${policy.indexProfile} indexes`].join(', ')}`;
}

function describeWaitsAndSharing({ maxLockWaitMs, sharedWithApplication }: Policy): string {
  return `lock waits up to ${formatCount(maxLockWaitMs)} ms${sharedWithApplication ? ', shared with the application' : ''}`;
}

function covers(line: DayLine, day: string): boolean {
  return !isCatchAll(line) && (line.firstDay ?? day) <= day && day <= (line.day ?? day);
}

/** Empty for a whole day, and where the label says it all. */
function shapeOf(line: DayLine, timeZone: string): string {
  const { kind, days, partitions, fromMs } = line;
  if (kind === 'day' || isCatchAll(line) || isVast(line)) return '';
  if (kind === 'hours') return formatAmount(partitions, 'partition');
  if (days > 1) return `${days} days`;
  const starts = new Intl.DateTimeFormat('sv', { timeZone, timeStyle: 'short' }).format(fromMs ?? 0);
  return `${Math.round(hoursOf(line) * 10) / 10} h from ${starts}`;
}

function noteOn(line: DayLine, { today, timeZone }: Policy): string {
  const mark = line.isHeld ? paint('yellow', 'held') : covers(line, today) && paint('bold', 'today');
  return [shapeOf(line, timeZone), mark].filter(Boolean).join(', ');
}

function describeVast(line: DayLine): string {
  const span = line.day === null && line.firstDay === null ? 'all days' : `all days ${labelOf(line)}`;
  const since = line.day !== null && line.firstDay !== null ? `, back to ${line.firstDay}` : '';
  const remedy = line.day === null ? '' : ' It expires only as a whole; "walle split" can cut it into days.';
  return wrap(`${line.name} is one partition for ${span}${since}.${remedy}`);
}

function describeDetached({ detached, policy }: TableStatus): string[] {
  if (detached.length === 0) return [];
  const fate =
    policy.retentionMode === 'pack'
      ? 'will be packed by the hourly job, or by "walle maintain"'
      : 'can go to files with "walle archive --detached"';
  return [wrap(`${formatAmount(detached.length, 'detached table')} ${fate}.`)];
}

function describeGrowth({ growth, policy }: TableStatus, days: DayLine[]): string[] {
  if (growth === null) return [];
  const { bytesPerDay, levelsOffAtBytes, packedBytesPerDay } = growth;
  if (!bytesPerDay) {
    const yesterday = new Date(Date.parse(policy.today) - 1).toISOString().slice(0, 10);
    const isShared = days.some((line) => line.kind === 'irregular' && line.days > 1 && covers(line, yesterday));
    return [`Growth is not known yet: no recent whole day has ${isShared ? 'a partition of its own' : 'rows'}.`];
  }
  const pace = `It grows by about ${formatBytes(bytesPerDay)} a day`;
  if (policy.retentionMode === 'pack' && policy.keepDays !== null && packedBytesPerDay === null)
    return [`${pace}; no day is packed yet to project from.`];
  const packed = packedBytesPerDay === null ? '' : ` (${formatBytes(packedBytesPerDay)} once packed)`;
  const end = levelsOffAtBytes === null ? 'never levels off' : `levels off at about ${formatBytes(levelsOffAtBytes)}`;
  return [wrap(`${pace}${packed}, and ${end}.`)];
}

function describeBudget({ growth }: TableStatus): string[] {
  if (!growth?.budgetBytes || growth.totalBytes === null) return [];
  const { totalBytes, budgetBytes } = growth;
  const percent = Math.floor((100 * totalBytes) / budgetBytes);
  return [`Disk budget: ${formatBytes(totalBytes)} of ${formatBytes(budgetBytes)} used (${percent}%).`];
}

function describeSummaries({ summaries }: TableStatus): string[] {
  return summaries.map(({ name, firstDay, lastDay, dueDays, keptDays, missedRows }) => {
    const facts = [
      firstDay === null ? 'no rows yet' : `${firstDay}..${lastDay ?? ''}`,
      dueDays > 0 && `${formatAmount(dueDays, 'day')} due`,
      keptDays.length > 0 && `${formatAmount(keptDays.length, 'day')} kept after losing rows`,
      missedRows > 0 && `${formatAmount(missedRows, 'row')} missed`,
    ];
    return wrap(`Summary ${name}: ${facts.filter(Boolean).join(', ')}.`);
  });
}

function describeWarnings({ pausedUntil, warnings }: TableStatus): string[] {
  const pause = pausedUntil ? [`maintenance is paused until ${formatMoment(pausedUntil)}, or "walle resume"`] : [];
  const lead = `${paint(STATUS_STYLES.warn, 'Warning:')} `;
  return [...pause, ...warnings.map(({ detail }) => detail)].map((text) => wrap(`${text}.`, lead));
}

/** Unless all are asked for: two weeks either side of today, vast partitions, and the catch-alls that hold rows. */
function toShow(lines: DayLine[], policy: Policy, all: boolean): DayLine[] {
  if (all) return lines;
  const days = lines.filter((line) => !isCatchAll(line));
  const past = days.filter(({ firstDay }) => (firstDay ?? '') <= policy.today);
  const recent = [
    ...past.slice(-RECENT_DAYS - 1),
    ...days.filter((line) => !past.includes(line)).slice(0, RECENT_DAYS),
  ];
  const occupied = lines.filter((line) => isCatchAll(line) && line.rows !== 0);
  return [...days.filter((line) => isVast(line) || recent.includes(line)), ...occupied];
}

function formatDays(table: TableStatus, all: boolean, block: string): string[] {
  const { partitions, policy, packed } = table;
  const days = byDays(partitions, policy.timeZone);
  const shown = toShow(days, policy, all);
  const most = Math.max(1, ...shown.map(({ rows }) => rows ?? 0));
  const bar = shown.every((each) => each.kind === 'day' || isCatchAll(each)) ? BAR_WIDTH : SHORT_BAR_WIDTH;
  const sum = (field: 'rows' | 'tableBytes' | 'indexBytes'): number | null =>
    sumOf(partitions.map((each) => each[field]));
  const lines = shown.map((each) => [
    labelOf(each),
    formatCount(each.rows),
    formatBytes(each.tableBytes),
    formatBytes(each.indexBytes),
    `${paint('cyan', block.repeat(Math.ceil((bar * (each.rows ?? 0)) / most)))} ${noteOn(each, policy)}`.trim(),
  ]);
  const total = [
    'total',
    formatCount(sum('rows')),
    formatBytes(sum('tableBytes')),
    formatBytes(sum('indexBytes')),
    `${partitions.length} partitions`,
  ];
  const hidden = sumOf(days.filter((each) => !isCatchAll(each) && !shown.includes(each)).map((each) => each.days)) ?? 0;
  return [
    wrap(describePolicy(policy)),
    describeWaitsAndSharing(policy),
    '',
    formatTable(
      ['day', 'rows (est.)', 'table', 'indexes', ''],
      [...lines, total],
      ['left', 'right', 'right', 'right', 'left'],
    ),
    ...(hidden > 0 ? [`The list leaves out ${formatAmount(hidden, 'more day')}; --all shows every partition.`] : []),
    ...days.filter(isVast).map(describeVast),
    ...formatPacked(policy, packed, all),
    ...describeDetached(table),
    ...describeSummaries(table),
    ...describeGrowth(table, days),
    ...describeBudget(table),
    ...describeWarnings(table),
    '',
  ];
}

function jobLine({ work, schedule, scheduler, lastRunAt, lastError, nextRunAt }: JobStatus): string[] {
  const last = lastRunAt
    ? `${formatMoment(lastRunAt)}${lastError === null ? '' : ` ${paint(STATUS_STYLES.fail, 'failed')}`}`
    : 'never';
  if (scheduler === 'external') return [work, '', last, 'by your scheduler'];
  return [work, schedule, last, nextRunAt ? formatMoment(nextRunAt) : 'none known'];
}

export function formatStatus({ tables, jobs, operations = [] }: Status, all: boolean): string {
  const block = process.stdout.isTTY ? '█' : '#';
  return [
    ...(tables.length + operations.length === 0
      ? ['No table is managed; "walle convert" or "walle manage" adds one.', '']
      : []),
    ...tables.flatMap((table) => formatDays(table, all, block)),
    ...operations.flatMap((operation) => [...formatOperation(operation), '']),
    formatTable(['job', 'schedule', 'last run', 'next run'], jobs.map(jobLine)),
  ].join('\n');
}
