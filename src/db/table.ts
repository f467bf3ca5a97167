import { WalleError } from '../errors';
import { queryRows, queryValue, type Database } from './query';

export interface ManagedTable {
  /** Qualified and quoted, to be passed as a regclass. */
  name: string;
  schemaName: string;
  tableName: string;
}

/** The managed table of that name, written as in SQL, or the installed one. */
export async function managedTable(db: Database, name?: string): Promise<ManagedTable> {
  const [table] = await queryRows<ManagedTable>(
    db,
    `SELECT format('%I.%I', n.nspname, c.relname) AS name, n.nspname AS "schemaName", c.relname AS "tableName"
     FROM public.walle_policies p JOIN pg_class c ON c.oid = p.parent JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE CASE WHEN $1::text IS NULL THEN p.is_installed ELSE p.parent = to_regclass($1) END`,
    [name],
  );
  if (table !== undefined) return table;
  throw new WalleError(
    name === undefined
      ? 'the installed table is gone; run "walle install"'
      : `${JSON.stringify(name)} is not a managed table; walle_policies lists them, and walle_manage adds one`,
  );
}

export function isInstalled(client: Database): Promise<boolean> {
  return queryValue(
    client,
    `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'walle' AND tablename = 'migration')`,
  );
}
