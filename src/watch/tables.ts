// The tables that status and health can speak of: the managed ones, and those that are being converted.
import type { Database } from '../db/query';
import { managedTable } from '../db/table';
import { resolveTables, tablesWhere, type TableKind } from '../db/tables';
import { listOperations } from './operations';

async function withOperations(db: Database): Promise<string[]> {
  return (await listOperations(db)).map(({ table }) => table);
}

const WATCHED: TableKind = {
  noun: 'managed table',
  list: async (db) =>
    tablesWhere(db, 'c.oid IN (SELECT parent FROM public.walle_policies) OR c.oid = ANY ($1::regclass[])', [
      await withOperations(db),
    ]),
  find: async (db, name) => {
    const [busy] = await tablesWhere(db, 'c.oid = to_regclass($1) AND c.oid = ANY ($2::regclass[])', [
      name,
      await withOperations(db),
    ]);
    return (busy ?? (await managedTable(db, name))).name;
  },
};

/** Their qualified names, or undefined for all. */
export async function watchedTables(db: Database, typed?: string[]): Promise<string[] | undefined> {
  return typed && (await resolveTables(db, typed, WATCHED)).map(({ name }) => name);
}

/** Joins what `read` gives for each table. With no tables named, it is asked once for all. */
export async function ofTables<Row>(
  tables: string[] | undefined,
  read: (table?: string) => Promise<Row[]>,
): Promise<Row[]> {
  const rows: Row[] = [];
  for (const table of tables ?? [undefined]) rows.push(...(await read(table)));
  return rows;
}
