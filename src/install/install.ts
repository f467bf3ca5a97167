import type { Client } from 'pg';
import { checkConfig, type CheckedConfig, type WalleConfig } from '../config/schema';
import { withConnection } from '../db/connect';
import { queryOutcomes, type Outcome } from '../db/outcome';
import { inTransaction, queryColumn, queryValue } from '../db/query';
import { isInstalled } from '../db/table';
import { points } from '../definition/points';
import type { TableDefinition } from '../definition/types';
import { renderEngineToSend, renderRemoval, type ScriptOptions } from '../generate/render';
import { describeFurtherTables, describeTable } from '../generate/table';
import { listPackedIfReadable } from '../watch/packed';
import { requireSchedules, scheduleJobs, unscheduleJobs, type Connections, type CronJob } from './cron';

export interface InstallOptions extends Connections, ScriptOptions {
  config?: WalleConfig;
  /** Called once the table and its days are committed, before the jobs are scheduled. */
  onInstalled?: (outcomes: Outcome[]) => void;
}

export interface InstallResult {
  outcomes: Outcome[];
  jobs: CronJob[];
}

/** The caller has begun a transaction. */
export async function installEngine(client: Client, subscribersReady?: boolean): Promise<void> {
  for (const part of renderEngineToSend({ subscribersReady })) await client.query(part);
}

/** Applies the config's `tables`, each in a transaction of its own. */
export async function installListedTables(client: Client, config: CheckedConfig): Promise<Outcome[]> {
  const outcomes: Outcome[] = [];
  for (const entry of describeFurtherTables(config))
    outcomes.push(...(await inTransaction(client, () => queryOutcomes(client, 'walle.install_table($1)', [entry]))));
  return outcomes;
}

/** The engine, points and its first days are one transaction. Each table that the config lists is one more. */
export async function installSchema(
  client: Client,
  config: WalleConfig = {},
  table: TableDefinition = points,
  { subscribersReady = false, beforeTable = (): Promise<void> => Promise.resolve() } = {},
): Promise<Outcome[]> {
  const checked = checkConfig(config);
  const outcomes = await inTransaction(client, async () => {
    await installEngine(client, subscribersReady);
    await beforeTable();
    return queryOutcomes(client, 'walle.install($1)', [describeTable(table, checked)]);
  });
  return [...outcomes, ...(await installListedTables(client, checked))];
}

export async function install(options: InstallOptions): Promise<InstallResult> {
  const config = checkConfig(options.config ?? {});
  return withConnection(options.connection, async (client) => {
    const outcomes = await installSchema(client, config, points, {
      subscribersReady: options.subscribersReady,
      beforeTable: () => requireSchedules(client, options, options.cron === false ? {} : config.schedules),
    });
    options.onInstalled?.(outcomes);
    if (options.cron !== false) return { outcomes, jobs: await scheduleJobs(client, options, config.schedules) };
    await client.query('SELECT walle.record_schedule(NULL)');
    return { outcomes, jobs: [] };
  });
}

export interface UninstallResult {
  wasInstalled: boolean;
  jobsRemoved: number;
  /** If there are any. They stay in the database, but walle_history is no longer there to read them. */
  packedDays?: number;
}

export interface PartingTable {
  table: string;
  /** An outcome `unseen` has rows that queries on the table do not find. The others are `note`s. */
  notes: Outcome[];
}

export interface UninstallPreview {
  tables: PartingTable[];
  /** Objects of yours that use walle's functions or views. The uninstall is refused while there are any. */
  dependents: string[];
}

/** What would become of each managed table. Undefined if an earlier release is installed, which cannot say. */
export function previewUninstall({ connection }: Connections): Promise<UninstallPreview | undefined> {
  return withConnection(connection, async (client) => {
    if (!(await isInstalled(client))) return { tables: [], dependents: [] };
    if (await queryValue<boolean>(client, `SELECT to_regproc('walle.parting_notes') IS NULL`)) return undefined;
    const tables: PartingTable[] = [];
    for (const table of await queryColumn<string>(client, 'SELECT parent::text FROM walle.policies()')) {
      const call = 'walle.parting_notes(walle.policy_of(walle.from_caller($1)))';
      tables.push({ table, notes: await inTransaction(client, () => queryOutcomes(client, call, [table])) });
    }
    return { tables, dependents: await queryColumn<string>(client, 'SELECT * FROM walle.dependents_of_engine()') };
  });
}

/** Removes the jobs, functions and views. Every table and row of the user's stays. */
export function uninstall(connections: Connections): Promise<UninstallResult> {
  return withConnection(connections.connection, async (client) => {
    if (!(await isInstalled(client))) return { wasInstalled: false, jobsRemoved: 0 };
    const packedDays = (await listPackedIfReadable(client)).length;
    const jobsRemoved = await unscheduleJobs(client, connections, async () => {
      await inTransaction(client, () => client.query(`SET LOCAL walle.jobs_removed = on; ${renderRemoval()}`));
    });
    return { wasInstalled: true, jobsRemoved, ...(packedDays > 0 && { packedDays }) };
  });
}
