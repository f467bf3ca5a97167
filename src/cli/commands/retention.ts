import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Client } from 'pg';
import { queryOutcomes, type Outcome } from '../../db/outcome';
import { inTransaction, queryValue } from '../../db/query';
import { managedTables } from '../../db/tables';
import { hearingWarnings } from '../../db/warnings';
import { WalleError } from '../../errors';
import { MAX_DAYS, MAX_PACKED_DAYS, RETENTION_MODES } from '../../limits';
import { listHolds } from '../../watch/holds';
import { ofTables } from '../../watch/tables';
import { listPolicies, type Policy } from '../../watch/views';
import { addCommand, tablesOption, wholeNumber, withWalle, type TablesFlags } from '../context';
import { announceDefaultTable } from '../default-table';
import { changeEach, checkAll } from '../each-table';
import { say, sumOf, wrap } from '../output';
import { whereToReadPacked } from '../packed-view';
import { describeRetention, formatRetentions } from '../retention-view';

interface RetentionFlags extends TablesFlags {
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

/** A dry run makes the real call and takes it back, so the two cannot disagree. Returns what there is to say. */
function settle(client: Client, table: string, days: number | undefined, flags: RetentionFlags): Promise<string[]> {
  return inTransaction(client, async () => {
    await client.query('SAVEPOINT untouched');
    const warnings: string[] = [];
    const warn = (message: string): void => void warnings.push(wrap(message, 'Warning: '));
    const due = await hearingWarnings(client, warn, () => apply(client, table, days, flags));
    const description = await describeRetention(client, table, due);
    if (flags.dryRun) await client.query('ROLLBACK TO untouched');
    const ending = due.length > 0 && !flags.dryRun ? ['The hourly job does this; "walle maintain" does it now.'] : [];
    return [...warnings, ...[...description, ...ending].map((line) => wrap(line))];
  });
}

/** A monitoring role reads only the views, which have neither what is due nor every hold. */
function mayPreview(client: Client): Promise<boolean> {
  return queryValue(client, `SELECT has_function_privilege('public.walle_enforce_retention'::regproc, 'EXECUTE')`);
}

async function countHeldDays(client: Client, policies: Policy[]): Promise<(number | null)[]> {
  const counts: (number | null)[] = [];
  for (const { table } of policies) counts.push(sumOf((await listHolds(client, table)).map(({ days }) => days)));
  return counts;
}

async function showRetention(client: Client, flags: RetentionFlags): Promise<void> {
  const named = flags.table && (await managedTables(client, flags.table)).map(({ name }) => name);
  const policies = await ofTables(named, (table) => listPolicies(client, table));
  const [first, second] = policies;
  if (first === undefined) say('No table is managed; "walle convert" or "walle manage" adds one.');
  else if (!(await mayPreview(client)))
    say(`${formatRetentions(policies)}\nThe tables’ owner also sees what is due to go, and which days are held.`);
  else if (second === undefined) say((await settle(client, first.table, undefined, flags)).join('\n'));
  else {
    say(formatRetentions(policies, await countHeldDays(client, policies)));
    say('--table NAME says what is due to go, and which days are held.');
  }
}

async function setRetention(client: Client, days: number | undefined, flags: RetentionFlags): Promise<void> {
  const tables = await managedTables(client, flags.table);
  if (flags.table === undefined) await announceDefaultTable(client);
  if (tables.length > 1) await checkAll(tables, ({ name }) => settle(client, name, days, { ...flags, dryRun: true }));
  await changeEach(tables, async ({ name }) => say((await settle(client, name, days, flags)).join('\n')));
}

async function runRetention(days: number | undefined, flags: RetentionFlags): Promise<void> {
  if (flags.off && days !== undefined) throw new WalleError('give either the days to keep or --off');
  const isChange = (days ?? flags.mode ?? flags.packedDays ?? flags.off) !== undefined;
  await withWalle(flags, (client) => (isChange ? setRetention(client, days, flags) : showRetention(client, flags)));
  if (flags.dryRun) say('This was a dry run: nothing was changed.');
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'retention',
    'show or set how many days are kept, and say what would go',
    'walle retention',
    'walle retention 90 --dry-run',
    'walle retention 90 --mode detach',
    'walle retention 30 --mode pack --packed-days 730',
  )
    .argument(
      '[days]',
      'keep today and this many whole days before it; without it, show what is set',
      wholeNumber(0, MAX_DAYS),
    )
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
    .option(...tablesOption('a managed table', 'all to show; to set, the installed one, or else the only one'))
    .action(runRetention);
}
