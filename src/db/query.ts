import type { ClientBase, Pool, PoolClient, QueryResultRow } from 'pg';

export type Database = Pool | ClientBase;

/** The engine changes partitions only at this level, whatever the database's default. */
export const BEGIN = 'BEGIN ISOLATION LEVEL READ COMMITTED';

export async function queryRows<Row extends QueryResultRow>(
  db: Database,
  sql: string,
  values?: unknown[],
): Promise<Row[]> {
  return (await db.query<Row>(sql, values)).rows;
}

/** The first column of every row. */
export async function queryColumn<Value>(db: Database, sql: string, values?: unknown[]): Promise<Value[]> {
  return (await db.query<[Value]>({ text: sql, values, rowMode: 'array' })).rows.map(([value]) => value);
}

/** The first column of a query that returns one row. */
export async function queryValue<Value>(db: Database, sql: string, values?: unknown[]): Promise<Value> {
  return (await queryColumn<Value>(db, sql, values))[0] as Value;
}

export async function inTransaction<Result>(
  client: ClientBase,
  work: () => Promise<Result>,
  begin = BEGIN,
): Promise<Result> {
  await client.query(begin);
  try {
    const result = await work();
    await client.query('COMMIT');
    return result;
  } catch (error) {
    // If the connection is gone, so is the transaction, and the first error says why.
    await client.query('ROLLBACK').catch(() => undefined);
    throw error;
  }
}

/** Runs `work` on one connection: a pool's is borrowed, a client is used as it is. */
export async function onOneConnection<Result>(
  db: Database,
  work: (client: ClientBase) => Promise<Result>,
): Promise<Result> {
  if (!('totalCount' in db)) return work(db);
  const client: PoolClient = await db.connect();
  // A borrowed client that loses its server emits an error as well as failing its query.
  const ignore = (): void => undefined;
  client.on('error', ignore);
  try {
    return await work(client);
  } finally {
    client.off('error', ignore);
    client.release();
  }
}
