import { WalleError } from '../errors';
import { queryColumn, queryRows, queryValue, type Database } from './query';

export interface ManagedTable {
  /** Qualified and quoted, to be passed as a regclass. */
  name: string;
  schemaName: string;
  tableName: string;
}

/** Whether the database remembers that it has no installed table. Any role may ask. */
export function isWithoutPoints(db: Database): Promise<boolean> {
  return queryValue(
    db,
    `SELECT EXISTS (SELECT FROM pg_views WHERE schemaname = 'walle' AND viewname = 'without_points')`,
  );
}

/** Why no table can be taken where none is named. */
async function noDefaultTable(db: Database): Promise<WalleError> {
  if (!(await isWithoutPoints(db))) return new WalleError('the installed table is gone; run "walle install"');
  const names = await queryColumn<string>(db, 'SELECT parent::text FROM public.walle_policies ORDER BY 1');
  return new WalleError(
    names.length === 0
      ? 'no table is managed; "walle convert" or "walle manage" adds one'
      : `name one of the managed tables, with --table or the option table: ${names.join(', ')}`,
  );
}

/** The table to take where none is named, if that is not the installed one. Earlier releases have no such table. */
export async function onlyTable(db: Database): Promise<string | undefined> {
  if (!(await isWithoutPoints(db))) return undefined;
  const name = await queryValue<string | null>(db, 'SELECT public.walle_default_table()::text');
  if (name === null) throw await noDefaultTable(db);
  return name;
}

/** The managed table of that name, written as in SQL; or the installed one, or else the only one. */
export async function managedTable(db: Database, name?: string): Promise<ManagedTable> {
  const [table] = await queryRows<ManagedTable>(
    db,
    `SELECT format('%I.%I', n.nspname, c.relname) AS name, n.nspname AS "schemaName", c.relname AS "tableName"
     FROM public.walle_policies p JOIN pg_class c ON c.oid = p.parent JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE CASE WHEN $1::text IS NULL THEN p.is_installed ELSE p.parent = to_regclass($1) END`,
    [name ?? (await onlyTable(db))],
  );
  if (table !== undefined) return table;
  if (name === undefined) throw await noDefaultTable(db);
  throw new WalleError(
    `${JSON.stringify(name)} is not a managed table; walle_policies lists them, and walle_manage adds one`,
  );
}

export function isInstalled(client: Database): Promise<boolean> {
  return queryValue(
    client,
    `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'walle' AND tablename = 'migration')`,
  );
}
