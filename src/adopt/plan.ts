// The checks and the trial that come before a conversion changes anything.
import type { Client } from 'pg';
import type { CheckedConfig } from '../config/schema';
import { queryColumn, queryValue } from '../db/query';
import { points } from '../definition/points';
import { WalleError } from '../errors';
import { maySchedule, observeJobs, requireSchedules } from '../install/cron';
import { choose, statedChoices, withChoices } from './choices';
import { ensureEngine } from './engine';
import { MOST_MOVED, configToInstall, type ConvertOptions } from './options';
import { goesFurther, outlookOfConverted, outlookOfPlain } from './outlook';
import { reportStatements, tryStatements } from './statements';
import { rehearse, stepsOf, type Step, type Swap } from './swap';
import { standingOf, type Standing, type Target } from './target';

export interface Plan {
  config?: CheckedConfig;
  /** Left out for a table that is partitioned already. */
  work?: Swap & { steps: Step[] };
}

/**
 * A planned cutover is at least an hour away. The swap looks again for whatever else may have changed, as it must after
 * a long index build.
 */
const CHECK_HOLDS_MS = 30 * 60_000;

/** A converted table that nothing maintains would be worse off than before. */
async function requireScheduler(client: Client, { cron, config, dryRun, onStep }: ConvertOptions): Promise<void> {
  if (cron === undefined) return;
  await requireSchedules(client, cron, config.schedules);
  if ((await observeJobs(client, cron)) !== undefined && (await maySchedule(client, cron))) return;
  const advice = await queryValue<string>(client, 'SELECT walle.scheduler_advice()');
  if (!dryRun) throw new WalleError(`nothing was changed, because no job could be scheduled: ${advice}`);
  onStep(`WARNING: the conversion itself will refuse to begin, because no job could be scheduled: ${advice}`);
}

async function planForPartitioned(client: Client, target: Target, options: ConvertOptions): Promise<Plan> {
  const standing = await standingOf(client, target, options.config, true);
  if (!standing.isInstalledTable && !standing.isManaged)
    throw new WalleError(`${target.name} is partitioned already; "walle manage" takes it as it is`);
  const config = configToInstall(options, target, standing);
  // An install that follows applies the zone and the width to the tables that it has settings for.
  const areApplied = standing.isInstalledTable || config?.tables !== undefined;
  const { key, keyUnit, timeZone, width } = options;
  const asked = [target.name, key, keyUnit, ...(areApplied ? [null, null] : [timeZone, width])];
  await client.query('SELECT walle.require_converted_as($1, $2, $3, $4, $5)', asked);
  const stated = statedChoices(options, standing);
  if (!areApplied) await client.query('SELECT walle.require_chosen_as($1, $2)', [target.name, stated]);
  if (options.checked !== undefined) return { config };
  options.onStep('The table is partitioned already.');
  if (!goesFurther(options)) return { config };
  if (!standing.isManaged)
    throw new WalleError(`${target.name} is not managed yet; run "walle install" before --retention or --split`);
  const outlook = await outlookOfConverted(client, target.name, options);
  options.onOutlook?.(outlook);
  return { config };
}

function planJob(client: Client, target: Target, options: ConvertOptions): Promise<string> {
  const { key = points.partitionKey, keyUnit, timeZone, strays } = options;
  const asked = [target.name, key, keyUnit, timeZone, strays?.plausibleFrom, strays?.catchAll];
  return queryValue<string>(client, 'SELECT walle.plan_conversion($1, $2, $3, $4, $5, $6)::text', asked);
}

interface Trial {
  work: Swap;
  config?: CheckedConfig;
  standing: Standing;
  notesOnChoices: string[];
}

/** The part of the check that reads the rows, and tries everything on a copy. */
async function tryOut(client: Client, trial: Trial, options: ConvertOptions): Promise<void> {
  const { work, config, standing, notesOnChoices } = trial;
  const { job } = work;
  const moved = await queryValue<string>(client, 'SELECT walle.require_rows_fit($1, $2)', [
    job,
    options.move ?? MOST_MOVED,
  ]);
  const notes = await queryColumn<string>(client, 'SELECT walle.conversion_notes($1, $2)', [job, moved]);
  // A copy cannot take the place of a table that is installed already.
  const { noteOnDumps, rehearsed, outlook } = await rehearse(
    client,
    standing.hasInstalledTable ? { ...work, installedWith: undefined } : work,
    config ?? {},
    moved,
    async (copy) => ({
      noteOnDumps: await queryValue<string>(client, 'SELECT walle.note_on_dumps($1, $2)', [job, copy]),
      rehearsed: await tryStatements(client, job, copy, options.script),
      outlook: goesFurther(options) ? await outlookOfPlain(client, job, copy, options) : undefined,
    }),
  );
  options.onStep(noteOnDumps);
  [...notes, ...notesOnChoices].forEach((note) => options.onStep(note));
  reportStatements(rehearsed, options);
  if (outlook instanceof WalleError) throw outlook;
  if (outlook !== undefined) options.onOutlook?.(outlook);
}

/** What depends on the other tables is always worked out anew, since they may have been converted since a check. */
async function planForPlain(client: Client, target: Target, options: ConvertOptions): Promise<Plan> {
  const checked = Date.now() - (options.checked?.at ?? 0) < CHECK_HOLDS_MS ? options.checked : undefined;
  const job = checked?.job ?? (await planJob(client, target, options));
  const hasWallesKey = await queryValue<boolean>(
    client,
    `SELECT (key = $2 AND unit = 'milliseconds') IS TRUE FROM CAST($1 AS walle.conversion)`,
    [job, points.partitionKey],
  );
  const standing = await standingOf(client, target, options.config, hasWallesKey);
  const { choices, notes: notesOnChoices } = await choose(client, job, statedChoices(options, standing));
  const config = configToInstall(withChoices(options, choices), target, standing);
  if (config !== undefined) await requireScheduler(client, options);
  const work = { job, width: options.width, choices, installedWith: standing.isInstalledTable ? config : undefined };
  if (checked?.job === undefined || checked.isInstalledTable !== standing.isInstalledTable)
    await tryOut(client, { work, config, standing, notesOnChoices }, options);
  return { config, work: { ...work, steps: await stepsOf(client, job, true) } };
}

/** The caller has begun a transaction, and seen to the engine. */
export function checkTable(client: Client, target: Target, options: ConvertOptions): Promise<Plan> {
  return (target.isPartitioned ? planForPartitioned : planForPlain)(client, target, options);
}

/** The checks need the engine. It comes in their transaction, which commits only if they pass. */
export async function plan(client: Client, target: Target, options: ConvertOptions): Promise<Plan & { table: string }> {
  await ensureEngine(client, options);
  const planned = await checkTable(client, target, options);
  const table = await queryValue<string>(client, 'SELECT walle.shell_word($1::regclass::text)', [target.name]);
  return { ...planned, table };
}
