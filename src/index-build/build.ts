// walle index. The steps and their locks are listed in sql/reindex/index_steps.sql.
import type { Client } from 'pg';
import { inTransaction, queryColumn, queryValue } from '../db/query';
import { WalleError, errorCode, errorWithDetail } from '../errors';
import { abort, drive, type DriveOptions, type Operation, type Step } from '../online/driver';
import { fromList } from '../online/listed';
import { gaveWay } from '../online/retry';
import { readRequest, tableOf } from './request';
import type { IndexStatement } from './statement';

export interface BuiltIndex {
  name: string;
  isNew: boolean;
}

interface Pieces {
  table: string;
  /** It ends the name of each. */
  tag: string;
}

interface Plan extends Pieces {
  /** A `walle.index_request`, as text. */
  request: string;
  /** The index, if the table has it already. */
  finished: string | null;
}

const CANCELLED = '57014';
const BUILDING = 'indexing partitions';

/** A partition cannot have the index, and would not at another try. */
class ImpossibleIndex extends WalleError {}

/** The statement before its table and after it, so that it can be given again once the table has another name. */
function aroundTable({ isUnique, name, rest }: IndexStatement): string[] {
  return [['CREATE', isUnique && 'UNIQUE', 'INDEX', name, 'ON'].filter(Boolean).join(' '), rest];
}

async function planIndex(client: Client, table: string, statement: IndexStatement): Promise<Plan> {
  const request = await readRequest(client, table, statement);
  const tag = await queryValue<string>(client, 'SELECT walle.piece_tag($1)', [request]);
  return { table, tag, request, finished: await queryValue(client, 'SELECT walle.finished_index($1)', [request]) };
}

/** Returns how many there were. */
async function dropPieces(client: Client, { table, tag }: Pieces, which: 'all' | 'invalid'): Promise<number> {
  const statements = await queryColumn<string>(
    client,
    'SELECT drop_sql FROM walle.loose_pieces($1, $2) WHERE $3 OR NOT is_valid',
    [table, tag, which === 'all'],
  );
  for (const statement of statements) await client.query(statement);
  return statements.length;
}

function end(client: Client, { table, tag }: Pieces): Promise<unknown> {
  return client.query(`SELECT walle.end_operation($1, 'index', $2)`, [table, tag]);
}

async function undo(client: Client, pieces: Pieces): Promise<number> {
  const dropped = await dropPieces(client, pieces, 'all');
  await end(client, pieces);
  return dropped;
}

/** A partition that leaves the table, before its build or during it, needs none. */
async function buildPiece(client: Client, { request }: Plan, leaf: number): Promise<void> {
  const statement = (): Promise<string | null> =>
    queryValue(client, 'SELECT walle.build_piece_sql($1, $2::oid)', [request, leaf]);
  const sql = await statement();
  if (sql === null) return;
  await client.query(sql).catch(async (error: unknown) => {
    if (gaveWay(error) || errorCode(error) === CANCELLED) throw error;
    // If the connection is gone, the first error says why.
    if ((await statement().catch(() => Promise.reject(error as Error))) === null) return;
    const advice = errorCode(error) === '23505' ? ' Delete the duplicates, and run the command again.' : '';
    throw new ImpossibleIndex(errorWithDetail(error) + advice);
  });
}

async function* stepsBeforeLink(client: Client, plan: Plan, statement: IndexStatement): AsyncGenerator<Step, void> {
  await dropPieces(client, plan, plan.finished === null ? 'invalid' : 'all');
  const leaves = await queryColumn<number>(client, 'SELECT walle.leaves_without_piece($1)', [plan.request]);
  for (const [done, leaf] of leaves.entries()) {
    const progress = [plan.table, BUILDING, done, leaves.length, aroundTable(statement), plan.tag];
    await client.query(`SELECT walle.note_progress($1, 'index', $2, $3, $4, $5, $6)`, progress);
    yield { phase: BUILDING, done, total: leaves.length, run: () => buildPiece(client, plan, leaf) };
  }
}

async function link(client: Client, plan: Plan): Promise<BuiltIndex | undefined> {
  const name =
    plan.finished ?? (await queryValue<string | null>(client, 'SELECT walle.link_pieces($1)', [plan.request]));
  if (name === null) return undefined;
  await end(client, plan);
  return { name, isNew: plan.finished === null };
}

/**
 * An index that the rows do not allow would refuse further such rows, so all of it goes. After a mere interruption, the
 * finished pieces stay for the next run.
 */
async function clearUp(client: Client, plan: Plan, error: unknown): Promise<string | undefined> {
  const isImpossible = error instanceof ImpossibleIndex;
  try {
    await (isImpossible ? undo(client, plan) : dropPieces(client, plan, 'invalid'));
    return isImpossible ? 'Nothing of the index is left.' : undefined;
  } catch {
    return (
      'What was built could not be dropped, and may refuse rows that the index would refuse. ' +
      'Run the command again, or drop it with --abort.'
    );
  }
}

export async function buildIndex(
  client: Client,
  statement: IndexStatement,
  options: DriveOptions,
): Promise<BuiltIndex> {
  const table = await tableOf(client, statement);
  const indexing: Operation<Plan, BuiltIndex> = {
    kind: 'index',
    table,
    check: () => planIndex(client, table, statement),
    nextStep: fromList((plan) => stepsBeforeLink(client, plan, statement)),
    swap: (plan) => link(client, plan),
    clearUp: (plan, error) => clearUp(client, plan, error),
  };
  return drive(client, indexing, options);
}

/** Drops what an unfinished build of this statement has left. Returns on how many partitions. */
export async function abortIndex(client: Client, statement: IndexStatement, options: DriveOptions): Promise<number> {
  const table = await tableOf(client, statement);
  return abort(client, { kind: 'index', table }, options, async () => {
    const begun = [table, aroundTable(statement)];
    const tag = await queryValue<string | null>(client, 'SELECT walle.tag_of_begun_index($1, $2)', begun);
    return undo(
      client,
      tag === null ? await inTransaction(client, () => planIndex(client, table, statement)) : { table, tag },
    );
  });
}
