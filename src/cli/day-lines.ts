// Partitions as people count them: by days.
import type { Partition } from '../watch/views';
import { sumOf } from './output';

const HOUR_MS = 3_600_000;

/** A day with all of its hours, a partition of several days, or a catch-all. */
export interface DayLine extends Partition {
  /** Null for a catch-all, and for a range that reaches back before 1970. */
  firstDay: string | null;
  /** Infinity for a range with an open end. */
  days: number;
  partitions: number;
}

export function isCatchAll({ kind }: Partition): boolean {
  return kind === 'past' || kind === 'future' || kind === 'default';
}

export function hoursOf({ fromMs, toMs }: Partition): number {
  return ((toMs ?? Infinity) - (fromMs ?? -Infinity)) / HOUR_MS;
}

/** A day may have 25 hours. */
function isOfSeveralDays(partition: Partition): boolean {
  return !isCatchAll(partition) && hoursOf(partition) > 25;
}

/** Such as a converted table. Its bounds reach far beyond its rows, so to count its days would mislead. */
export function isVast({ days }: DayLine): boolean {
  return days > 366;
}

function firstDayOf(partition: Partition, timeZone: string): string | null {
  const { day, fromMs } = partition;
  if (!isOfSeveralDays(partition)) return day;
  return fromMs !== null && fromMs >= 0 && fromMs < 1e14
    ? new Intl.DateTimeFormat('sv', { timeZone }).format(fromMs)
    : null;
}

export function byDays(partitions: Partition[], timeZone: string): DayLine[] {
  const groups = new Map<string, [Partition, ...Partition[]]>();
  for (const partition of partitions) {
    const key =
      partition.kind === 'hours'
        ? `hours of ${partition.day ?? ''}`
        : `table ${partition.name} ${partition.fromMs ?? ''}`;
    groups.set(key, [partition, ...(groups.get(key) ?? [])]);
  }
  return [...groups.values()].map((group) => {
    const [partition] = group;
    return {
      ...partition,
      firstDay: firstDayOf(partition, timeZone),
      days: isOfSeveralDays(partition) ? Math.round(hoursOf(partition) / 24) : 1,
      partitions: group.length,
      rows: sumOf(group.map(({ rows }) => rows)),
      tableBytes: sumOf(group.map(({ tableBytes }) => tableBytes)),
      indexBytes: sumOf(group.map(({ indexBytes }) => indexBytes)),
      isHeld: group.some(({ isHeld }) => isHeld),
    };
  });
}

/** Such as `2026-03-04`, `2026-03-02..03-08` or `up to 2026-03-04`. */
export function labelOf(line: DayLine): string {
  const { day, firstDay, kind } = line;
  if (isCatchAll(line)) return `(${kind})`;
  if (day === null) return firstDay === null ? 'all days' : `from ${firstDay}`;
  if (firstDay === null || isVast(line)) return `up to ${day}`;
  return firstDay === day ? day : `${firstDay}..${day.slice(5)}`;
}
