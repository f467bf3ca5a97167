// walle convert. The steps and their locks are listed in sql/convert/steps.sql.
import type { Client } from 'pg';
import type { CheckedConfig } from '../config/schema';
import { queryOutcomes, type Outcome } from '../db/outcome';
import { queryColumn } from '../db/query';
import { isInstalled } from '../db/table';
import { isDirect } from '../db/timeouts';
import { WalleError } from '../errors';
import { renderChecks } from '../generate/render';
import { abort, drive, dryRun, type Operation, type Step } from '../online/driver';
import { fromList } from '../online/listed';
import { NO_PROGRESS } from '../progress';
import { upgradeFirstIfWritersWouldWait } from './engine';
import { MOST_MOVED, optionsFor, type ConvertOptions } from './options';
import { plan, type Plan } from './plan';
import { stepsOf, swap, type Swap } from './swap';
import { findTarget, type Target } from './target';

export interface Converted {
  /** As a command line takes it. */
  table: string;
  outcomes: Outcome[];
  /** For the install that has to follow, if one does. */
  config?: CheckedConfig;
}

type Planned = Plan & { table: string };
type Conversion = Operation<Planned, Planned & { outcomes: Outcome[] }>;

const SWAPPING = 'Swapping in the partitioned table';

/** The flags that a conversion must be given again when it goes on. It remembers the others. */
function argumentsOf(options: ConvertOptions): string[] {
  const { keyUnit, timeZone, width, move, accept, cron, furtherArguments = [] } = options;
  const stated = {
    '--key-unit': keyUnit,
    '--time-zone': timeZone,
    '--width': width,
    '--move': move === MOST_MOVED ? undefined : move,
  };
  return [
    ...Object.entries(stated).flatMap(([flag, value]) => (value === undefined ? [] : [flag, String(value)])),
    ...(accept === true ? ['--accept'] : []),
    ...(cron === undefined ? ['--no-cron'] : []),
    ...furtherArguments,
  ];
}

async function* stepsBeforeSwap(client: Client, { job, choices }: Swap, flags: string[]): AsyncGenerator<Step, void> {
  const save = (phase: string): Promise<unknown> =>
    client.query('SELECT walle.save_conversion($1, $2, $3, $4)', [job, phase, choices, flags]);
  const leftovers = 'SELECT walle.drop_unfinished_helpers_sql(($1::walle.conversion).plain)';
  for (const statement of await queryColumn<string>(client, leftovers, [job])) await client.query(statement);
  for (const { description, statement } of await stepsOf(client, job, true)) {
    await save(description);
    yield { phase: description, run: () => client.query(statement) };
  }
  await save(SWAPPING);
}

/** A table that is partitioned already has no `work`, and is only checked. */
function converting(client: Client, target: Target, options: ConvertOptions): Conversion {
  return {
    kind: 'convert',
    table: target.name,
    check: () => plan(client, target, options),
    nextStep: fromList(async function* ({ work }) {
      if (work !== undefined) yield* stepsBeforeSwap(client, work, argumentsOf(options));
    }),
    swapPhase: target.isPartitioned ? undefined : SWAPPING,
    async swap(planned) {
      if (planned.work === undefined) return { ...planned, outcomes: [] };
      const actAsWallesOwner = renderChecks({ subscribersReady: options.subscribersReady });
      await client.query(actAsWallesOwner);
      return { ...planned, outcomes: await swap(client, planned.work) };
    },
  };
}

export async function mentionPooler(client: Client, { onStep }: ConvertOptions): Promise<void> {
  if (await isDirect(client)) return;
  onStep(
    `${client.host}:${client.port} is a connection pooler; ` +
      `for the conversion itself, give the server's own address with --url.`,
  );
}

export function sayWhatIsToDo({ work }: Plan, { onStep }: ConvertOptions): void {
  for (const { description } of work?.steps ?? []) onStep(`To do: ${description}.`);
  if (work !== undefined) onStep(`To do: ${SWAPPING}. A trial on a copy passed.`);
}

async function tryOut(client: Client, conversion: Conversion, options: ConvertOptions): Promise<Converted> {
  await mentionPooler(client, options);
  const planned = await dryRun(client, conversion);
  sayWhatIsToDo(planned, options);
  return { table: planned.table, config: planned.config, outcomes: [] };
}

/** Makes a plain table the first partition of a new parent, which is managed from its first moment. */
export async function convert(client: Client, asked: ConvertOptions): Promise<Converted> {
  const target = await findTarget(client, asked.config, asked.table);
  const options = await optionsFor(client, asked, target);
  const conversion = converting(client, target, options);
  await upgradeFirstIfWritersWouldWait(client, options);
  if (options.dryRun) return tryOut(client, conversion, options);
  const onPhase = (phase: string): void => options.onStep(`${phase}.`);
  const driving = { waitSeconds: options.waitSeconds, progress: NO_PROGRESS, onPhase };
  const { table, config, work, outcomes } = await drive(client, conversion, driving);
  // The install that follows makes the days of its own table, as far ahead as its config says.
  if (work !== undefined && work.installedWith === undefined)
    outcomes.push(...(await queryOutcomes(client, 'walle.make_days_after_swap($1)', [work.job])));
  return { table, config, outcomes };
}

/** Undoes a conversion that has not reached its swap. */
export async function abortConversion(
  client: Client,
  options: Pick<ConvertOptions, 'config' | 'table' | 'waitSeconds'>,
): Promise<void> {
  const { name, isPartitioned } = await findTarget(client, options.config, options.table);
  if (isPartitioned)
    throw new WalleError('the table is partitioned already; "walle revert" makes it a plain one again');
  await abort(client, { kind: 'convert', table: name }, options, async () => {
    if (await isInstalled(client)) await client.query('SELECT walle.abort_conversion($1)', [name]);
  });
}
