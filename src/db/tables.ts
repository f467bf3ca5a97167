// Turns what was typed for --table, names and patterns, into tables.
import { WalleError, throwTogether } from '../errors';
import { queryRows, queryValue, type Database } from './query';
import { quoteName } from './quote';
import { managedTable, type ManagedTable } from './table';
import { hasWildcard, readPattern } from './table-pattern';

export interface NamedTable extends ManagedTable {
  /** As short as the search path allows, for messages. */
  label: string;
  isVisible: boolean;
}

/** What a command takes its tables from. */
export interface TableKind {
  /** Such as `managed table`. */
  noun: string;
  /** Those that a pattern may match. */
  list: (db: Database) => Promise<NamedTable[]>;
  /** The qualified name of the table that a name stands for. Throws if there is none of this kind. */
  find: (db: Database, name: string) => Promise<string>;
  /** A pattern that matches nothing as SQL reads it is tried in the case that it was typed in. */
  triesExactCase?: boolean;
}

const MOST_NAMED = 20;

/** The tables for which `condition` holds, by schema and name. It may use `c` of pg_class and `n` of pg_namespace. */
export function tablesWhere(db: Database, condition: string, values?: unknown[]): Promise<NamedTable[]> {
  return queryRows<NamedTable>(
    db,
    `SELECT format('%I.%I', n.nspname, c.relname) AS name, n.nspname AS "schemaName", c.relname AS "tableName",
            c.oid::regclass::text AS label, pg_table_is_visible(c.oid) AS "isVisible"
     FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE ${condition} ORDER BY n.nspname, c.relname`,
    values,
  );
}

export function tableCalled(db: Database, name: string): Promise<NamedTable[]> {
  return tablesWhere(db, 'c.oid = $1::regclass', [name]);
}

export function listLabels(tables: { label: string }[]): string {
  const labels = tables.slice(0, MOST_NAMED).map(({ label }) => label);
  return labels.join(', ') + (tables.length > MOST_NAMED ? ` and ${tables.length - MOST_NAMED} more` : '');
}

/** The name to look for, or undefined for a pattern. Whatever relation has that very name, it is meant. */
async function asName(db: Database, typed: string): Promise<string | undefined> {
  if (!hasWildcard(typed)) return typed;
  for (const parts of [readPattern(typed).asName, [typed], readPattern(typed, true).asName]) {
    if (parts.length > 2 || parts.includes('')) continue;
    if (await queryValue<boolean>(db, 'SELECT to_regclass($1) IS NOT NULL', [quoteName(...parts)]))
      return quoteName(...parts);
  }
  return undefined;
}

async function matching(db: Database, typed: string, kind: TableKind): Promise<NamedTable[]> {
  const all = await kind.list(db);
  for (const keepsCase of kind.triesExactCase ? [false, true] : [false]) {
    const found = all.filter(readPattern(typed, keepsCase).matches);
    if (found.length > 0) return found;
  }
  throw new WalleError(
    `no ${kind.noun} matches ${typed}; there ${all.length > 1 ? 'are' : 'is'} ${listLabels(all) || 'none'}`,
  );
}

/** Each table once: in the order typed, and those of a pattern by name. All that cannot be found are reported. */
export async function resolveTables(db: Database, typed: string[], kind: TableKind): Promise<NamedTable[]> {
  const tables = new Map<string, NamedTable>();
  const problems: WalleError[] = [];
  for (const text of new Set(typed)) {
    try {
      const name = await asName(db, text);
      const found = await (name === undefined ? matching(db, text, kind) : tableCalled(db, await kind.find(db, name)));
      for (const table of found) tables.set(table.name, table);
    } catch (error) {
      if (!(error instanceof WalleError)) throw error;
      problems.push(error);
    }
  }
  throwTogether(problems);
  return [...tables.values()];
}

const MANAGED: TableKind = {
  noun: 'managed table',
  list: (db) => tablesWhere(db, 'c.oid IN (SELECT parent FROM public.walle_policies)'),
  find: async (db, name) => (await managedTable(db, name)).name,
};

/** Where none is typed, the installed one, or else the only one. */
export async function managedTables(db: Database, typed?: string[]): Promise<NamedTable[]> {
  return typed === undefined ? tableCalled(db, (await managedTable(db)).name) : resolveTables(db, typed, MANAGED);
}
