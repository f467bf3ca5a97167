// The status of several tables, with a few figures for each.
import type { Client } from 'pg';
import { queryRows } from '../db/query';
import { tableCalled } from '../db/tables';
import type { CronJob } from '../install/cron';
import { listGrowth } from './growth';
import { checkHealthOf, mayCheckHealth, type Finding } from './health';
import { listOperations, type OperationStatus } from './operations';
import { listPackedIfReadable, totalOf } from './packed';
import { readJobs, type JobStatus } from './status';
import type { Policy } from './views';

export interface TableLine {
  policy: Policy;
  /** Estimated, and only those in the table. */
  rows: number | null;
  packedRows: number;
  /** With its detached and packed days. */
  bytes: number | null;
  findings: Finding[];
}

export interface Overview {
  tables: TableLine[];
  /** Empty for a role that may not check health. */
  findings: Finding[];
  operations: OperationStatus[];
  jobs: JobStatus[];
}

/** A total is unknown while a Citus worker does not answer. */
function readTotals(client: Client): Promise<{ table: string; rows: number | null; bytes: number | null }[]> {
  return queryRows(
    client,
    `SELECT parent::text AS "table", CASE WHEN every(row_estimate IS NOT NULL) THEN sum(row_estimate)::float8 END AS rows,
            CASE WHEN every(table_bytes IS NOT NULL) THEN sum(table_bytes + index_bytes)::float8 END AS bytes
     FROM public.walle_partitions GROUP BY parent`,
  );
}

/** Each view is read once, since it works out every table's rows whichever are asked for. */
export async function readOverview(
  client: Client,
  policies: Policy[],
  named?: string[],
  observed?: CronJob[],
): Promise<Overview> {
  const totals = await readTotals(client);
  const packed = await listPackedIfReadable(client);
  const growth = await listGrowth(client);
  const findings = (await mayCheckHealth(client)) ? await checkHealthOf(client, named, observed) : [];
  const tables: TableLine[] = [];
  for (const policy of policies) {
    const [qualified] = await tableCalled(client, policy.table);
    const isOwn = ({ table }: { table: string | null }): boolean => table === qualified?.name;
    const { rows, bytes } = totals.find(({ table }) => table === policy.table) ?? { rows: 0, bytes: 0 };
    tables.push({
      policy,
      rows,
      packedRows: totalOf(packed.filter(isOwn)).rows,
      bytes: growth.find(isOwn)?.totalBytes ?? bytes,
      findings: findings.filter(isOwn),
    });
  }
  return { tables, findings, operations: await listOperations(client, named), jobs: await readJobs(client, observed) };
}
