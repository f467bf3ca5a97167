// What is said of a split, by walle split and by walle convert --split.
import type { SplitPreview } from '../adopt/split';
import { formatAmount, formatBytes, say, wrap } from './output';

export const NOTHING_WIDE = 'No partition is wider than the table’s width, so there is nothing to split.';

function describeGain({ freedBytes, discardedRows }: SplitPreview): string {
  if (freedBytes >= 0) return `It frees about ${formatBytes(freedBytes)}.`;
  const growth = formatBytes(-freedBytes);
  return discardedRows > 0
    ? `The new partitions and their indexes add more than the expired rows take, so the table may grow by ${growth}.`
    : `It frees nothing by itself, and may take ${growth} more.`;
}

export function sayPreview(preview: SplitPreview): void {
  const { partition, partitions, months, keptRows, discardedRows, strayRows, lostIndexes } = preview;
  const lines = [
    `${partition} becomes ${formatAmount(partitions, 'partition')} with ${formatAmount(keptRows, 'row')}.`,
    months > 0 && `The oldest ${formatAmount(months, 'partition')} cover a month each, as more would not fit one lock.`,
    discardedRows > 0 &&
      `${formatAmount(discardedRows, 'row')} ${discardedRows === 1 ? 'has expired, and is' : 'have expired, and are'} dropped.`,
    preview.waitsForSummaries && 'The table has summaries, so expired rows are copied too, and dropped by later runs.',
    strayRows > 0 &&
      `${formatAmount(strayRows, 'row')} with a wrong clock ${strayRows === 1 ? 'becomes a stray' : 'become strays'}.`,
    lostIndexes.length > 0 &&
      `The new partitions do not get ${lostIndexes.join(', ')}; walle_set_index makes an index one of the table’s.`,
    preview.losses.length > 0 && `The new partitions differ from ${partition}: ${preview.losses.join('; ')}.`,
    `It needs about ${formatBytes(preview.neededBytes)} of free disk meanwhile, besides WAL.`,
    describeGain(preview),
  ];
  for (const line of lines) if (line) say(wrap(line));
}

export function sayPhase(phase: string): void {
  say(
    phase === 'starting again'
      ? 'The copies no longer fit the table or its retention; starting again.'
      : `Now ${phase}.`,
  );
}

/** A piece of work that needs disk while it lasts. */
export type Room = Pick<SplitPreview, 'neededBytes' | 'freedBytes' | 'discardedRows'>;

/** They are done one after another, so each can use what the earlier ones have freed. */
export function describeInAll(works: Room[]): string {
  let needed = 0;
  let freed = 0;
  let rows = 0;
  for (const { neededBytes, freedBytes, discardedRows } of works) {
    needed = Math.max(needed, neededBytes - freed);
    freed += freedBytes;
    rows += discardedRows;
  }
  const gain = freed >= 0 ? `frees about ${formatBytes(freed)}` : `may take ${formatBytes(-freed)} more in the end`;
  return (
    `In all, this drops ${formatAmount(rows, 'expired row')} and ${gain}. ` +
    `It needs about ${formatBytes(needed)} of free disk meanwhile, besides WAL.`
  );
}
