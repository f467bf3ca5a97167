// What follows a table's conversion: its retention, its split, and the run that removes what is left of expired rows.
// None of it is remembered. Each part finds out what there is still to do, so the same command goes on anywhere.
import type { Client } from 'pg';
import { retentionOf, setRetention, type Outlook, type Retention } from '../../adopt/outlook';
import { describeOutcome, type Outcome } from '../../db/outcome';
import { inTransaction } from '../../db/query';
import { hearingWarnings } from '../../db/warnings';
import { readPause } from '../../watch/status';
import { splitAndReport, splitOptions } from '../commands/split';
import { withWalle } from '../context';
import { formatAmount, formatBytes, formatMoment, say, warn, wrap } from '../output';
import { NOTHING_WIDE, sayPreview, type Room } from '../split-view';
import type { ConvertFlags } from './flags';

const rowsIn = (outcomes: Outcome[]): number => outcomes.reduce((rows, { rowCount }) => rows + (rowCount ?? 0), 0);

function describeRetention({ keepDays, mode }: Retention): string {
  if (keepDays === null) return 'Retention is off, so every row stays.';
  const kept = keepDays === 0 ? 'only today' : `today and the ${formatAmount(keepDays, 'day')} before it`;
  return `Retention: keep ${kept}, and ${mode} older days.`;
}

export function sayOutlook({ retention, expired, splits, indexBytes }: Outlook, flags: ConvertFlags): void {
  say(wrap(describeRetention(retention)));
  if (indexBytes > 0) say(wrap(`The conversion’s indexes need up to ${formatBytes(indexBytes)} of free disk.`));
  if (expired.length > 0) {
    const partitions = formatAmount(new Set(expired.map(({ partitionName }) => partitionName)).size, 'partition');
    say(wrap(`Old enough to ${retention.mode}: about ${formatAmount(rowsIn(expired), 'row')} in ${partitions}.`));
  }
  splits.forEach(sayPreview);
  if (flags.split && flags.dryRun && splits.length === 0) say(NOTHING_WIDE);
}

/** The parts of the work on one table, in their order. */
export function roomFor({ retention, expired, splits, indexBytes }: Outlook): Room[] {
  const discardedRows = retention.mode === 'drop' ? rowsIn(expired) : 0;
  return [
    ...splits.map((split) => ({ ...split, neededBytes: split.neededBytes + indexBytes })),
    ...(discardedRows > 0 ? [{ neededBytes: 0, freedBytes: 0, discardedRows }] : []),
  ];
}

async function setAndReport(client: Client, table: string, keepDays: number): Promise<void> {
  const before = await retentionOf(client, table);
  await hearingWarnings(client, warn, () => inTransaction(client, () => setRetention(client, table, keepDays)));
  if (before.keepDays === keepDays) return;
  const earlier = before.keepDays === null ? '' : ` It was ${formatAmount(before.keepDays, 'day')}.`;
  say(`The retention is set to ${formatAmount(keepDays, 'day')}.${earlier}`);
}

/** A split drops expired rows itself only in mode drop, and only if no summary needs them first. */
async function expireTheRest(client: Client, table: string): Promise<void> {
  const expired = (): Promise<Outcome[]> => inTransaction(client, () => setRetention(client, table));
  if ((await expired()).length === 0) return;
  const pausedUntil = await readPause(client, table);
  if (pausedUntil) {
    say(
      wrap(`Maintenance is paused until ${formatMoment(pausedUntil)}, so the days that have expired stay until then.`),
    );
    return;
  }
  client.on('notice', ({ message = '' }) => say(wrap(message, '  ')));
  await client.query('CALL public.walle_run_maintenance(parent => $1)', [table]);
  const left = await expired();
  if (left.length > 0) say('This is left to the next maintenance run:');
  for (const outcome of left) say(wrap(describeOutcome(outcome), '  '));
}

export async function goFurther(table: string, flags: ConvertFlags): Promise<void> {
  const { retention } = flags;
  if (retention !== undefined) await withWalle(flags, (client) => setAndReport(client, table, retention));
  if (!flags.split) return;
  await withWalle(flags, (client) => splitAndReport(client, splitOptions(table, flags.wait)));
  await withWalle(flags, (client) => expireTheRest(client, table));
}
