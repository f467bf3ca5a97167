import { Gauge, Registry } from 'prom-client';
import { queryRows, type Database } from '../db/query';
import type { CronJob } from '../install/cron';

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

/** 0, 1 or 2, for the worst finding. */
export function severity(findings: Finding[]): number {
  return Math.max(0, ...findings.map(({ status }) => STATUSES.indexOf(status)));
}

const MEASURES: Record<string, [name: string, help: string, scale?: number]> = {
  headroom: [
    'walle_headroom_seconds',
    'Whole days after today that have a partition; negative if today has none.',
    86_400,
  ],
  strays: ['walle_stray_rows', 'Rows outside any day; estimated above 10,000.'],
  indexes: ['walle_index_faults', 'Missing and invalid indexes.'],
  retention: ['walle_overdue_partitions', 'Expired partitions that are overdue.'],
  lock_table: ['walle_lock_table_ratio', 'Share of the lock table that a query over all days takes.'],
  job_create: ['walle_create_job_age_seconds', 'Time since the create job last ran.'],
  job_upkeep: ['walle_upkeep_job_age_seconds', 'Time since the upkeep job last ran.'],
};

/** The Prometheus text format. Without findings it says only that the check failed. */
export function toPrometheus(findings?: Finding[]): Promise<string> {
  const registry = new Registry();
  const gauge = (name: string, help: string): Gauge =>
    (registry.getSingleMetric(name) as Gauge | undefined) ??
    new Gauge({ name, help, labelNames: ['check', 'table'], registers: [registry] });
  gauge('walle_up', 'Whether health could be checked.').set(findings ? 1 : 0);
  for (const { check, table, status, measure } of findings ?? []) {
    const labels = table === null ? {} : { table };
    gauge('walle_health_status', 'The result of a check: 0 ok, 1 warn, 2 fail.').set(
      { check, ...labels },
      STATUSES.indexOf(status),
    );
    const metric = MEASURES[check];
    if (metric && measure !== null) gauge(metric[0], metric[1]).set(labels, measure * (metric[2] ?? 1));
  }
  return registry.metrics();
}
