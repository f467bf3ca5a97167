import type { Client } from 'pg';
import { queryValue } from '../db/query';
import { isDirect, liftForSession } from '../db/timeouts';
import { WalleError } from '../errors';

/**
 * Prepares a connection for concurrent index builds, which cannot run in a transaction: its settings and its
 * claim on the table last until it closes. That takes a direct connection, not a transaction pool.
 */
export async function claimForSession(client: Client, table: string, waitSeconds: number): Promise<void> {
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
  const claimed = await queryValue<boolean>(
    client,
    `SELECT pg_try_advisory_lock(hashtext('walle session'), hashtext($1))`,
    [table],
  );
  if (!claimed)
    throw new WalleError(`another walle reindex or convert is working on ${table}; try again when it has ended`);
}
