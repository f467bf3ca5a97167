import { CronExpressionParser } from 'cron-parser';
import type { Client } from 'pg';
import { queryColumn, queryRows, queryValue } from '../db/query';
import type { CronJob } from '../install/cron';
import { listGrowth, type Growth } from './growth';
import { checkHealth, mayCheckHealth, type Finding } from './health';
import { listOperations, type OperationStatus } from './operations';
import { listPackedIfReadable, type PackedDay } from './packed';
import { listSummaries, type Summary } from './summaries';
import { ofTables } from './tables';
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
  packed: PackedDay[];
  summaries: Summary[];
  growth: Growth | null;
  /** Null unless maintenance is paused now. */
  pausedUntil: Date | null;
  /** What health says of a day that is far larger or smaller than those before it, the disk and packed days. */
  warnings: Finding[];
}

export interface Status {
  tables: TableStatus[];
  jobs: JobStatus[];
  /** Only while there are any. */
  operations?: OperationStatus[];
}

/** A DBA may have set a schedule in a form that only pg_cron knows. */
function nextRun(schedule: string, tz: string): Date | null {
  try {
    return CronExpressionParser.parse(schedule, { tz }).next().toDate();
  } catch {
    return null;
  }
}

export async function readJobs(client: Client, observed: CronJob[] | undefined): Promise<JobStatus[]> {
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

/** The column is read so that an older installation, which lacks it, need not be upgraded yet. */
export function readPause(client: Client, table: string): Promise<Date | null> {
  return queryValue(
    client,
    `SELECT CASE WHEN until > now() THEN until END
     FROM public.walle_policies p, CAST(to_jsonb(p) ->> 'paused_until' AS timestamptz) AS until WHERE parent = $1::regclass`,
    [table],
  );
}

/** A role that may read the views but not check health gets the rest of the status. */
async function readWarnings(client: Client, table: string): Promise<Finding[]> {
  const findings = (await mayCheckHealth(client)) ? await checkHealth(client, table) : [];
  return findings.filter(
    ({ check, status }) =>
      ['volume', 'growth', 'disk', 'split', 'packed', 'summaries', 'width'].includes(check) && status !== 'ok',
  );
}

/** Rows and sizes come from the catalog and the statistics. `observed` are the jobs as pg_cron has them, if they can be seen. */
export async function readStatus(client: Client, named?: string[], observed?: CronJob[]): Promise<Status> {
  const tables: TableStatus[] = [];
  for (const policy of await ofTables(named, (table) => listPolicies(client, table))) {
    const detached = await queryColumn<string>(
      client,
      'SELECT table_name FROM public.walle_detached WHERE parent = $1::regclass ORDER BY day',
      [policy.table],
    );
    tables.push({
      policy,
      partitions: await listPartitions(client, policy.table),
      detached,
      packed: await listPackedIfReadable(client, policy.table),
      summaries: await listSummaries(client, policy.table),
      growth: (await listGrowth(client, policy.table))[0] ?? null,
      pausedUntil: await readPause(client, policy.table),
      warnings: await readWarnings(client, policy.table),
    });
  }
  const operations = await listOperations(client, named);
  return { tables, jobs: await readJobs(client, observed), ...(operations.length > 0 && { operations }) };
}
