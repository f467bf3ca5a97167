import { CronExpressionParser } from 'cron-parser';
import type { Client } from 'pg';
import { queryColumn, queryRows, queryValue } from '../db/query';
import type { CronJob } from '../install/cron';
import { listPartitions, listPolicies, type Partition, type Policy } from './views';

export interface JobStatus {
  work: string;
  schedule: string;
  scheduler: 'pg_cron' | 'external' | null;
  lastRunAt: Date | null;
  lastError: string | null;
  /** Null unless pg_cron is known to run it. */
  nextRunAt: Date | null;
}

export interface TableStatus {
  policy: Policy;
  partitions: Partition[];
  detached: string[];
}

export interface Status {
  tables: TableStatus[];
  jobs: JobStatus[];
}

/** A DBA may have set a schedule in a form that only pg_cron knows. */
function nextRun(schedule: string, tz: string): Date | null {
  try {
    return CronExpressionParser.parse(schedule, { tz }).next().toDate();
  } catch {
    return null;
  }
}

async function readJobs(client: Client, observed: CronJob[] | undefined): Promise<JobStatus[]> {
  const zone = await queryValue<string | undefined>(
    client,
    `SELECT setting FROM pg_settings WHERE name = 'cron.timezone'`,
  );
  const jobs = await queryRows<Omit<JobStatus, 'nextRunAt'>>(
    client,
    `SELECT work, schedule, scheduler, last_run_at AS "lastRunAt", last_error AS "lastError" FROM public.walle_jobs ORDER BY work`,
  );
  return jobs.map((job) => {
    const live = observed?.find(({ jobname }) => jobname.startsWith(`walle_${job.work}_`));
    const schedule = live?.schedule ?? job.schedule;
    const runs = observed ? live?.active : job.scheduler === 'pg_cron';
    return { ...job, schedule, nextRunAt: runs ? nextRun(schedule, zone ?? 'UTC') : null };
  });
}

/** Reads the catalog and the statistics only. `observed` are the jobs as pg_cron has them, if they can be seen. */
export async function readStatus(client: Client, table?: string, observed?: CronJob[]): Promise<Status> {
  const tables: TableStatus[] = [];
  for (const policy of await listPolicies(client, table)) {
    const detached = await queryColumn<string>(
      client,
      'SELECT table_name FROM public.walle_detached WHERE parent = $1::regclass ORDER BY day',
      [policy.table],
    );
    tables.push({ policy, partitions: await listPartitions(client, policy.table), detached });
  }
  return { tables, jobs: await readJobs(client, observed) };
}
