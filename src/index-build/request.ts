// Has PostgreSQL read the statement, and refuse it, before anything is built.
import type { Client, QueryConfig } from 'pg';
import { queryValue } from '../db/query';
import { WalleError, errorCode, errorMessage } from '../errors';
import type { IndexStatement } from './statement';

/** The statement's table, qualified and quoted. */
export async function tableOf(client: Client, { table }: IndexStatement): Promise<string> {
  const name = await queryValue<string | undefined>(
    client,
    `SELECT format('%I.%I', n.nspname, c.relname) FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE c.oid = to_regclass($1)`,
    [table],
  );
  if (name === undefined) throw new WalleError(`there is no table ${table}; name it with its schema`);
  return name;
}

async function buildOnProbe(client: Client, probe: string, { isUnique, rest }: IndexStatement): Promise<void> {
  const text = `CREATE ${isUnique ? 'UNIQUE' : ''} INDEX ON ${probe} ${rest}`;
  // In this protocol, the server refuses a text of several statements before it runs the first.
  await client.query({ text, queryMode: 'extended' } as QueryConfig).catch((error: unknown) => {
    if (errorCode(error) !== '42601') throw error;
    throw new WalleError(`give one whole CREATE INDEX statement, and nothing else: ${errorMessage(error)}`);
  });
}

/** A `walle.index_request`, as text. The caller has begun a transaction. */
export async function readRequest(client: Client, table: string, statement: IndexStatement): Promise<string> {
  await client.query('SAVEPOINT probe');
  try {
    const probe = await queryValue<string>(client, 'SELECT walle.create_index_probe($1)', [table]);
    await buildOnProbe(client, probe, statement);
    return await queryValue<string>(client, 'SELECT walle.read_index_request($1, $2, $3)::text', [
      table,
      probe,
      statement.name,
    ]);
  } finally {
    await client.query('ROLLBACK TO probe');
  }
}
