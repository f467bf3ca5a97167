// How a retention is shown: for one table with what would go, and for several with a line each.
import type { Client } from 'pg';
import { splitAdvice } from '../adopt/split';
import { describeOutcome, type Outcome } from '../db/outcome';
import { listHolds, type Hold } from '../watch/holds';
import { listPackedIfReadable, totalOf, type PackedDay } from '../watch/packed';
import { readPause } from '../watch/status';
import { listPartitions, listPolicies, type Partition, type Policy } from '../watch/views';
import { byDays, isVast, labelOf } from './day-lines';
import { formatAmount, formatBytes, formatCount, formatMoment, formatTable, sumOf } from './output';
import { whereToReadPacked } from './packed-view';

const MOST_RANGES = 10;

function describePolicy({ table, keepDays, retentionMode, packedKeepDays }: Policy): string {
  if (keepDays === null) {
    const mode = retentionMode === 'drop' ? '' : ` Once it is on, its mode is ${retentionMode}.`;
    return `${table}: retention is off, so every ${packedKeepDays === null ? 'day' : 'live day'} is kept.${mode}`;
  }
  const kept = keepDays === 0 ? 'only today' : `today and the ${formatAmount(keepDays, 'day')} before it`;
  return `${table}: keep ${kept}, and ${retentionMode} older days.`;
}

function countDays(lines: { days?: number }[]): string {
  return formatAmount(sumOf(lines.map(({ days = 1 }) => days)), 'day');
}

function describeSpan(lines: { day: string | null; firstDay?: string | null; days?: number }[]): string {
  return `${countDays(lines)} (${[...new Set([lines[0]?.firstDay ?? lines[0]?.day, lines.at(-1)?.day])].join('..')})`;
}

function describePacked(policy: Policy, packed: PackedDay[], expired: PackedDay[]): string[] {
  const { keepDays, retentionMode, packedKeepDays } = policy;
  if (packed.length === 0 && packedKeepDays === null && (retentionMode !== 'pack' || keepDays === null)) return [];
  const { rows, bytes } = totalOf(expired);
  return [
    whereToReadPacked(policy),
    packedKeepDays === null
      ? 'Packed days are kept for good.'
      : `Packed days are dropped once they are more than ${formatAmount(packedKeepDays, 'day')} before today.`,
    ...(expired.length > 0
      ? [
          `Packed, and old enough to drop: ${describeSpan(expired)}, ${formatAmount(rows, 'row')}, ${formatBytes(bytes)}.`,
        ]
      : []),
  ];
}

/** `due` is the engine's own preview, which has a row for each day and for each catch-all with expired strays. */
function describeDue({ retentionMode, timeZone }: Policy, due: Outcome[], partitions: Partition[]): string[] {
  const names = new Set(due.map(({ partitionName }) => partitionName));
  const going = partitions.filter(({ name, day }) => day !== null && names.has(name));
  const days = byDays(going, timeZone);
  const counted = days.filter((line) => !isVast(line));
  const spans = [
    ...days.filter(isVast).map((line) => `all of ${line.name} (${labelOf(line)})`),
    ...(counted.length > 0 ? [describeSpan(counted)] : []),
  ];
  const rows = formatAmount(sumOf(days.map((day) => day.rows)), 'row');
  const bytes = formatBytes(sumOf(days.flatMap((day) => [day.tableBytes, day.indexBytes])));
  return [
    days.length === 0
      ? 'No live day is old enough to go.'
      : `Old enough to ${retentionMode}: ${spans.join(' and ')}, about ${rows}, ${bytes}.`,
    ...due
      .filter(({ detail }) => detail !== null)
      .map((each) => describeOutcome(each) + (each.day === null ? ` (${formatAmount(each.rowCount, 'row')})` : '')),
  ];
}

function describeHolds(holds: Hold[]): string[] {
  if (holds.length === 0) return [];
  const ranges = holds.map(({ firstDay, day }) => (firstDay === day ? day : `${firstDay}..${day}`));
  const more = ranges.length > MOST_RANGES ? ` and ${ranges.length - MOST_RANGES} more ranges` : '';
  return [
    `Held, and so kept whatever their age: ${countDays(holds)} (${ranges.slice(0, MOST_RANGES).join(', ')}${more}).`,
  ];
}

export async function describeRetention(client: Client, table: string, due: Outcome[]): Promise<string[]> {
  const [policy] = (await listPolicies(client, table)) as [Policy];
  const packed = await listPackedIfReadable(client, table);
  const isIn = ({ day, tableNames }: PackedDay, outcome: Outcome): boolean =>
    day === outcome.day && tableNames.includes(outcome.partitionName ?? '');
  const expired = packed.filter((day) => due.some((each) => isIn(day, each)));
  const liveDue = due.filter((each) => !expired.some((day) => isIn(day, each)));
  const pausedUntil = (policy.keepDays ?? policy.packedKeepDays) === null ? null : await readPause(client, table);
  return [
    describePolicy(policy),
    ...(policy.keepDays === null ? [] : describeDue(policy, liveDue, await listPartitions(client, table))),
    ...describeHolds(await listHolds(client, table)),
    ...describePacked(policy, packed, expired),
    ...(await splitAdvice(client, table)),
    ...(pausedUntil ? [`Maintenance is paused until ${formatMoment(pausedUntil)}.`] : []),
  ];
}

/** `heldDays` has a number for each table, unless the role may not read the holds. */
export function formatRetentions(policies: Policy[], heldDays?: (number | null)[]): string {
  const lines = policies.map(({ table, keepDays, retentionMode, packedKeepDays }, at) => {
    const whilePacking = retentionMode === 'pack' ? 'forever' : '';
    return [
      table,
      keepDays === null ? 'all (off)' : formatCount(keepDays),
      retentionMode,
      packedKeepDays === null ? whilePacking : formatCount(packedKeepDays),
      ...(heldDays ? [formatCount(heldDays[at] ?? 0)] : []),
    ];
  });
  const header = ['table', 'days kept', 'mode', 'packed days kept', ...(heldDays ? ['days held'] : [])];
  return formatTable(header, lines, ['left', 'right', 'left', 'right', 'right']);
}
