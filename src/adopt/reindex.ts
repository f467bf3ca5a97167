// walle reindex. The steps and their locks are listed in sql/reindex/reindex.sql.
import type { Client } from 'pg';
import { queryOutcomes } from '../db/outcome';
import { queryColumn, queryRows } from '../db/query';
import { managedTable } from '../db/table';
import { errorMessage, errorWithDetail } from '../errors';
import { abort, drive, type DriveOptions, type Operation, type Step } from '../online/driver';
import { fromList } from '../online/listed';

export interface ReindexOptions extends DriveOptions {
  table?: string;
  onStep: (description: string) => void;
}

interface Job {
  client: Client;
  table: string;
  onStep: ReindexOptions['onStep'];
  /** What could not be done. One partition's fault does not keep the others from their indexes. */
  problems: string[];
}

interface Change {
  action: string;
  index_name: string;
  statements: string[];
}

const INDEXING = 'indexing partitions';
const CLEARING = 'dropped invalid';

/** The newest first. A claim checks the role's rights, and brings the templates up to date with the table's columns. */
function partitionsOf({ client, table }: Job): Promise<number[]> {
  return queryColumn(client, 'SELECT relation::oid FROM walle.partitions(walle.claim($1)) ORDER BY bounds DESC', [
    table,
  ]);
}

/** With `only`, stops at the first change of another kind. */
async function changeIndexes({ client, table, onStep }: Job, partition: number, only?: string): Promise<void> {
  const next = 'SELECT * FROM walle.next_reindex_step($1, $2::oid)';
  for (;;) {
    const [change] = await queryRows<Change>(client, next, [table, partition]);
    if (change === undefined || change.action !== (only ?? change.action)) return;
    for (const statement of change.statements) {
      await client.query(statement).catch((error: unknown) => {
        throw new Error(`${change.index_name}: ${errorWithDetail(error)}`, { cause: error });
      });
    }
    if (change.action !== 'renamed') onStep(`${change.action} ${change.index_name}`);
  }
}

async function bringInLine(job: Job, partition: number): Promise<void> {
  try {
    await changeIndexes(job, partition);
  } catch (error) {
    job.problems.push(errorMessage(error));
    // A failed build leaves an invalid index, which still slows or refuses inserts. If this fails too, the next run
    // clears it.
    await changeIndexes(job, partition, CLEARING).catch(() => undefined);
  }
}

async function* stepsBeforeLink(job: Job, partitions: number[]): AsyncGenerator<Step, void> {
  const total = partitions.length;
  for (const [done, partition] of partitions.entries()) {
    await job.client.query(`SELECT walle.note_progress($1, 'reindex', $2, $3, $4)`, [job.table, INDEXING, done, total]);
    yield { phase: INDEXING, done, total, run: () => bringInLine(job, partition) };
  }
}

function end({ client, table }: Job): Promise<unknown> {
  return client.query(`SELECT walle.end_operation($1, 'reindex')`, [table]);
}

/** Returns what could not be done. */
async function link(job: Job, partitions: number[]): Promise<string[]> {
  const { client, table, onStep, problems } = job;
  const stillInvalid = await queryColumn<string>(
    client,
    `SELECT format('%s is invalid; if it is yours: DROP INDEX CONCURRENTLY %1$s;', indexrelid::regclass)
     FROM pg_index WHERE NOT indisvalid AND indrelid = ANY ($1::oid[])`,
    [partitions],
  );
  await end(job);
  for (const { detail } of await queryOutcomes(client, 'walle.link_unique_indexes(walle.claim($1))', [table]))
    onStep(`put the unique index ${detail ?? ''} on ${table} itself`);
  return [...problems, ...stillInvalid];
}

async function jobOf(client: Client, { table, onStep }: ReindexOptions): Promise<Job> {
  return { client, table: (await managedTable(client, table)).name, onStep, problems: [] };
}

/** Brings every partition in line with the index templates. Returns what could not be done. */
export async function reindex(client: Client, options: ReindexOptions): Promise<string[]> {
  const job = await jobOf(client, options);
  const reindexing: Operation<number[], string[]> = {
    kind: 'reindex',
    table: job.table,
    check: () => partitionsOf(job),
    nextStep: fromList((partitions) => stepsBeforeLink(job, partitions)),
    swap: (partitions) => link(job, partitions),
  };
  return drive(client, reindexing, options);
}

/** Drops the invalid indexes that an interrupted reindex has left. Those that it has finished stay. */
export async function abortReindex(client: Client, options: ReindexOptions): Promise<void> {
  const job = await jobOf(client, options);
  await abort(client, { kind: 'reindex', table: job.table }, options, async () => {
    for (const partition of await partitionsOf(job)) await changeIndexes(job, partition, CLEARING);
    await end(job);
  });
}
