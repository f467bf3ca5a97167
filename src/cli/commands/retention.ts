import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Client } from 'pg';
import { splitAdvice } from '../../adopt/split';
import { describeOutcome, queryOutcomes, type Outcome } from '../../db/outcome';
import { inTransaction } from '../../db/query';
import { managedTable } from '../../db/table';
import { hearingWarnings } from '../../db/warnings';
import { WalleError } from '../../errors';
import { listPackedIfReadable, totalOf, type PackedDay } from '../../watch/packed';
import { readPause } from '../../watch/status';
import { listPartitions, listPolicies, type Partition, type Policy } from '../../watch/views';
import { TABLE_OPTION, addCommand, wholeNumber, withWalle, type TableFlags } from '../context';
import { MAX_DAYS, MAX_PACKED_DAYS, RETENTION_MODES } from '../../limits';
import { byDays } from '../day-lines';
import { formatAmount, formatBytes, formatMoment, say, sumOf, wrap } from '../output';
import { whereToReadPacked } from '../packed-view';

interface RetentionFlags extends TableFlags {
  mode?: string;
  packedDays?: number | 'forever';
  off?: boolean;
  dryRun?: boolean;
}

function parsePackedDays(text: string): number | 'forever' {
  if (text === 'forever') return text;
  if (/^\d+$/.test(text) && Number(text) <= MAX_PACKED_DAYS) return Number(text);
  throw new InvalidArgumentError(`Expected a whole number from 0 to ${MAX_PACKED_DAYS}, or forever.`);
}

async function policyOf(client: Client, table: string): Promise<Policy> {
  return (await listPolicies(client, table))[0] as Policy;
}

function describePolicy({ table, keepDays, retentionMode, packedKeepDays }: Policy): string {
  if (keepDays === null)
    return `${table}: retention is off, so every ${packedKeepDays === null ? 'day' : 'live day'} is kept.`;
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

/** Such as a converted table, which is no week or month, and so has only its last day to go by. */
function isOfManyDays({ kind, fromMs, toMs }: Partition): boolean {
  return kind === 'irregular' && (toMs ?? Infinity) - (fromMs ?? -Infinity) > 25 * 3_600_000;
}

/** `due` is the engine's own preview, which has a row for each day and for each catch-all with expired strays. */
function describeDue({ retentionMode, timeZone }: Policy, due: Outcome[], partitions: Partition[]): string[] {
  const names = new Set(due.map(({ partitionName }) => partitionName));
  const going = partitions.filter(({ name, day }) => day !== null && names.has(name));
  const days = byDays(going, timeZone);
  const counted = byDays(
    going.filter((partition) => !isOfManyDays(partition)),
    timeZone,
  );
  const spans = [
    ...going.filter(isOfManyDays).map(({ name, day }) => `all of ${name} (up to ${day ?? ''})`),
    ...(counted.length > 0 ? [describeSpan(counted)] : []),
  ];
  const held = byDays(partitions, timeZone).filter(({ isHeld }) => isHeld);
  const rows = formatAmount(sumOf(days.map((day) => day.rows)), 'row');
  const bytes = formatBytes(sumOf(days.flatMap((day) => [day.tableBytes, day.indexBytes])));
  return [
    days.length === 0
      ? 'No live day is old enough to go.'
      : `Old enough to ${retentionMode}: ${spans.join(' and ')}, about ${rows}, ${bytes}.`,
    ...due
      .filter(({ detail }) => detail !== null)
      .map((each) => describeOutcome(each) + (each.day === null ? ` (${formatAmount(each.rowCount, 'row')})` : '')),
    ...(held.length > 0 ? [`Held, and so kept whatever their age: ${countDays(held)}.`] : []),
  ];
}

async function setLiveDays(client: Client, policy: Policy, days?: number, mode?: string): Promise<void> {
  if (days === undefined && mode === undefined) return;
  const keepDays = days ?? policy.keepDays;
  if (keepDays === null)
    throw new WalleError(`retention is off, so say how many days to keep: walle retention DAYS --mode ${mode ?? ''}`);
  await client.query('SELECT FROM public.walle_set_retention($1, $2, $3)', [keepDays, mode, policy.table]);
}

async function setPackedDays(client: Client, table: string, days: RetentionFlags['packedDays']): Promise<void> {
  if (days === undefined) return;
  await client.query('SELECT FROM public.walle_set_packed_retention($1, $2)', [
    days === 'forever' ? null : days,
    table,
  ]);
}

/** Applies what was asked for, if anything, and returns what is then due. */
async function apply(
  client: Client,
  table: string,
  days: number | undefined,
  flags: RetentionFlags,
): Promise<Outcome[]> {
  if (flags.off) {
    await client.query('SELECT FROM public.walle_disable_retention($1)', [table]);
    return [];
  }
  await setLiveDays(client, await policyOf(client, table), days, flags.mode);
  await setPackedDays(client, table, flags.packedDays);
  return queryOutcomes(client, 'public.walle_enforce_retention(true, $1)', [table]);
}

async function describeRetention(client: Client, table: string, due: Outcome[]): Promise<string[]> {
  const policy = await policyOf(client, table);
  const packed = await listPackedIfReadable(client, table);
  const isIn = ({ day, tableNames }: PackedDay, outcome: Outcome): boolean =>
    day === outcome.day && tableNames.includes(outcome.partitionName ?? '');
  const expired = packed.filter((day) => due.some((each) => isIn(day, each)));
  const liveDue = due.filter((each) => !expired.some((day) => isIn(day, each)));
  const pausedUntil = (policy.keepDays ?? policy.packedKeepDays) === null ? null : await readPause(client, table);
  return [
    describePolicy(policy),
    ...(policy.keepDays === null ? [] : describeDue(policy, liveDue, await listPartitions(client, table))),
    ...describePacked(policy, packed, expired),
    ...(await splitAdvice(client, table)),
    ...(pausedUntil ? [`Maintenance is paused until ${formatMoment(pausedUntil)}.`] : []),
  ];
}

async function runRetention(days: number | undefined, flags: RetentionFlags): Promise<void> {
  if (flags.off && days !== undefined) throw new WalleError('give either the days to keep or --off');
  const lines = await withWalle(flags, (client) =>
    inTransaction(client, async () => {
      const { name: table } = await managedTable(client, flags.table);
      // A dry run makes the real call and takes it back, so the two cannot disagree.
      await client.query('SAVEPOINT untouched');
      const warn = (message: string): void => say(wrap(message, 'Warning: '));
      const due = await hearingWarnings(client, warn, () => apply(client, table, days, flags));
      const description = await describeRetention(client, table, due);
      if (flags.dryRun) await client.query('ROLLBACK TO untouched');
      const ending = due.length > 0 ? ['The hourly job does this; "walle maintain" does it now.'] : [];
      return [...description, ...(flags.dryRun ? ['This was a dry run: nothing was changed.'] : ending)];
    }),
  );
  for (const line of lines) say(wrap(line));
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'retention',
    'show or set how many days are kept, and say what would go',
    'walle retention 90 --dry-run',
    'walle retention 90 --mode detach',
    'walle retention 30 --mode pack --packed-days 730',
  )
    .argument('[days]', 'keep today and this many whole days before it', wholeNumber(0, MAX_DAYS))
    .addOption(
      new Option(
        '--mode <mode>',
        `what happens to older days (default: as it is). ${whereToReadPacked({ table: 'the table', isInstalled: true })}`,
      ).choices(RETENTION_MODES),
    )
    .option(
      '--packed-days <days|forever>',
      'drop packed days that are more than this many days before today',
      parsePackedDays,
    )
    .addOption(new Option('--off', 'keep every day, packed ones too').conflicts(['mode', 'packedDays']))
    .option('--dry-run', 'only say what would go')
    .option(...TABLE_OPTION)
    .action(runRetention);
}
