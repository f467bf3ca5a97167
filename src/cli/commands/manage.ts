import { Option, type Command } from 'commander';
import type { Client } from 'pg';
import { PARTITIONED } from '../../adopt/candidates';
import { loadConfig } from '../../config/load';
import { withConnection } from '../../db/connect';
import { describeOutcome, isSetback, queryOutcomes, type Outcome } from '../../db/outcome';
import { inTransaction, queryValue } from '../../db/query';
import { isInstalled } from '../../db/table';
import { hasWildcard } from '../../db/table-pattern';
import { listLabels, resolveTables, type NamedTable } from '../../db/tables';
import { hearingWarnings } from '../../db/warnings';
import { WalleError, errorCode, errorMessage } from '../../errors';
import { installEngine } from '../../install/install';
import { MAX_DAYS, NAME_STYLES } from '../../limits';
import { requireInterval } from '../../width';
import { addCommand, announceServer, connectionsFrom, wholeNumber, withWalle } from '../context';
import { changeEach, checkAll } from '../each-table';
import { say, warn, wrap } from '../output';
import { addInstallOptions, installAndReport, type InstallFlags } from './install';

interface ManageFlags extends InstallFlags {
  width?: string;
  timeZone?: string;
  daysAhead?: number;
  nameStyle?: string;
  keyUnit?: string;
  deviceColumn?: string;
  arrivalColumn?: string;
  partitionSchema?: string;
  catchAll?: boolean;
  shared?: boolean;
}

type Table = Pick<NamedTable, 'name' | 'label'>;

function statedIn(flags: ManageFlags): Record<string, unknown> {
  return {
    width: flags.width,
    time_zone: flags.timeZone,
    days_ahead: flags.daysAhead,
    name_style: flags.nameStyle,
    key_unit: flags.keyUnit,
    device_column: flags.deviceColumn,
    arrival_column: flags.arrivalColumn,
    partition_schema: flags.partitionSchema,
    catch_all: flags.catchAll,
    shared_with_application: flags.shared,
  };
}

async function manage(client: Client, table: string, flags: ManageFlags, isTrial: boolean): Promise<Outcome[]> {
  const stated = statedIn(flags);
  try {
    return await queryOutcomes(client, 'walle.manage(walle.from_caller($1), $2, $3)', [table, stated, isTrial]);
  } catch (error) {
    const [, setting = '', rest = ''] = /^(\w+)( is .*)/s.exec(errorMessage(error)) ?? [];
    if (errorCode(error) !== 'WA001' || stated[setting] === undefined) throw error;
    throw new WalleError(`--${setting.replace('_with_application', '').replaceAll('_', '-')}${rest}`);
  }
}

/** Reads the tables and takes everything back, the engine too if that had to be installed for it. */
function tryManaging(client: Client, tables: Table[], flags: ManageFlags, hasEngine: boolean): Promise<void> {
  return inTransaction(client, async () => {
    await client.query('SAVEPOINT untouched');
    if (!hasEngine) await installEngine(client, flags.subscribersReady);
    await client.query('SET LOCAL search_path TO DEFAULT; SAVEPOINT trial');
    await checkAll(tables, async ({ name }) => {
      const outcomes = await manage(client, name, flags, true).finally(() => client.query('ROLLBACK TO trial'));
      if (flags.dryRun) print(outcomes);
    });
    await client.query('ROLLBACK TO untouched');
  });
}

function print(outcomes: Outcome[]): void {
  for (const outcome of outcomes) {
    if (outcome.outcome === 'found') say(wrap(`found ${outcome.detail ?? ''}`, '  '));
    else if (outcome.outcome !== 'exists' && outcome.outcome !== 'note') say(wrap(describeOutcome(outcome), '  '));
  }
  for (const { outcome, detail } of outcomes) if (outcome === 'note') say(`NOTE: ${detail ?? ''}`);
}

async function manageAndReport(client: Client, { name, label }: Table, flags: ManageFlags): Promise<void> {
  const outcomes = await hearingWarnings(client, warn, () =>
    inTransaction(client, () => manage(client, name, flags, false)),
  );
  print(outcomes);
  say(`${label} is managed.${outcomes.some(isSetback) ? ' The next maintenance run makes what was blocked.' : ''}`);
}

async function warnIfUnscheduled(client: Client): Promise<void> {
  if (await queryValue<boolean>(client, 'SELECT bool_and(scheduler IS NULL) FROM walle.job'))
    say('No job is known to be scheduled. Run "walle install", or "walle maintain" hourly from your scheduler.');
}

/** A single name is left to the engine, which says best what is wrong with it. */
async function tablesToManage(client: Client, typed: string[]): Promise<Table[]> {
  if (typed.length === 1 && !typed.some(hasWildcard)) return typed.map((name) => ({ name, label: name }));
  return resolveTables(client, typed, PARTITIONED);
}

async function runManage(typed: string[], flags: ManageFlags): Promise<void> {
  requireInterval(flags.width);
  const { connection } = connectionsFrom(flags);
  await announceServer(connection);
  const hasEngine = await withConnection(connection, isInstalled);
  const config = hasEngine ? undefined : await loadConfig(flags.config);
  const tables = await withConnection(connection, (client) => tablesToManage(client, typed));
  // A table that is refused must leave no install behind, and no other table changed.
  if (flags.dryRun || !hasEngine || tables.length > 1)
    await withConnection(connection, (client) => tryManaging(client, tables, flags, hasEngine));
  if (flags.dryRun) {
    const installs = hasEngine ? '' : 'installs walle and ';
    say(`Nothing was changed. Without --dry-run, this ${installs}manages ${listLabels(tables)}.`);
    return;
  }
  if (config !== undefined) await installAndReport(flags, { ...config, points: false });
  await changeEach(tables, (table) => withWalle(flags, (client) => manageAndReport(client, table, flags)));
  await withWalle(flags, warnIfUnscheduled);
}

export function addCommands(program: Command): void {
  const command = addCommand(
    program,
    'manage',
    'maintain a partitioned table the way it is partitioned, and install if need be',
    'walle manage history --dry-run',
    'walle manage events --time-zone Europe/Berlin --device-column sensor_id',
  )
    .argument('<tables...>', 'names or patterns; each is partitioned on time by hand, its application or pg_partman')
    .option('--width <interval>', 'how much time each new partition covers (default: as now)')
    .option('--time-zone <zone>', 'where its days begin (default: what the bounds imply)')
    .option('--days-ahead <days>', 'how far ahead partitions are made', wholeNumber(0, MAX_DAYS))
    .addOption(new Option('--name-style <style>', 'of new partitions (default: as now)').choices(NAME_STYLES))
    .option('--key-unit <unit>', 'seconds, milliseconds or microseconds (default: what bounds or rows show)')
    .option('--device-column <column>', 'what strays and packed rows are grouped by')
    .option('--arrival-column <column>', 'when a row arrived')
    .option('--partition-schema <name>', 'the schema for new partitions and history (default: the table’s)')
    .option('--catch-all', 'keep rows that fit no partition (the default)')
    .option('--no-catch-all', 'let the insert of such a row fail')
    .option('--shared', 'the application makes partitions too (default: if it looks so)')
    .option('--no-shared', 'only walle makes partitions')
    .option('--dry-run', 'say what was found, and change nothing');
  addInstallOptions(command).action(runManage);
}
