// A conversion brings the engine along, if the database lacks this version of it.
import type { Client } from 'pg';
import { inTransaction, queryColumn, queryValue } from '../db/query';
import { WalleError } from '../errors';
import { renderEngineToSend } from '../generate/render';
import { migrationFiles } from '../generate/sources';
import type { ConvertOptions } from './options';
import { retrying } from '../online/retry';

/** Installing the engine locks its views, which the look at a big table must not keep from their readers in vain. */
export async function ensureEngine(client: Client, { subscribersReady }: ConvertOptions): Promise<void> {
  const [checks, engine] = renderEngineToSend({ subscribersReady });
  await client.query(checks);
  const isCurrent = await queryValue<boolean | null>(
    client,
    `SELECT max(version) = $1 AND to_regproc('walle.plan_conversion') IS NOT NULL FROM walle.migration`,
    [migrationFiles().length],
  );
  if (isCurrent !== true) await client.query(engine);
}

/**
 * An upgrade that undoes a conversion of schema version 10 or earlier holds that table's writers until it commits.
 * So it cannot share a transaction with the checks, which read the whole table.
 */
export async function upgradeFirstIfWritersWouldWait(client: Client, options: ConvertOptions): Promise<void> {
  const [table] = await queryColumn<string>(
    client,
    `SELECT tgrelid::regclass::text FROM pg_trigger WHERE tgname = '~walle_divert'`,
  );
  if (table === undefined) return;
  if (options.dryRun) {
    throw new WalleError(
      `an earlier release left the conversion of ${table} unfinished, and a dry run cannot undo that; ` +
        'undo it with "walle convert --abort", or leave out --dry-run',
    );
  }
  await retrying(options.waitSeconds, () => inTransaction(client, () => ensureEngine(client, options)));
}
