import type { Client } from 'pg';
import type { CheckedConfig } from '../config/schema';
import { queryOutcomes, type Outcome } from '../db/outcome';
import { inTransaction } from '../db/query';
import { isInstalled } from '../db/table';
import { isDirect } from '../db/timeouts';
import { WalleError, errorWithDetail } from '../errors';
import { renderEngine } from '../generate/render';
import { upgradeFirstIfWritersWouldWait } from './engine';
import { claimForSession } from '../online/claim';
import { withSettings, type ConvertOptions } from './options';
import { plan } from './plan';
import { gaveWay, retrying } from '../online/retry';
import { stepsOf, swap, type Swap } from './swap';
import { findTarget, narrowedTo } from './target';

export interface Converted {
  /** As a command line takes it. */
  table: string;
  outcomes: Outcome[];
  /** For the install that has to follow, if one does. */
  config?: CheckedConfig;
}

async function carryOut(client: Client, work: Swap, options: ConvertOptions): Promise<Outcome[]> {
  const { onStep, waitSeconds, subscribersReady } = options;
  const rememberChoices = (): Promise<unknown> =>
    client.query('SELECT walle.remember_choices($1, $2)', [work.job, work.choices]);
  // An attempt that is cut short may leave an index to remove, so the steps are read anew.
  await retrying(waitSeconds, async () => {
    await rememberChoices();
    for (const { description, statement } of await stepsOf(client, work.job, true)) {
      onStep(`${description}.`);
      await client.query(statement);
      await rememberChoices();
    }
  });
  onStep('Swapping in the partitioned table.');
  return retrying(waitSeconds, () =>
    inTransaction(client, async () => {
      await client.query(renderEngine({ subscribersReady })[0]); // to act as walle's owner, as an install does
      return swap(client, work);
    }),
  );
}

function stopped(error: unknown): never {
  const next = gaveWay(error) ? 'Run' : 'Mend that and run';
  const advice = `${next} "walle convert" again to go on, or with --abort to undo`;
  throw new WalleError(`${errorWithDetail(error).replace(/\.$/, '')}. The table is whole. ${advice}.`, {
    cause: error,
  });
}

/** Makes a plain table the first partition of a new parent, which is managed from its first moment. */
export async function convert(client: Client, asked: ConvertOptions): Promise<Converted> {
  const target = await findTarget(client, asked.config, asked.table);
  const options = withSettings({ ...asked, config: await narrowedTo(client, asked.config, target) }, target);
  // A dry run is one transaction, and makes its claim there.
  if (!options.dryRun) await claimForSession(client, target.name, 'convert', options.waitSeconds);
  else if (!(await isDirect(client))) {
    options.onStep(
      `${client.host}:${client.port} is a connection pooler; ` +
        `for the conversion itself, give the server's own address with --url.`,
    );
  }
  await upgradeFirstIfWritersWouldWait(client, options);
  const { config, work, table } = await plan(client, target, options);
  if (work !== undefined && !options.dryRun) {
    const outcomes = await carryOut(client, work, options).catch(stopped);
    // The install that follows makes the days of its own table, as far ahead as its config says.
    if (work.installedWith === undefined)
      outcomes.push(...(await queryOutcomes(client, 'walle.make_days_after_swap($1)', [work.job])));
    return { table, config, outcomes };
  }
  for (const { description } of work?.steps ?? []) options.onStep(`To do: ${description}.`);
  if (work !== undefined) options.onStep('To do: Swapping in the partitioned table. A trial on a copy passed.');
  return { table, config, outcomes: [] };
}

/** Undoes a conversion that has not reached its swap. */
export async function abortConversion(
  client: Client,
  { config, table, waitSeconds }: Pick<ConvertOptions, 'config' | 'table' | 'waitSeconds'>,
): Promise<void> {
  const { name, isPartitioned } = await findTarget(client, config, table);
  if (isPartitioned) throw new WalleError('the table is partitioned already, and that cannot be undone');
  await claimForSession(client, name, 'convert', waitSeconds);
  if (await isInstalled(client))
    await retrying(waitSeconds, () => client.query('SELECT walle.abort_conversion($1)', [name]));
}
