import { Option, type Command } from 'commander';
import type { Client } from 'pg';
import { describeOutcome, queryOutcomes, type Outcome } from '../../db/outcome';
import { inTransaction } from '../../db/query';
import { managedTable } from '../../db/table';
import { WalleError } from '../../errors';
import { readPause } from '../../watch/status';
import { RETENTION_MODES, listPartitions, listPolicies, type Partition, type Policy } from '../../watch/views';
import { TABLE_OPTION, addCommand, wholeNumber, withWalle, type TableFlags } from '../context';
import { MOST_DAYS } from '../day-argument';
import { formatAmount, formatBytes, formatMoment, say, sumOf, wrap } from '../output';

interface RetentionFlags extends TableFlags {
  mode?: string;
  off?: boolean;
  dryRun?: boolean;
}

async function policyOf(client: Client, table: string): Promise<Policy> {
  return (await listPolicies(client, table))[0] as Policy;
}

function describePolicy({ table, keepDays, retentionMode }: Policy): string {
  if (keepDays === null) return `${table}: retention is off, so every day is kept.`;
  const kept = keepDays === 0 ? 'only today' : `today and the ${formatAmount(keepDays, 'day')} before it`;
  return `${table}: keep ${kept}, and ${retentionMode} older days.`;
}

/** `due` is the engine's own preview, which has a row for each day and for each catch-all with expired strays. */
function describeDue({ retentionMode }: Policy, due: Outcome[], partitions: Partition[]): string[] {
  const names = new Set(due.map(({ partitionName }) => partitionName));
  const days = partitions.filter(({ name, day }) => day !== null && names.has(name));
  const held = partitions.filter(({ isHeld }) => isHeld).length;
  const span = [...new Set([days[0]?.day, days.at(-1)?.day])].join('..');
  const rows = formatAmount(sumOf(days.map((day) => day.rows)), 'row');
  const bytes = formatBytes(sumOf(days.flatMap((day) => [day.tableBytes, day.indexBytes])));
  return [
    days.length === 0
      ? 'No day is old enough to go.'
      : `Old enough to ${retentionMode}: ${formatAmount(days.length, 'day')} (${span}), about ${rows}, ${bytes}.`,
    ...due
      .filter(({ detail }) => detail !== null)
      .map((each) => describeOutcome(each) + (each.day === null ? ` (${formatAmount(each.rowCount, 'row')})` : '')),
    ...(held > 0 ? [`Held, and so kept whatever their age: ${formatAmount(held, 'day')}.`] : []),
  ];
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
  if (days === undefined && flags.mode === undefined)
    return queryOutcomes(client, 'public.walle_enforce_retention(true, $1)', [table]);
  const keepDays = days ?? (await policyOf(client, table)).keepDays;
  if (keepDays === null)
    throw new WalleError(
      `retention is off, so say how many days to keep: walle retention DAYS --mode ${flags.mode ?? ''}`,
    );
  return queryOutcomes(client, 'public.walle_set_retention($1, $2, $3)', [keepDays, flags.mode, table]);
}

async function describeRetention(client: Client, table: string, due: Outcome[]): Promise<string[]> {
  const policy = await policyOf(client, table);
  if (policy.keepDays === null) return [describePolicy(policy)];
  const pausedUntil = await readPause(client, table);
  return [
    describePolicy(policy),
    ...describeDue(policy, due, await listPartitions(client, table)),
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
      const due = await apply(client, table, days, flags);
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
  )
    .argument('[days]', 'keep today and this many whole days before it', wholeNumber(0, MOST_DAYS))
    .addOption(new Option('--mode <mode>', 'what happens to older days (default: as it is)').choices(RETENTION_MODES))
    .addOption(new Option('--off', 'keep every day').conflicts('mode'))
    .option('--dry-run', 'only say what would go')
    .option(...TABLE_OPTION)
    .action(runRetention);
}
