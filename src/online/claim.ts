import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from 'pg';
import { queryValue } from '../db/query';
import { isDirect, liftForSession, liftForTransaction } from '../db/timeouts';
import { WalleError } from '../errors';

/** The command's name. */
export type Kind = 'convert' | 'split' | 'revert' | 'index' | 'reindex';

/**
 * Two advisory locks on the table's object id, which a rename leaves alone. The first keeps every other operation out.
 * The second tells the view walle_operations which one is at work.
 */
const onBothLocks = (call: string): string =>
  `SELECT CASE WHEN ${call}(hashtext('walle session'), $1::oid::integer)
               THEN ${call}(hashtext('walle ' || $2), $1::oid::integer) END`;

/** The server ends a killed command's session only after its present statement, which is mostly a short one. */
const PATIENCE_MS = 2000;

/** Returns the object id, since after a swap the name is another table's. */
async function claim(client: Client, table: string, kind: Kind, lock: string): Promise<number> {
  const deadline = Date.now() + PATIENCE_MS;
  while (Date.now() < deadline) {
    const id = await queryValue<number>(client, 'SELECT $1::regclass::oid', [table]);
    if (await queryValue<boolean | null>(client, onBothLocks(lock), [id, kind])) return id;
    await sleep(100);
  }
  throw new WalleError(
    `another walle command is working on ${table}, or the server is finishing the last statement of one that was ` +
      'killed; try again when it has ended',
  );
}

/**
 * Prepares a connection for work of many transactions, and for concurrent index builds, which can run in none. Its
 * settings last until it closes, so it must be a direct one, not a transaction pool. Returns what releases the claim.
 */
export async function claimForSession(
  client: Client,
  table: string,
  kind: Kind,
  waitSeconds: number,
): Promise<() => Promise<unknown>> {
  if (!(await isDirect(client))) {
    throw new WalleError(
      `${client.host}:${client.port} is a connection pooler, which would pass this command's settings and lock on to others; give the server's own address with --url`,
    );
  }
  await liftForSession(client);
  await client.query(
    `SELECT set_config('lock_timeout', $1, false), set_config('default_transaction_isolation', 'read committed', false)`,
    [`${waitSeconds}s`],
  );
  const id = await claim(client, table, kind, 'pg_try_advisory_lock');
  // If the connection is gone, so is the claim.
  return () => client.query(onBothLocks('pg_advisory_unlock'), [id, kind]).catch(() => undefined);
}

/** The same for the transaction that the caller has begun. Nothing outlasts it, so any pool will do. */
export async function claimForTransaction(client: Client, table: string, kind: Kind): Promise<void> {
  await client.query(liftForTransaction());
  await claim(client, table, kind, 'pg_try_advisory_xact_lock');
}
