// The usual shape of a command that changes managed tables.
import type { Client } from 'pg';
import { inTransaction } from '../db/query';
import { managedTables, type NamedTable } from '../db/tables';
import { withWalle, type TablesFlags } from './context';
import { changeEach, checkAll, type EachOptions } from './each-table';

type TableWork = (client: Client, table: NamedTable) => Promise<unknown>;

export function requireMayChange(client: Client, { name }: NamedTable): Promise<unknown> {
  return client.query('SELECT walle.require_may_change($1)', [name]);
}

/** Each check is a transaction of its own. A single table needs none, as its change begins with the same. */
async function checkBeforehand(client: Client, tables: NamedTable[], check?: TableWork): Promise<void> {
  if (tables.length === 1) return;
  await checkAll(tables, (table) =>
    inTransaction(client, async () => {
      await requireMayChange(client, table);
      await check?.(client, table);
    }),
  );
}

/** Each change has a connection of its own, so that a failure that ends one costs no other table. */
export async function changeManaged(
  flags: TablesFlags,
  change: TableWork,
  { check, ...options }: EachOptions & { check?: TableWork } = {},
): Promise<void> {
  const tables = await withWalle(flags, async (client) => {
    const found = await managedTables(client, flags.table);
    await checkBeforehand(client, found, check);
    return found;
  });
  await changeEach(tables, (table) => withWalle(flags, (client) => change(client, table)), options);
}
