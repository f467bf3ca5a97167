import { queryRows, type Database } from './query';

/** One row of what a SQL function that changes things has done. */
export interface Outcome {
  /** YYYY-MM-DD in the table's time zone; null for a catch-all or the table as a whole. */
  day: string | null;
  partitionName: string | null;
  /** Such as `created`, `exists`, `covered`, `dropped`, `blocked` or `failed`. */
  outcome: string;
  rowCount: number | null;
  detail: string | null;
  sqlstate: string | null;
}

/** Dates are read as text: node-postgres would turn them into a local midnight. */
export function outcomesSql(call: string): string {
  return `SELECT to_char(day::timestamp, 'YYYY-MM-DD') AS day, partition_name AS "partitionName", outcome,
            row_count::float8 AS "rowCount", detail, sqlstate FROM ${call}`;
}

export function queryOutcomes(db: Database, call: string, values?: unknown[]): Promise<Outcome[]> {
  return queryRows<Outcome>(db, outcomesSql(call), values);
}

export function isSetback({ outcome }: Outcome): boolean {
  return outcome === 'blocked' || outcome === 'failed';
}

export function describeOutcome({ outcome, partitionName, day, detail }: Outcome): string {
  const subject = [outcome, partitionName ?? day].filter(Boolean).join(' ');
  return detail === null ? subject : `${subject}: ${detail}`;
}
