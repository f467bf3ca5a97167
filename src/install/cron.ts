import type { Client, ClientConfig } from 'pg';
import type { CheckedConfig } from '../config/schema';
import { withConnection } from '../db/connect';
import { connectionSettings } from '../db/settings';
import { inTransaction, queryColumn, queryValue } from '../db/query';
import { WalleError, errorCode, errorMessage } from '../errors';

export interface CronJob {
  jobname: string;
  schedule: string;
  active: boolean;
  username: string;
  cron_database: string;
}

export interface Connections {
  /** The database that holds the table. */
  connection: ClientConfig;
  /** pg_cron's database, where the same settings with another database name do not reach it. */
  cronConnection?: ClientConfig;
}

/** Runs `work` in a transaction in pg_cron's database. Returns undefined if pg_cron is not loaded. */
async function inCronDatabase<Result>(
  client: Client,
  { connection, cronConnection }: Connections,
  work: (cron: Client) => Promise<Result>,
): Promise<Result | undefined> {
  const database = await queryValue<string | null>(client, 'SELECT walle.cron_database()');
  if (database === null) return undefined;
  // node-postgres lets a connection string override every other setting, the database too.
  const { connectionString, ...settings } = connection;
  const sameServer = {
    ...settings,
    ...(connectionString === undefined ? {} : connectionSettings(connectionString)),
    database,
  };
  return withConnection(cronConnection ?? sameServer, (cron) => inTransaction(cron, () => work(cron)));
}

async function hasCronExtension(cron: Client): Promise<boolean> {
  return queryValue(cron, `SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'pg_cron')`);
}

async function observe(client: Client, cron: Client): Promise<CronJob[]> {
  return queryValue(cron, await queryValue<string>(client, 'SELECT walle.observe_jobs_sql()'));
}

/** Versions of pg_cron differ in what they take, so each stated schedule is tried on this one, and taken back. */
export async function requireSchedules(
  client: Client,
  connections: Connections,
  schedules: CheckedConfig['schedules'],
): Promise<void> {
  for (const [work, stated] of Object.entries(schedules ?? {})) {
    await inCronDatabase(client, connections, async (cron) => {
      await cron.query(`SAVEPOINT trial; SET LOCAL lock_timeout = '60s'; CREATE EXTENSION IF NOT EXISTS pg_cron`);
      await cron.query(`SELECT cron.schedule($1, 'SELECT')`, [stated]);
      await cron.query('ROLLBACK TO trial');
    }).catch((error: unknown) => {
      // Whatever else is wrong with pg_cron does not keep the table from being installed, and is reported after that.
      if (errorCode(error) !== '22023') return;
      throw new WalleError(
        `schedules.${work} is "${stated}", which this server's pg_cron does not take; nothing was changed. Write a step as */10 or 5-59/10.`,
      );
    });
  }
}

/** Tries what an install would run in pg_cron's database, and takes it back. Only a missing right counts. */
export async function maySchedule(client: Client, connections: Connections): Promise<boolean> {
  return inCronDatabase(client, connections, async (cron) => {
    await cron.query(`SAVEPOINT trial; SET LOCAL lock_timeout = '2s'`);
    await scheduleMissing(client, cron, {});
    await cron.query('ROLLBACK TO trial');
  }).then(
    () => true,
    (error: unknown) => errorCode(error) !== '42501',
  );
}

async function scheduleMissing(client: Client, cron: Client, schedules: CheckedConfig['schedules']): Promise<void> {
  if (!(await hasCronExtension(cron))) await cron.query('CREATE EXTENSION pg_cron');
  const owner = await hiddenOwner(client, cron);
  if (
    owner !== null &&
    (await queryValue<boolean>(client, 'SELECT bool_or(scheduled_by IS NOT NULL) FROM walle.job'))
  ) {
    throw new WalleError(`the jobs belong to role ${owner}, and stay as they are; to change them, connect as ${owner}`);
  }
  const values = [JSON.stringify(await observe(client, cron)), JSON.stringify(schedules ?? {})];
  for (const statement of await queryColumn<string>(client, 'SELECT * FROM walle.schedule_sql($1, $2)', values)) {
    await cron.query(statement);
  }
}

async function schedule(client: Client, cron: Client, schedules: CheckedConfig['schedules']): Promise<CronJob[]> {
  await cron.query(`SET LOCAL lock_timeout = '60s'; SELECT pg_advisory_xact_lock(hashtext('walle install'))`);
  await scheduleMissing(client, cron, schedules);
  return observe(client, cron);
}

export async function scheduleJobs(
  client: Client,
  connections: Connections,
  schedules: CheckedConfig['schedules'],
): Promise<CronJob[]> {
  const done = 'all else is installed, but';
  const jobs = await inCronDatabase(client, connections, (cron) => schedule(client, cron, schedules)).catch(
    async (error: unknown) => {
      const advice =
        errorCode(error) === '42501'
          ? await queryValue<string>(client, 'SELECT walle.cron_grants_advice()')
          : 'If pg_cron’s database is reached another way, give --cron-url; or use --no-cron.';
      throw new WalleError(`${done} no job was scheduled: ${errorMessage(error)}. ${advice}`, { cause: error });
    },
  );
  if (jobs === undefined)
    throw new WalleError(`${done} ${await queryValue<string>(client, 'SELECT walle.cron_setup_advice()')}`);
  await client.query('SELECT walle.record_schedule($1)', [JSON.stringify(jobs)]);
  return jobs;
}

/**
 * Row-level security shows a role its own jobs only. A member of the jobs' role acts as that role for
 * the rest of the transaction; for anyone else, this returns the role whose jobs are hidden.
 */
async function hiddenOwner(client: Client, cron: Client): Promise<string | null> {
  const owner = await queryValue<string>(
    client,
    `SELECT coalesce(min(scheduled_by::text), pg_get_userbyid(min(nspowner))) FROM walle.job, pg_namespace WHERE nspname = 'walle'`,
  );
  await cron.query(
    `SELECT set_config('role', rolname, true) FROM pg_roles
     WHERE rolname = $1 AND rolcanlogin AND pg_has_role(oid, 'MEMBER') AND row_security_active('cron.job')`,
    [owner],
  );
  const isVisible = await queryValue<boolean>(cron, `SELECT current_user = $1 OR NOT row_security_active('cron.job')`, [
    owner,
  ]);
  return isVisible ? null : owner;
}

async function requireVisible(client: Client, cron: Client): Promise<void> {
  const owner = await hiddenOwner(client, cron);
  if (owner !== null)
    throw new WalleError(`the jobs belong to role ${owner} and would be left behind; connect as ${owner}`);
}

/** The jobs as pg_cron has them, or undefined where this role cannot see them. */
export async function observeJobs(client: Client, connections: Connections): Promise<CronJob[] | undefined> {
  try {
    return await inCronDatabase(client, connections, async (cron) => {
      await cron.query(`SET LOCAL lock_timeout = '2s'`);
      if (!(await hasCronExtension(cron))) return [];
      return (await hiddenOwner(client, cron)) === null ? observe(client, cron) : undefined;
    });
  } catch (error) {
    if (errorCode(error) === '42501' || error instanceof WalleError) return undefined;
    throw error;
  }
}

/** Removes the jobs only if `alongside` succeeds too. Returns how many there were. */
export async function unscheduleJobs(
  client: Client,
  connections: Connections,
  alongside: () => Promise<void>,
): Promise<number> {
  const statement = await queryValue<string>(client, 'SELECT walle.unschedule_sql()');
  const mayHaveJobs = await queryValue<boolean>(
    client,
    `SELECT bool_and(scheduler = 'external') IS NOT TRUE FROM walle.job`,
  );
  const unschedule = async (cron: Client): Promise<number> => {
    const hasCron = await hasCronExtension(cron);
    if (hasCron) await requireVisible(client, cron);
    const jobs = hasCron ? await queryColumn(cron, statement) : [];
    await alongside();
    return jobs.length;
  };
  const removed = mayHaveJobs ? await inCronDatabase(client, connections, unschedule) : undefined;
  if (removed === undefined) await alongside();
  return removed ?? 0;
}
