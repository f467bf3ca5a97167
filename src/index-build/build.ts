// What CREATE INDEX CONCURRENTLY would do, if a partitioned table took it.
import type { Client } from 'pg';
import { claimForSession } from '../online/claim';
import { gaveWay, retrying } from '../online/retry';
import { queryColumn, queryRows, queryValue } from '../db/query';
import { WalleError, errorCode, errorWithDetail } from '../errors';
import { withProgress, type Progress } from '../progress';
import { readRequest, tableOf } from './request';
import type { IndexStatement } from './statement';

export interface IndexOptions {
  /** How long a step may wait for older transactions. */
  waitSeconds: number;
  progress: Progress;
}

export interface BuiltIndex {
  name: string;
  isNew: boolean;
}

interface Job extends IndexOptions {
  client: Client;
  request: string;
}

interface Piece {
  name: string;
  is_valid: boolean;
  drop_sql: string;
}

const CANCELLED = '57014';
const MOST_ROUNDS = 20;

/** A partition cannot have the index, and would not at another try. */
class ImpossibleIndex extends WalleError {}

async function beginJob(client: Client, statement: IndexStatement, options: IndexOptions): Promise<Job> {
  const table = await tableOf(client, statement);
  await claimForSession(client, table, 'index', options.waitSeconds);
  return { ...options, client, request: await readRequest(client, table, statement) };
}

function loosePieces({ client, request }: Job): Promise<Piece[]> {
  return queryRows<Piece>(client, 'SELECT * FROM walle.loose_pieces($1)', [request]);
}

/** Returns how many there were. */
async function dropPieces(job: Job, which: 'all' | 'invalid'): Promise<number> {
  const pieces = (await loosePieces(job)).filter((piece) => which === 'all' || !piece.is_valid);
  for (const piece of pieces) await retrying(job.waitSeconds, () => job.client.query(piece.drop_sql));
  return pieces.length;
}

/** A partition that leaves the table, before its build or during it, needs none. */
async function buildPiece({ client, request }: Job, leaf: number): Promise<void> {
  const statement = (): Promise<string | null> =>
    queryValue(client, 'SELECT walle.build_piece_sql($1, $2::oid)', [request, leaf]);
  const sql = await statement();
  if (sql === null) return;
  await client.query(sql).catch(async (error: unknown) => {
    if (gaveWay(error) || errorCode(error) === CANCELLED) throw error;
    if ((await statement()) === null) return;
    const advice = errorCode(error) === '23505' ? ' Delete the duplicates, and run the command again.' : '';
    throw new ImpossibleIndex(errorWithDetail(error) + advice);
  });
}

async function buildMissingPieces(job: Job): Promise<void> {
  await dropPieces(job, 'invalid');
  const leaves = await queryColumn<number>(job.client, 'SELECT walle.leaves_without_piece($1)', [job.request]);
  await withProgress(job.progress, 'partitions', leaves.length, async () => {
    for (const leaf of leaves) {
      await buildPiece(job, leaf);
      job.progress.advance(1);
    }
  });
}

/** Goes round again for the partitions that were made meanwhile. Those are empty, so few rounds catch up. */
async function buildAndLink(job: Job): Promise<string> {
  for (let round = 0; round < MOST_ROUNDS; round++) {
    await retrying(job.waitSeconds, () => buildMissingPieces(job));
    const name = await retrying(job.waitSeconds, () =>
      queryValue<string | null>(job.client, 'SELECT walle.link_pieces($1)', [job.request]),
    );
    if (name !== null) return name;
  }
  throw new WalleError('partitions without the index keep coming');
}

/**
 * An index that the rows do not allow would refuse further such rows, so all of it goes. After a mere interruption, the
 * finished pieces stay for the next run. Returns what to tell the user.
 */
async function clearUp(job: Job, error: unknown): Promise<string> {
  const mayResume = !(error instanceof ImpossibleIndex);
  try {
    await dropPieces(job, mayResume ? 'invalid' : 'all');
  } catch {
    return (
      'What was built could not be dropped, and may refuse rows that the index would refuse. ' +
      'Run the command again, or drop it with --abort.'
    );
  }
  if (mayResume) return 'Run the command again to go on, perhaps with a longer --wait, or undo it with --abort.';
  return 'Nothing of the index is left.';
}

export async function buildIndex(
  client: Client,
  statement: IndexStatement,
  options: IndexOptions,
): Promise<BuiltIndex> {
  const job = await beginJob(client, statement, options);
  const finished = await queryValue<string | null>(client, 'SELECT walle.finished_index($1)', [job.request]);
  if (finished !== null) {
    await dropPieces(job, 'all');
    return { name: finished, isNew: false };
  }
  try {
    return { name: await buildAndLink(job), isNew: true };
  } catch (error) {
    throw new WalleError(`${errorWithDetail(error).replace(/\.?$/, '.')} ${await clearUp(job, error)}`);
  }
}

/** Drops what an unfinished build of this statement has left. Returns on how many partitions. */
export async function abortIndex(client: Client, statement: IndexStatement, options: IndexOptions): Promise<number> {
  return dropPieces(await beginJob(client, statement, options), 'all');
}
