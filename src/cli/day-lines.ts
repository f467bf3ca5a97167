// Partitions as people count them: by days.
import type { Partition } from '../watch/views';
import { sumOf } from './output';

/** A day with all of its hours, a week or a month, or a catch-all. */
export interface DayLine extends Pick<Partition, 'kind' | 'day' | 'rows' | 'tableBytes' | 'indexBytes' | 'isHeld'> {
  firstDay: string | null;
  days: number;
  partitions: number;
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
    const [{ kind, day, fromMs, toMs }] = group;
    const isWide = kind === 'week' || kind === 'month';
    return {
      kind,
      day,
      firstDay: isWide ? new Intl.DateTimeFormat('sv', { timeZone }).format(fromMs ?? 0) : day,
      days: isWide ? Math.round(((toMs ?? 0) - (fromMs ?? 0)) / 86_400_000) : 1,
      partitions: group.length,
      rows: sumOf(group.map(({ rows }) => rows)),
      tableBytes: sumOf(group.map(({ tableBytes }) => tableBytes)),
      indexBytes: sumOf(group.map(({ indexBytes }) => indexBytes)),
      isHeld: group.some(({ isHeld }) => isHeld),
    };
  });
}
