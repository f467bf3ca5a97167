import type { Client } from 'pg';
import { describeOutcome, isSetback, queryOutcomes, type Outcome } from '../db/outcome';
import { inTransaction } from '../db/query';
import { WalleError } from '../errors';

/** Calls a SQL function that changes things, and prints what it did. A step that was blocked or failed is an error. */
export async function change(
  client: Client,
  call: string,
  values: unknown[],
  report: (line: string, outcome: Outcome) => void,
): Promise<Outcome[]> {
  const outcomes = await inTransaction(client, () => queryOutcomes(client, call, values));
  for (const outcome of outcomes) if (!isSetback(outcome)) report(describeOutcome(outcome), outcome);
  if (outcomes.some(isSetback)) throw new WalleError(outcomes.filter(isSetback).map(describeOutcome).join('; '));
  return outcomes;
}
