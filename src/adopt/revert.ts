// Turns a managed table back into a plain one. sql/convert/revert/steps.sql tells the steps and their locks.
import type { Client } from 'pg';
import { queryValue } from '../db/query';
import { WalleError, errorCode, errorWithDetail } from '../errors';
import { abort, drive, dryRun, type DriveOptions, type Operation, type Step } from '../online/driver';

export interface RevertOptions extends DriveOptions {
  /** Qualified and quoted. */
  table: string;
  /** The columns of the primary key, if it is not to be the one that the table had. */
  primaryKey?: string[];
}

export interface RevertPreview {
  /** Estimates, but for the packed rows. */
  liveRows: number;
  detachedRows: number;
  packedRows: number;
  neededBytes: number;
  /** What the partitions, the detached tables and the packed days take now. */
  freedBytes: number;
  /** Its columns as SQL names them, or null if the table gets none. */
  primaryKey: string | null;
  indexes: string[];
  notes: string[];
}

/** `swapped` is a table that is plain already, and whose revert has steps left. */
export type Standing = 'managed' | 'swapped' | 'plain';

interface StepRow {
  phase: string | null;
  done: number | null;
  total: number | null;
  statement?: string | null;
}

export async function standingOf(client: Client, table: string): Promise<Standing> {
  const standing = await queryValue<Standing | null>(
    client,
    `SELECT CASE WHEN c.oid IN (SELECT parent FROM public.walle_policies) THEN 'managed'
                 WHEN c.oid IN (SELECT parent FROM public.walle_operations WHERE operation = 'revert') THEN 'swapped'
                 WHEN c.relkind = 'r' AND NOT c.relispartition THEN 'plain' END
     FROM pg_class c WHERE c.oid = $1::regclass`,
    [table],
  );
  if (standing !== null) return standing;
  throw new WalleError(
    `${table} is neither a managed table nor a plain one; for a partitioned table, run "walle manage" first`,
  );
}

async function stepBy(client: Client, call: string, values: unknown[]): Promise<Step | undefined> {
  const { phase, done, total, statement } = await queryValue<StepRow>(client, `SELECT to_json(${call})`, values);
  if (phase === null) return undefined;
  return { phase, done, total, run: statement ? (): Promise<unknown> => client.query(statement) : undefined };
}

/** Of the class of errors that PostgreSQL calls integrity constraint violations. */
const brokeConstraint = (error: unknown): boolean => errorCode(error)?.startsWith('23') === true;

function reverting(client: Client, { table, primaryKey }: RevertOptions): Operation<RevertPreview> {
  const operation: Operation<RevertPreview> = {
    kind: 'revert',
    table,
    check: () =>
      queryValue<RevertPreview>(
        client,
        `SELECT to_json(preview) FROM (
           SELECT live_rows AS "liveRows", detached_rows AS "detachedRows", packed_rows AS "packedRows",
                  needed_bytes AS "neededBytes", freed_bytes AS "freedBytes", primary_key AS "primaryKey", indexes, notes
           FROM walle.check_revert(walle.from_caller($1), $2)) AS preview`,
        [table, primaryKey],
      ),
    nextStep: () => stepBy(client, 'walle.revert_step(walle.from_caller($1), $2)', [table, primaryKey]),
    swapPhase: 'swapping in the plain table',
    swap: async () =>
      (await queryValue<boolean>(client, 'SELECT walle.swap_in_plain(walle.from_caller($1))', [table])) || undefined,
    // A copy can break a key while a change to its original is on its way.
    isPassing: (error, tries) => brokeConstraint(error) && tries < 3,
    // PostgreSQL names one value, and the stand-in. The check shows the rows, and where they are.
    async clearUp(_, error) {
      if (!brokeConstraint(error)) return undefined;
      await dryRun(client, operation).catch((report: unknown) => {
        const advice = 'The table is whole. Run "walle revert" again to go on, or with --abort to undo it.';
        throw new WalleError(`${errorWithDetail(report)} ${advice}`, { cause: error });
      });
      return undefined;
    },
  };
  return operation;
}

/** What follows the swap has steps alone. */
function clearingUp(client: Client, { table }: RevertOptions): Operation<true> {
  return {
    kind: 'revert',
    table,
    check: () => Promise.resolve(true),
    nextStep: () => stepBy(client, 'walle.step_after_revert(walle.from_caller($1))', [table]),
    swap: () => Promise.resolve(true),
    clearUp: () => Promise.resolve('It is plain already. Run "walle revert" again to finish.'),
  };
}

/** Runs every check, and changes nothing. */
export function previewRevert(client: Client, options: RevertOptions): Promise<RevertPreview> {
  return dryRun(client, reverting(client, options));
}

/** Begins the revert or goes on with it. Returns false if the table was plain, with nothing left to do. */
export async function revert(
  client: Client,
  options: RevertOptions,
  onChecked?: (preview: RevertPreview) => void,
): Promise<boolean> {
  const standing = await standingOf(client, options.table);
  if (standing === 'managed') await drive(client, reverting(client, options), options, onChecked);
  if (standing !== 'plain') await drive(client, clearingUp(client, options), options);
  return standing !== 'plain';
}

/** Removes the copy of a revert that has not reached its swap. Returns whether there was one. */
export async function abortRevert(client: Client, options: RevertOptions): Promise<boolean> {
  const { table } = options;
  const standing = await standingOf(client, table);
  if (standing === 'swapped')
    throw new WalleError(`${table} is plain already, so it is too late to abort; run "walle revert" to finish`);
  if (standing === 'plain') return false;
  return abort(client, { kind: 'revert', table }, options, () =>
    queryValue<boolean>(client, 'SELECT walle.abort_revert(walle.from_caller($1))', [table]),
  );
}
