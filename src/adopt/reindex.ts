import type { Client } from 'pg';
import { queryOutcomes } from '../db/outcome';
import { queryColumn, queryRows } from '../db/query';
import { managedTable } from '../db/table';
import { errorMessage, errorWithDetail } from '../errors';
import { withProgress, type Progress } from '../progress';
import { claimForSession } from '../online/claim';

export interface ReindexOptions {
  table?: string;
  /** How long a build may wait for older transactions. It blocks no writer meanwhile. */
  waitSeconds: number;
  progress: Progress;
  onStep: (description: string) => void;
}

interface Step {
  action: string;
  index_name: string;
  statements: string[];
}

/** With `only`, stops at the first step of another kind. */
async function takeSteps(
  client: Client,
  table: string,
  partition: number,
  options: ReindexOptions,
  only?: string,
): Promise<void> {
  for (;;) {
    const [step] = await queryRows<Step>(client, 'SELECT * FROM walle.next_reindex_step($1, $2::oid)', [
      table,
      partition,
    ]);
    if (step === undefined || step.action !== (only ?? step.action)) return;
    for (const statement of step.statements) {
      await client.query(statement).catch((error: unknown) => {
        throw new Error(`${step.index_name}: ${errorWithDetail(error)}`, { cause: error });
      });
    }
    if (step.action !== 'renamed') options.onStep(`${step.action} ${step.index_name}`);
  }
}

/** Brings every partition in line with the index templates, newest first. Returns what could not be done. */
export async function reindex(client: Client, options: ReindexOptions): Promise<string[]> {
  const { name } = await managedTable(client, options.table);
  await claimForSession(client, name, 'reindex', options.waitSeconds);
  // A claim checks the role's rights, and brings the templates up to date with the table's columns.
  await client.query('SELECT FROM walle.claim($1)', [name]);
  const partitions = await queryColumn<number>(
    client,
    'SELECT relation::oid FROM walle.partitions(walle.policy_of($1)) ORDER BY bounds DESC',
    [name],
  );
  const problems: string[] = [];
  await withProgress(options.progress, 'partitions', partitions.length, async () => {
    for (const partition of partitions) {
      await takeSteps(client, name, partition, options).catch(async (error: unknown) => {
        problems.push(errorMessage(error));
        // A failed build leaves an invalid index, which still slows or refuses inserts. If this fails too, the next run clears it.
        await takeSteps(client, name, partition, options, 'dropped invalid').catch(() => undefined);
      });
      options.progress.advance(1);
    }
  });
  for (const { detail } of await queryOutcomes(client, 'walle.link_unique_indexes(walle.claim($1))', [name])) {
    options.onStep(`put the unique index ${detail ?? ''} on ${name} itself`);
  }
  const stillInvalid = await queryColumn<string>(
    client,
    `SELECT format('%s is invalid; if it is yours: DROP INDEX CONCURRENTLY %1$s;', indexrelid::regclass)
     FROM pg_index WHERE NOT indisvalid AND indrelid = ANY ($1::oid[])`,
    [partitions],
  );
  return [...problems, ...stillInvalid];
}
