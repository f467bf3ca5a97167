// Runs every online operation, in one shape:
//
//   1. Claim the table, so that it has one operation at a time.
//   2. Check, in one transaction. A dry run ends here, and rolls that back.
//   3. Take steps until none is left. Each commits by itself, so a kill loses only the one that was under way.
//   4. Swap, in one transaction. If the table has changed meanwhile, go back to 3.
//
// Until the swap has committed, the table is whole and the operation can be aborted. What has been done is in the
// catalog and in walle.operation, never here, so running the command again goes on with it.
import type { Client } from 'pg';
import { BEGIN, inTransaction } from '../db/query';
import { WalleError, errorWithDetail } from '../errors';
import type { Progress } from '../progress';
import { claimForSession, claimForTransaction, type Kind } from './claim';
import { gaveWay, retrying } from './retry';

export interface Step {
  phase: string;
  /** How far the phase has come, if that can be counted. */
  done?: number | null;
  total?: number | null;
  /** The work, unless asking for the step has done it. It begins once the phase has been told, in no transaction. */
  run?: () => Promise<unknown>;
}

interface Subject {
  kind: Kind;
  /** Qualified and quoted. */
  table: string;
}

export interface Operation<Plan, Result = true> extends Subject {
  /** Throws whatever can refuse the operation. The driver has begun a transaction. */
  check(): Promise<Plan>;
  /** Undefined once only the swap is left. After a step has given way, this is asked again. */
  nextStep(plan: Plan): Promise<Step | undefined>;
  /** Undefined if there are steps to take again. The driver has begun a transaction, and commits it either way. */
  swap(plan: Plan): Promise<Result | undefined>;
  /** The phase to tell of before the swap. */
  swapPhase?: string;
  /** Whether an error other than giving way is worth one more try. */
  isPassing?: (error: unknown, tries: number) => boolean;
  /** Removes what must not stay after an error. Returns what to tell the user, unless that is to go on or abort. */
  clearUp?: (plan: Plan, error: unknown) => Promise<string | undefined>;
}

export interface DriveOptions {
  /** How long a step is tried again while it gives way to others. */
  waitSeconds: number;
  progress: Progress;
  onPhase?: (phase: string) => void;
}

const MOST_SWAPS = 20;

/** Tells of each new phase, and moves the bar. */
function reporter({ progress, onPhase }: DriveOptions): (step: Step) => void {
  let last: Step | undefined;
  return (step) => {
    if (step.phase !== last?.phase || step.total !== last.total) {
      progress.stop();
      if (step.phase !== last?.phase) onPhase?.(step.phase);
      if (typeof step.total === 'number') progress.start(step.phase, step.total);
      last = undefined;
    }
    if (typeof step.total === 'number') progress.advance((step.done ?? 0) - (last?.done ?? 0));
    last = step;
  };
}

async function stepAndSwap<Plan, Result>(
  client: Client,
  operation: Operation<Plan, Result>,
  plan: Plan,
  options: DriveOptions,
): Promise<Result> {
  const report = reporter(options);
  const patiently = <Value>(attempt: () => Promise<Value>): Promise<Value> =>
    retrying(options.waitSeconds, attempt, operation.isPassing);
  const takeStep = async (): Promise<boolean> => {
    const step = await operation.nextStep(plan);
    if (step !== undefined) report(step);
    await step?.run?.();
    return step !== undefined;
  };
  for (let swaps = 0; swaps < MOST_SWAPS; swaps++) {
    while (await patiently(takeStep));
    if (operation.swapPhase !== undefined) report({ phase: operation.swapPhase });
    const result = await patiently(() => inTransaction(client, () => operation.swap(plan)));
    if (result !== undefined) return result;
  }
  throw new WalleError(`${operation.table} has changed before each of ${MOST_SWAPS} tries to finish`);
}

function stopped(kind: Kind, error: unknown, advice?: string): WalleError {
  const goOn = gaveWay(error)
    ? `Run "walle ${kind}" again to go on (a longer --wait may help)`
    : `Mend that and run "walle ${kind}" again to go on`;
  const usual = `The table is whole. ${goOn}, or with --abort to undo it.`;
  return new WalleError(`${errorWithDetail(error).replace(/\.?$/, '.')} ${advice ?? usual}`, { cause: error });
}

/** Runs the check, and changes nothing. It works through a pooler too. */
export async function dryRun<Plan>(client: Client, operation: Operation<Plan, unknown>): Promise<Plan> {
  await client.query(BEGIN);
  try {
    await claimForTransaction(client, operation.table, operation.kind);
    return await operation.check();
  } finally {
    await client.query('ROLLBACK').catch(() => undefined);
  }
}

async function whileClaimed<Value>(
  client: Client,
  { table, kind }: Subject,
  waitSeconds: number,
  work: () => Promise<Value>,
): Promise<Value> {
  const release = await claimForSession(client, table, kind, waitSeconds);
  return work().finally(release);
}

/** Begins the operation or goes on with it. Returns what its swap does. */
export function drive<Plan, Result>(
  client: Client,
  operation: Operation<Plan, Result>,
  options: DriveOptions,
  onChecked?: (plan: Plan) => void,
): Promise<Result> {
  return whileClaimed(client, operation, options.waitSeconds, async () => {
    const plan = await inTransaction(client, () => operation.check());
    onChecked?.(plan);
    return stepAndSwap(client, operation, plan, options)
      .finally(() => options.progress.stop())
      .catch(async (error: unknown) => {
        throw stopped(operation.kind, error, await operation.clearUp?.(plan, error));
      });
  });
}

/** Undoes an operation that has not reached its swap. It needs no check, so it works where that would refuse. */
export function abort<Result>(
  client: Client,
  subject: Subject,
  { waitSeconds }: Pick<DriveOptions, 'waitSeconds'>,
  undo: () => Promise<Result>,
): Promise<Result> {
  return whileClaimed(client, subject, waitSeconds, () => retrying(waitSeconds, undo));
}
