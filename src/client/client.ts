import type { ClientBase, Pool, QueryResultRow } from 'pg';
import type { WalleConfig } from '../config/schema';
import { parseDay } from '../day';
import { describeOutcome, isSetback, queryOutcomes, type Outcome } from '../db/outcome';
import { inTransaction, onOneConnection, queryRows, queryValue } from '../db/query';
import { isInstalled, isWithoutPoints, managedTable } from '../db/table';
import { withoutTimeouts } from '../db/timeouts';
import { hearingWarnings } from '../db/warnings';
import { WalleError, errorCode, errorMessage } from '../errors';
import { install } from '../install/install';
import { checkHealth, type Finding } from '../watch/health';
import { listPacked, type PackedDay } from '../watch/packed';
import { listEvents, listPartitions, listPolicies, listStrays } from '../watch/views';
import type { Partition, Policy, Stray, WalleEvent } from '../watch/views';
import { requireInterval } from '../width';
import { inMilliseconds, interval, namedCall } from './arguments';
import { readHistory, rowTypeOf } from './history';
import { readLatest } from './latest';
import type { Circle, ClientOptions, Device, HistoryQuery, ManageOptions, Settings, TimeRange } from './options';
import { daySql, prepareDay, type Day } from './prepare-day';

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
    if (await this.isSetUp(options.config)) return false;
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

  /** A dry run makes the same checks, returns `would drop` with the rows, and changes nothing. */
  async dropPartition(day: Day, { dryRun = false } = {}): Promise<Outcome[]> {
    if (dryRun)
      return this.outcomesOf(
        'walle.preview_drop(walle.from_caller($1), $2)',
        await this.tableName(),
        await this.dayOf(day),
      );
    return this.change('walle_drop_partition', { day: await this.dayOf(day) });
  }

  async holdPartition(day: Day): Promise<Outcome[]> {
    return this.change('walle_hold_partition', { day: await this.dayOf(day) });
  }

  async releasePartition(day: Day): Promise<Outcome[]> {
    return this.change('walle_release_partition', { day: await this.dayOf(day) });
  }

  /** Packs a past day. Its rows are then not in the table; `history` reads them. */
  async packPartition(day: Day): Promise<Outcome[]> {
    return this.change('walle_pack_partition', { day: await this.dayOf(day) });
  }

  /** Makes a packed day a partition again, and holds it. */
  async unpackPartition(day: Day): Promise<Outcome[]> {
    return this.change('walle_unpack_partition', { day: await this.dayOf(day) });
  }

  /** Deletes a device's rows wherever walle keeps them: live, stray, detached and packed. Archive files are not touched. */
  eraseDevice(imei: Device): Promise<Outcome[]> {
    return this.change('walle_erase_device', { imei });
  }

  /** Says what packed and detached rows hold in a column. `expression` is SQL, in which its name stands for its old values. */
  setPackedColumn(columnName: string, expression: string): Promise<Outcome[]> {
    return this.change('walle_set_packed_column', { columnName, expression });
  }

  /** Deletes a device's rows from every packed day. `eraseDevice` takes its other rows too. */
  erasePacked(imei: Device): Promise<Outcome[]> {
    return this.change('walle_erase_packed', { imei });
  }

  /** Packed days go once they are more than `keepDays` before today; null keeps them. Returns what the next run would drop. */
  setPackedRetention(keepDays: number | null): Promise<Outcome[]> {
    return this.change('walle_set_packed_retention', { keepDays });
  }

  /**
   * Returns what the next run would expire.
   * In mode `pack`, expired rows are not in the table; `history`, or walle_history in SQL, reads them.
   */
  setRetention(keepDays: number, mode?: Policy['retentionMode']): Promise<Outcome[]> {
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
    requireInterval(settings.width);
    const waits = { lockTimeout: interval(lockTimeoutMs), maxLockWait: interval(maxLockWaitMs) };
    const packedTablespace = settings.packedTablespace === null ? '' : settings.packedTablespace;
    for (const day of [settings.plausibleFrom, settings.plausibleUntil]) if (day !== undefined) parseDay(day);
    const [call, values] = namedCall('walle_configure', {
      ...settings,
      ...waits,
      packedTablespace,
      partitionSchema: settings.partitionSchema === null ? '' : settings.partitionSchema,
      diskBudget: settings.diskBudget === null ? '' : settings.diskBudget,
      parent: this.parent,
    });
    await this.transact((client) => client.query(`SELECT FROM ${call}`, values));
    return this.policy();
  }

  /** Puts another table under management. `new WalleClient(pool, { table })` then works on it. */
  async manage(table: string, options: ManageOptions = {}): Promise<Outcome[]> {
    requireInterval(options.width);
    return this.change('walle_manage', { ...options, parent: table });
  }

  /** An outcome `unseen` has rows that queries on the table do not find. */
  unmanage(table: string, { dryRun = false } = {}): Promise<Outcome[]> {
    if (dryRun) return this.outcomesOf('walle.preview_unmanage(walle.from_caller($1))', table);
    return this.change('walle_unmanage', { parent: table });
  }

  setIndex(suffix: string, definition: string, options: { isUnique?: boolean } = {}): Promise<Outcome[]> {
    return this.change('walle_set_index', { suffix, definition, ...options });
  }

  removeIndex(suffix: string): Promise<Outcome[]> {
    return this.change('walle_remove_index', { suffix });
  }

  /** `query` is a SELECT over `day_rows`. The summary that ships, `points_daily`, needs none. */
  setSummary(name: string, query?: string): Promise<Outcome[]> {
    return this.change('walle_set_summary', { name, query });
  }

  removeSummary(name: string): Promise<Outcome[]> {
    return this.change('walle_remove_summary', { name });
  }

  /** A day that has lost rows keeps its figures, unless both `first` and `last` are given. */
  refreshSummary(name: string, first?: string, last?: string): Promise<Outcome[]> {
    return this.change('walle_refresh_summary', {
      name,
      firstDay: first && parseDay(first),
      lastDay: last && parseDay(last),
    });
  }

  /** A summary's rows up to this moment, in no order. `name` is its table as SQL would name it. */
  async summary<Row extends QueryResultRow>(name: string, first?: string, last?: string): Promise<Row[]> {
    const days = [first && parseDay(first), last && parseDay(last)];
    const type = await rowTypeOf(this.pool, name);
    return queryRows<Row>(this.pool, `SELECT * FROM public.walle_summary(NULL::${type}, $1, $2)`, days);
  }

  grantMonitoring(roleName: string): Promise<Outcome[]> {
    return this.change('walle_grant_monitoring', { roleName, parent: undefined });
  }

  /** The row as node-postgres reads it, with the table's column names. */
  latestPoint<Row extends QueryResultRow>(imei: Device): Promise<Row | undefined> {
    return readLatest<Row>(this.pool, imei, this.parent);
  }

  pointsNear<Row extends QueryResultRow>({
    latitude,
    longitude,
    meters,
    ...range
  }: Circle & TimeRange): Promise<Row[]> {
    const args = { latitude, longitude, meters, ...inMilliseconds(range), parent: this.parent };
    const [call, values] = namedCall('walle_points_near', args);
    return queryRows<Row>(this.pool, `SELECT * FROM ${call}`, values).catch(async (error: unknown) => {
      if (errorCode(error) !== '42883' || !(await isWithoutPoints(this.pool))) throw error;
      throw new WalleError('pointsNear reads the table points, which this database does without');
    });
  }

  /** The rows of a range in no order, whether their days are live, detached or packed. */
  history<Row extends QueryResultRow>(query: HistoryQuery): Promise<Row[]> {
    return readHistory<Row>(this.pool, query, this.parent);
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

  async packed(): Promise<PackedDay[]> {
    const table = await this.tableName();
    return this.transact((client) => listPacked(client, table));
  }

  async strays(): Promise<Stray[]> {
    const table = await this.tableName();
    return this.transact((client) => listStrays(client, table));
  }

  /** Of all tables, newest first. */
  events(limit = 100): Promise<WalleEvent[]> {
    return listEvents(this.pool, limit);
  }

  private async isSetUp(config: WalleConfig = {}): Promise<boolean> {
    if (!(await isInstalled(this.pool))) return false;
    if (await isWithoutPoints(this.pool)) return config.points !== true;
    return queryValue(this.pool, 'SELECT EXISTS (SELECT FROM public.walle_policies WHERE is_installed)');
  }

  private async tableName(): Promise<string> {
    return (await managedTable(this.pool, this.parent)).name;
  }

  private async dayOf(day: Day): Promise<string> {
    if (typeof day === 'string') return parseDay(day);
    return queryValue(this.pool, `SELECT to_char(${daySql(day, this.parent)}::timestamp, 'YYYY-MM-DD')`);
  }

  private transact<Result>(work: (client: ClientBase) => Promise<Result>): Promise<Result> {
    return onOneConnection(this.pool, (client) =>
      hearingWarnings(
        client,
        (message) => process.emitWarning(message, 'WalleWarning'),
        () => inTransaction(client, () => work(client)),
      ),
    );
  }

  private async change(routine: string, args: object): Promise<Outcome[]> {
    const [call, values] = namedCall(routine, { parent: this.parent, ...args });
    return this.outcomesOf(call, ...values);
  }

  private async outcomesOf(call: string, ...values: unknown[]): Promise<Outcome[]> {
    return completed(await this.transact((client) => queryOutcomes(client, call, values)));
  }

  private async callProcedure(routine: string, args: object): Promise<void> {
    const [call, values] = namedCall(routine, { parent: this.parent, ...args });
    await onOneConnection(this.pool, (client) => withoutTimeouts(client, () => client.query(`CALL ${call}`, values)));
  }
}
