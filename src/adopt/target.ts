// Which table is to be converted, and as what.
import type { Client } from 'pg';
import type { CheckedConfig } from '../config/schema';
import { queryRows, queryValue, type Database } from '../db/query';
import { quoteName } from '../db/quote';
import { points } from '../definition/points';
import { WalleError, errorCode } from '../errors';

export interface Target {
  /** Qualified and quoted. */
  name: string;
  schema: string;
  table: string;
  isPartitioned: boolean;
}

/** Such as `42602`: text that SQL cannot read as a name may still be a table's exact one. */
const NO_NAME = /^(42602|42601|0A000)$/;

async function tableNamed(client: Database, name: string): Promise<Target | undefined> {
  const [found] = await queryRows<Omit<Target, 'name'>>(
    client,
    `SELECT n.nspname AS schema, c.relname AS table, c.relkind = 'p' AS "isPartitioned"
     FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE c.oid = to_regclass($1) AND c.relkind IN ('r', 'p')`,
    [name],
  ).catch((error: unknown) => {
    if (NO_NAME.test(errorCode(error) ?? '')) return [];
    throw error;
  });
  return found && { ...found, name: quoteName(found.schema, found.table) };
}

export function configuredName(config: CheckedConfig): string {
  return quoteName(config.schema ?? 'public', config.table ?? points.name);
}

/** `typed` is read as SQL reads it, or else exactly. */
export async function tableTyped(db: Database, typed: string): Promise<Target | undefined> {
  for (const name of [typed, quoteName(typed), quoteName(...typed.split('.'))]) {
    const target = await tableNamed(db, name);
    if (target !== undefined) return target;
  }
  return undefined;
}

export function noSuchTable(typed: string): string {
  return `there is no table ${typed} to convert; give --table its name as SQL takes it, with its schema`;
}

/** Without `typed`, the table is the config's. */
export async function findTarget(client: Client, config: CheckedConfig, typed?: string): Promise<Target> {
  const target = await (typed === undefined ? tableNamed(client, configuredName(config)) : tableTyped(client, typed));
  if (target !== undefined) return target;
  throw new WalleError(
    typed === undefined
      ? `there is no table ${configuredName(config)} to convert; give --table, or run "walle install" for a new one`
      : noSuchTable(typed),
  );
}

/** The config with only that entry of `tables` that is for the target, if there is one. */
export async function narrowedTo(client: Client, config: CheckedConfig, target: Target): Promise<CheckedConfig> {
  for (const entry of config.tables ?? []) {
    if ((await tableNamed(client, entry.name))?.name === target.name) return { ...config, tables: [entry] };
  }
  return { ...config, tables: undefined };
}

/** Those that the indexes, the policy and the query helpers of points rely on. */
function hasWallesColumns(client: Client, { name }: Target): Promise<boolean> {
  const { deviceColumn, arrivalColumn, pointColumns = [] } = points.policy;
  const needed = [deviceColumn, arrivalColumn, ...pointColumns, ...points.indexes.flatMap(({ columns }) => columns)];
  return queryValue(
    client,
    `SELECT array_agg(attname::text) @> $2 AND bool_or(typname = 'geometry')
     FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = $1::regclass`,
    [name, needed.filter((column) => typeof column === 'string')],
  );
}

export interface Standing {
  /** The table is, or is to be, the installed one, with the indexes and the query helpers of points. */
  isInstalledTable: boolean;
  isManaged: boolean;
  /** Some table is the installed one already. */
  hasInstalledTable: boolean;
  /** Who runs the maintenance; null until an install has got that far. */
  scheduler: string | null;
}

/** Needs the engine. `hasWallesKey` says whether the key is epoch milliseconds in the column `timestamp`. */
export async function standingOf(
  client: Client,
  target: Target,
  config: CheckedConfig,
  hasWallesKey: boolean,
): Promise<Standing> {
  const state = await queryValue<
    Record<'is_first' | 'is_without_points' | 'has_installed_table' | 'is_managed' | 'has_its_name', boolean> &
      Pick<Standing, 'scheduler'>
  >(client, 'SELECT to_jsonb(s) FROM walle.standing_of($1) AS s', [target.name]);
  const { has_installed_table: hasInstalledTable, is_managed: isManaged } = state;
  const isVacant = state.is_first || (!hasInstalledTable && !isManaged && target.name === configuredName(config));
  const isWanted = isVacant && hasWallesKey && (config.points ?? !state.is_without_points);
  const isInstalledTable = state.has_its_name || (isWanted && (await hasWallesColumns(client, target)));
  return { isInstalledTable, isManaged, hasInstalledTable, scheduler: state.scheduler };
}
