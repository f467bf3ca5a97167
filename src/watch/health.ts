import { queryRows, queryValue, type Database } from '../db/query';
import type { CronJob } from '../install/cron';
import { ofTables } from './tables';

export const STATUSES = ['ok', 'warn', 'fail'] as const;
export type HealthStatus = (typeof STATUSES)[number];

export interface Finding {
  /** Null for the checks of the jobs, which serve all tables. */
  table: string | null;
  check: string;
  status: HealthStatus;
  detail: string;
  /** The fix; null if the status is ok. */
  hint: string | null;
  measure: number | null;
}

export function checkHealth(db: Database, table?: string, cronJobs?: CronJob[]): Promise<Finding[]> {
  return queryRows<Finding>(
    db,
    `SELECT table_name AS "table", check_name AS "check", status, detail, hint, measure::float8
     FROM public.walle_health_by_table($1, $2)`,
    [cronJobs && JSON.stringify(cronJobs), table],
  );
}

/** For these tables, or for all. The jobs come once, at the end. */
export async function checkHealthOf(db: Database, tables?: string[], cronJobs?: CronJob[]): Promise<Finding[]> {
  const findings = await ofTables(tables, (table) => checkHealth(db, table, cronJobs));
  if (tables === undefined) return findings;
  const jobs = new Map(findings.filter(isOfJob).map((finding) => [finding.check, finding]));
  return [...findings.filter((finding) => !isOfJob(finding)), ...jobs.values()];
}

/** A role may be allowed to read the views, and not this. */
export function mayCheckHealth(db: Database): Promise<boolean> {
  return queryValue(db, `SELECT has_function_privilege(to_regproc('public.walle_health_by_table'), 'EXECUTE')`);
}

export function isOfJob({ check }: Finding): boolean {
  return check.startsWith('job_');
}

/** 0, 1 or 2, for the worst finding. */
export function severity(findings: Finding[]): number {
  return Math.max(0, ...findings.map(({ status }) => STATUSES.indexOf(status)));
}
