import type { ClientBase, Pool, PoolClient, QueryResult, QueryResultRow } from 'pg';
import { liftForTransaction } from './timeouts';

export type Database = Pool | ClientBase;

/** The engine changes partitions only at this level, whatever the database's default. */
const ISOLATION = 'ISOLATION LEVEL READ COMMITTED';
export const BEGIN = `BEGIN ${ISOLATION}`;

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

/** One transaction, free of the timeouts that are meant for the application. */
export async function inTransaction<Result>(
  client: ClientBase,
  work: () => Promise<Result>,
  begin = BEGIN,
  ...beforeSnapshot: string[]
): Promise<Result> {
  try {
    await client.query(`${begin}; ${liftForTransaction(...beforeSnapshot)}`);
    const result = await work();
    await client.query('COMMIT');
    return result;
  } catch (error) {
    // If the connection is gone, so is the transaction, and the first error says why.
    await client.query('ROLLBACK').catch(() => undefined);
    throw error;
  }
}

/** Like inTransaction for one query without parameters, in one round trip: statements sent together commit together. */
export async function queryInOneTrip<Row extends QueryResultRow>(db: Database, sql: string): Promise<Row[]> {
  const results = await db.query(`SET TRANSACTION ${ISOLATION}; ${liftForTransaction()}; ${sql}`);
  return (results as unknown as QueryResult<Row>[]).at(-1)?.rows ?? [];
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
