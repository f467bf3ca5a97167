import type { ClientBase, Pool, QueryResultRow } from 'pg';
import type { WalleConfig } from '../config/schema';
import { parseDay } from '../day';
import { describeOutcome, isSetback, queryOutcomes, type Outcome } from '../db/outcome';
import { inTransaction, onOneConnection, queryRows, queryValue } from '../db/query';
import { managedTable, isInstalled } from '../db/table';
import { withoutTimeouts } from '../db/timeouts';
import { WalleError, errorMessage } from '../errors';
import { install } from '../install/install';
import { checkHealth, type Finding } from '../watch/health';
import { listEvents, listPartitions, listPolicies, listStrays } from '../watch/views';
import type { Partition, Policy, Stray, WalleEvent } from '../watch/views';
import { daySql, prepareDay, type Day } from './prepare-day';

export type { Day };

export interface ClientOptions {
  /** A managed table; the installed one unless stated. */
  table?: string;
}

export interface Settings {
  daysAhead?: number;
  timeZone?: string;
  lockTimeoutMs?: number;
  /** The ceiling on a wait for a lock. */
  maxLockWaitMs?: number;
  /** The application makes days of this table too. */
  sharedWithApplication?: boolean;
  indexProfile?: 'default' | 'lean';
  catchAll?: boolean;
  nameStyle?: 'compact' | 'underscore';
  plausibleFrom?: string;
  plausibleUntil?: string;
  deviceColumn?: string;
  arrivalColumn?: string;
}

export type ManageOptions = Pick<
  Settings,
  'daysAhead' | 'timeZone' | 'catchAll' | 'nameStyle' | 'deviceColumn' | 'arrivalColumn'
>;

export interface Circle {
  latitude: number;
  longitude: number;
  meters: number;
}

/** `until` is not included. A number is epoch milliseconds. */
export interface TimeRange {
  from: Date | number;
  until: Date | number;
}

/** A step was blocked or failed. What else the call did is committed, and is in `outcomes`. */
export class IncompleteError extends WalleError {
  override readonly name = 'IncompleteError';

  constructor(readonly outcomes: Outcome[]) {
    super(outcomes.filter(isSetback).map(describeOutcome).join('; '));
  }
}

function completed(outcomes: Outcome[]): Outcome[] {
  if (outcomes.some(isSetback)) throw new IncompleteError(outcomes);
  return outcomes;
}

function interval(ms: number | undefined): string | undefined {
  return ms === undefined ? undefined : `${ms} ms`;
}

function inMilliseconds({ from, until }: TimeRange): { fromMs: number; untilMs: number } {
  return { fromMs: Number(from), untilMs: Number(until) };
}

/** A call with named arguments. Those that are undefined keep their SQL defaults. */
function namedCall(routine: string, args: object): [call: string, values: unknown[]] {
  const given = Object.entries(args).filter(([, value]) => value !== undefined);
  const names = given.map(([name]) => {
    if (!/^[a-zA-Z]+$/.test(name)) throw new WalleError(`${JSON.stringify(name)} is not an argument of ${routine}`);
    return name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
  });
  return [
    `public.${routine}(${names.map((name, at) => `${name} => $${at + 1}`).join(', ')})`,
    given.map(([, value]): unknown => value),
  ];
}

/** The SQL interface, typed. It holds no rule of its own. */
export class WalleClient {
  private readonly parent: string | undefined;

  constructor(
    private readonly pool: Pool,
    options: ClientOptions = {},
  ) {
    this.parent = options.table;
  }

  /**
   * Installs walle, the table and the jobs unless they are there, and returns whether it did.
   * If only the scheduling fails the application can start, so that is a process warning.
   */
  async createParentTableIfNotExists(options: { config?: WalleConfig; cron?: boolean } = {}): Promise<boolean> {
    const exists = 'SELECT EXISTS (SELECT FROM public.walle_policies WHERE is_installed)';
    if ((await isInstalled(this.pool)) && (await queryValue<boolean>(this.pool, exists))) return false;
    const state = { installed: false };
    // The pool hides its password from a spread.
    const connection = { ...this.pool.options, password: this.pool.options.password };
    await install({ ...options, connection, onInstalled: () => (state.installed = true) }).catch((error: unknown) => {
      if (!state.installed) throw error;
      process.emitWarning(errorMessage(error), 'WalleWarning');
    });
    return true;
  }

  /** Returns whenever an insert for that day will land: the day `exists`, is `created`, or is `covered` by a catch-all. */
  async createPartitionForDate(day: Day): Promise<Outcome[]> {
    return completed(await prepareDay(this.pool, day, this.parent));
  }

  dropPartitionDaysAgo(daysAgo: number): Promise<Outcome[]> {
    return this.change('walle_drop_partition_days_ago', { daysAgo });
  }

  ensurePartitions(daysAhead?: number): Promise<Outcome[]> {
    return this.change('walle_ensure_partitions', { daysAhead });
  }

  async createPartitions(first: Day, last: Day): Promise<Outcome[]> {
    return this.change('walle_create_partitions', {
      firstDay: await this.dayOf(first),
      lastDay: await this.dayOf(last),
    });
  }

  /** Like createPartitions with a commit per day, for a range of any size. */
  async backfillPartitions(first: Day, last: Day): Promise<void> {
    await this.callProcedure('walle_backfill_partitions', {
      firstDay: await this.dayOf(first),
      lastDay: await this.dayOf(last),
    });
  }

  async dropPartition(day: Day): Promise<Outcome[]> {
    return this.change('walle_drop_partition', { day: await this.dayOf(day) });
  }

  async holdPartition(day: Day): Promise<Outcome[]> {
    return this.change('walle_hold_partition', { day: await this.dayOf(day) });
  }

  async releasePartition(day: Day): Promise<Outcome[]> {
    return this.change('walle_release_partition', { day: await this.dayOf(day) });
  }

  /** Returns what the next run would expire. */
  setRetention(keepDays: number, mode?: 'drop' | 'detach'): Promise<Outcome[]> {
    return this.change('walle_set_retention', { keepDays, mode });
  }

  disableRetention(): Promise<Outcome[]> {
    return this.change('walle_disable_retention', {});
  }

  enforceRetention(options: { dryRun?: boolean } = {}): Promise<Outcome[]> {
    return this.change('walle_enforce_retention', options);
  }

  /** For all managed tables, unless this client names one. */
  runMaintenance(): Promise<void> {
    return this.callProcedure('walle_run_maintenance', {});
  }

  /** For four hours unless stated, and for all managed tables unless this client names one. */
  pause(durationMs?: number): Promise<Outcome[]> {
    return this.change('walle_pause', { duration: interval(durationMs) });
  }

  resume(): Promise<Outcome[]> {
    return this.change('walle_resume', {});
  }

  /** Returns the policy as it now is. */
  async configure({ lockTimeoutMs, maxLockWaitMs, ...settings }: Settings): Promise<Policy> {
    const waits = { lockTimeout: interval(lockTimeoutMs), maxLockWait: interval(maxLockWaitMs) };
    for (const day of [settings.plausibleFrom, settings.plausibleUntil]) if (day !== undefined) parseDay(day);
    const [call, values] = namedCall('walle_configure', { ...settings, ...waits, parent: this.parent });
    await this.transact((client) => client.query(`SELECT FROM ${call}`, values));
    return this.policy();
  }

  /** Puts another table under management. `new WalleClient(pool, { table })` then works on it. */
  manage(table: string, options: ManageOptions = {}): Promise<Outcome[]> {
    return this.change('walle_manage', { ...options, parent: table });
  }

  unmanage(table: string): Promise<Outcome[]> {
    return this.change('walle_unmanage', { parent: table });
  }

  setIndex(suffix: string, definition: string, options: { isUnique?: boolean } = {}): Promise<Outcome[]> {
    return this.change('walle_set_index', { suffix, definition, ...options });
  }

  removeIndex(suffix: string): Promise<Outcome[]> {
    return this.change('walle_remove_index', { suffix });
  }

  grantMonitoring(roleName: string): Promise<Outcome[]> {
    return this.change('walle_grant_monitoring', { roleName, parent: undefined });
  }

  /** The row as node-postgres reads it, with the table's column names. */
  async latestPoint<Row extends QueryResultRow>(imei: number | bigint | string): Promise<Row | undefined> {
    const [call, values] = namedCall('walle_latest_point', { imei, parent: this.parent });
    return (await queryRows<Row>(this.pool, `SELECT * FROM ${call}`, values))[0];
  }

  pointsNear<Row extends QueryResultRow>({
    latitude,
    longitude,
    meters,
    ...range
  }: Circle & TimeRange): Promise<Row[]> {
    const args = { latitude, longitude, meters, ...inMilliseconds(range), parent: this.parent };
    const [call, values] = namedCall('walle_points_near', args);
    return queryRows<Row>(this.pool, `SELECT * FROM ${call}`, values);
  }

  health(): Promise<Finding[]> {
    return this.transact((client) => checkHealth(client, this.parent));
  }

  async policy(): Promise<Policy> {
    return (await listPolicies(this.pool, await this.tableName()))[0] as Policy;
  }

  async partitions(): Promise<Partition[]> {
    const table = await this.tableName();
    return this.transact((client) => listPartitions(client, table));
  }

  async strays(): Promise<Stray[]> {
    const table = await this.tableName();
    return this.transact((client) => listStrays(client, table));
  }

  /** Of all tables, newest first. */
  events(limit = 100): Promise<WalleEvent[]> {
    return listEvents(this.pool, limit);
  }

  private async tableName(): Promise<string> {
    return (await managedTable(this.pool, this.parent)).name;
  }

  private async dayOf(day: Day): Promise<string> {
    if (typeof day === 'string') return parseDay(day);
    return queryValue(this.pool, `SELECT to_char(${daySql(day, this.parent)}::timestamp, 'YYYY-MM-DD')`);
  }

  private transact<Result>(work: (client: ClientBase) => Promise<Result>): Promise<Result> {
    return onOneConnection(this.pool, (client) => inTransaction(client, () => work(client)));
  }

  private async change(routine: string, args: object): Promise<Outcome[]> {
    const [call, values] = namedCall(routine, { parent: this.parent, ...args });
    return completed(await this.transact((client) => queryOutcomes(client, call, values)));
  }

  private async callProcedure(routine: string, args: object): Promise<void> {
    const [call, values] = namedCall(routine, { parent: this.parent, ...args });
    await onOneConnection(this.pool, (client) => withoutTimeouts(client, () => client.query(`CALL ${call}`, values)));
  }
}
