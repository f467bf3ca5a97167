import { randomBytes } from 'node:crypto';
import type { ClientBase, QueryConfig } from 'pg';
import { queryValue } from '../db/query';
import { errorCode } from '../errors';
import { EXPLAIN_ALL_SHARDS } from './shards';

export interface ExplainOptions {
  /** Values for $1, $2, ... */
  params?: unknown[];
  /** Run the query, in a read-only transaction, to see what is pruned while it runs. */
  analyze?: boolean;
  /** With `analyze`, time each node too. `startUpCosts` needs that. */
  timing?: boolean;
  /** Prepare the statement and explain the plan that it would keep for any parameters. */
  generic?: boolean;
}

/** The extended protocol takes one statement only, so nothing can follow the query and escape the rollback. */
async function runOne(client: ClientBase, text: string, values?: unknown[]): Promise<unknown> {
  const { rows } = await client.query<Record<string, unknown>>({ text, values, queryMode: 'extended' } as QueryConfig);
  return rows[0]?.['QUERY PLAN'];
}

/** Returns the statement that undoes it. A caller's own transaction goes on afterwards. */
async function beginTrial(client: ClientBase): Promise<string> {
  try {
    await client.query('SAVEPOINT walle_explain');
    return 'ROLLBACK TO walle_explain; RELEASE walle_explain';
  } catch (error) {
    if (errorCode(error) !== '25P01') throw error;
    await client.query('BEGIN');
    return 'ROLLBACK';
  }
}

/** EXECUTE takes no bound parameters, so the server quotes them. */
async function executeSql(client: ClientBase, name: string, params: unknown[]): Promise<string> {
  if (params.length === 0) return `EXECUTE ${name}`;
  const quoted = params.map((_, at) => `quote_nullable($${at + 1}::text)`).join(` || ', ' || `);
  return `EXECUTE ${name}(${await queryValue<string>(client, `SELECT ${quoted}`, params)})`;
}

export async function fetchPlan(client: ClientBase, sql: string, options: ExplainOptions): Promise<unknown> {
  const explain = `EXPLAIN (FORMAT JSON, VERBOSE${options.analyze ? `, ANALYZE, TIMING ${options.timing ? 'true' : 'false'}` : ''})`;
  let undo = await beginTrial(client);
  try {
    await client.query(`SET LOCAL transaction_read_only = on; ${EXPLAIN_ALL_SHARDS}`);
    if (!options.generic) return await runOne(client, `${explain} ${sql}`, options.params);
    const name = `walle_${randomBytes(6).toString('hex')}`;
    await client.query('SET LOCAL plan_cache_mode = force_generic_plan');
    await runOne(client, `PREPARE ${name} AS ${sql}`);
    undo += `; DEALLOCATE ${name}`;
    return await runOne(client, `${explain} ${await executeSql(client, name, options.params ?? [])}`);
  } finally {
    await client.query(undo);
  }
}
