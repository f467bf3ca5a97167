import type { Client } from 'pg';
import type { CheckedConfig } from '../config/schema';
import { BEGIN, queryColumn, queryRows, queryValue } from '../db/query';
import { quoteName } from '../db/quote';
import { isDirect } from '../db/timeouts';
import { points } from '../definition/points';
import { WalleError, errorCode, errorMessage } from '../errors';
import { installEngine } from '../install/install';
import { claimForSession, claimForTransaction } from './exclusive';

export interface ConvertOptions {
  config: CheckedConfig;
  dryRun: boolean;
  subscribersReady?: boolean;
  waitSeconds: number;
  onStep: (description: string) => void;
}

interface Step {
  description: string;
  statement: string;
}

/** The table's name if it is a plain one; undefined if it is partitioned already. */
async function plainTable(
  client: Client,
  { config, waitSeconds, dryRun }: Pick<ConvertOptions, 'config' | 'waitSeconds' | 'dryRun'>,
): Promise<string | undefined> {
  const name = quoteName(config.schema ?? 'public', config.table ?? points.name);
  // A dry run is one transaction, and makes its claim there.
  if (!dryRun) await claimForSession(client, name, waitSeconds);
  const kind = await queryValue<string | undefined>(
    client,
    'SELECT relkind FROM pg_class WHERE oid = to_regclass($1)',
    [name],
  );
  if (kind === 'r' || kind === 'p') return kind === 'r' ? name : undefined;
  throw new WalleError(
    `there is no table ${name} to convert; name it in the config, or run "walle install" for a new one`,
  );
}

/** The checks need the engine, so it is installed in a transaction that commits only if they pass. */
async function plan(client: Client, name: string, options: ConvertOptions): Promise<Step[]> {
  const { config, dryRun, subscribersReady, onStep } = options;
  const values = [name, points.partitionKey];
  await client.query(BEGIN);
  let ending = 'ROLLBACK';
  try {
    if (dryRun) await claimForTransaction(client, name);
    await installEngine(client, subscribersReady);
    await client.query('SELECT walle.require_convertible($1, $2)', values);
    for (const note of await queryColumn<string>(client, 'SELECT walle.conversion_notes($1, $2)', values)) onStep(note);
    const steps = await queryRows<Step>(client, 'SELECT * FROM walle.conversion_steps($1, $2, $3)', [
      ...values,
      config.timeZone ?? 'UTC',
    ]);
    if (!dryRun) ending = 'COMMIT';
    return steps;
  } finally {
    await client.query(ending);
  }
}

/** Makes the plain table the one historical partition of a new parent. An install has to follow. */
export async function convert(client: Client, options: ConvertOptions): Promise<void> {
  const name = await plainTable(client, options);
  if (name === undefined) {
    options.onStep('The table is partitioned already.');
    return;
  }
  if (options.dryRun && !(await isDirect(client))) {
    options.onStep(
      `${client.host}:${client.port} is a connection pooler; for the conversion itself, give the server's own address with --url.`,
    );
  }
  for (const { description, statement } of await plan(client, name, options)) {
    options.onStep(`${options.dryRun ? 'To do: ' : ''}${description}.`);
    if (options.dryRun) continue;
    await client.query(statement).catch((error: unknown) => {
      const next = errorCode(error) === '55P03' ? 'Run' : 'Mend that and run';
      const advice = `${next} "walle convert" again to go on, or with --abort to undo; within 12 hours, before live rows reach the cutover`;
      throw new WalleError(`${errorMessage(error)}. The table is whole. ${advice}.`, { cause: error });
    });
  }
}

/** Undoes a conversion that has not reached its swap. */
export async function abortConversion(client: Client, config: CheckedConfig, waitSeconds: number): Promise<void> {
  const name = await plainTable(client, { config, waitSeconds, dryRun: false });
  if (name === undefined) throw new WalleError('the table is partitioned already, and that cannot be undone');
  await client.query('SELECT walle.abort_conversion($1)', [name]);
}
