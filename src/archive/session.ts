import type { Client, ClientConfig } from 'pg';
import { withConnection } from '../db/connect';
import { managedTable, type ManagedTable } from '../db/table';
import { WalleError } from '../errors';
import { NO_PROGRESS, type Progress } from '../progress';
import type { Watchers } from './files';

export interface TransferOptions {
  connection: ClientConfig;
  /** The folder of the archive files. */
  dir: string;
  /** A managed table; the installed one unless stated. */
  table?: string;
  progress?: Progress;
  signal?: AbortSignal;
}

export interface Transfer extends Watchers {
  client: Client;
  table: ManagedTable;
  dir: string;
}

/** There is nothing to archive or to restore for a day, as when a table got no rows on it. */
export class AbsentDayError extends WalleError {}

/** Every value is written so that it reads back the same. */
export const EXACT_VALUES = `SET LOCAL client_encoding = 'UTF8'; SET LOCAL DateStyle = 'ISO'; SET LOCAL IntervalStyle = 'postgres';
  SET LOCAL TimeZone = 'UTC'; SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = 'hex'; SET LOCAL lc_monetary = 'C';
  SET LOCAL array_nulls = on; SET LOCAL xmloption = 'content';
  SET LOCAL search_path = pg_catalog; SET LOCAL row_security = off; SET LOCAL lock_timeout = '30s'`;

/** Taken for a path, each of these would become a local folder with an odd name. */
export function requireLocalFolder(dir: string): void {
  if (dir.trim() === '') throw new WalleError('the folder has no name; for the current one, write .');
  if (/^~(\/|$)/.test(dir)) throw new WalleError('the shell has not expanded the ~ of the folder; write $HOME instead');
  if (/^([a-z][\w+.-]+:\/|[\w.-]+@[\w.-]+:)/i.test(dir))
    throw new WalleError(
      `${dir} is not a local folder; use one and copy the files, or mount it. If it is one, begin with ./`,
    );
}

/** A transfer has a connection of its own, because closing it is the one sure way to stop a COPY and roll it back. */
export async function withTransfer<Result>(
  options: TransferOptions,
  work: (transfer: Transfer) => Promise<Result>,
): Promise<Result> {
  const { connection, dir, signal, progress = NO_PROGRESS } = options;
  requireLocalFolder(dir);
  return withConnection(connection, async (client) => {
    const hangUp = (): void => void client.end();
    signal?.addEventListener('abort', hangUp);
    try {
      signal?.throwIfAborted();
      return await work({ client, dir, signal, progress, table: await managedTable(client, options.table) });
    } catch (error) {
      throw signal?.aborted ? new WalleError('interrupted; the step under way was undone', { cause: error }) : error;
    } finally {
      signal?.removeEventListener('abort', hangUp);
    }
  });
}

/** After a failure in the middle of a COPY the connection cannot take a ROLLBACK. */
export async function hangingUpOnFailure<Result>(client: Client, copy: Promise<Result>): Promise<Result> {
  try {
    return await copy;
  } catch (error) {
    await client.end();
    throw error;
  }
}
