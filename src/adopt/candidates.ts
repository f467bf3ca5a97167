// The tables that a pattern can mean for a command that takes tables over. walle may be missing, or of any release.
import { queryColumn, queryValue, type Database } from '../db/query';
import { tablesWhere, type NamedTable, type TableKind } from '../db/tables';
import { WalleError } from '../errors';
import { noSuchTable, tableTyped } from './target';

/** Not the system's, an extension's or walle's, and no part of another table. */
const IS_USERS = `
  c.relkind IN ('r', 'p') AND c.relpersistence <> 't'
  AND n.nspname NOT IN ('walle', 'pg_catalog', 'information_schema') AND has_schema_privilege(n.oid, 'USAGE')
  AND NOT EXISTS (SELECT FROM pg_inherits i WHERE i.inhrelid = c.oid)
  AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.deptype = 'e')`;

/** A detached day has a mark, a packed store counts its rows, and a copy under way has a proof or tracks its rows. */
const HOLDS_ROWS_OF_ANOTHER = `
  coalesce(obj_description(c.oid, 'pg_class'), '') LIKE '%walle of=%'
  OR EXISTS (SELECT FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attname ~ '^walle_(rows$|copy_|split_)')
  OR EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = c.oid AND k.conname = 'walle_proof')`;

/** The object ids that `query` gives, or none if `source` is not there to be read. */
async function idsFrom(db: Database, [schema, source]: [string, string], query: string): Promise<number[]> {
  const isReadable = await queryValue<boolean>(
    db,
    `SELECT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
                    WHERE (n.nspname, c.relname) = ($1, $2) AND has_table_privilege(c.oid, 'SELECT'))`,
    [schema, source],
  );
  return isReadable ? queryColumn<number>(db, query) : [];
}

async function usersTables(db: Database, condition: string, ...values: unknown[]): Promise<NamedTable[]> {
  const kept = [
    ...(await idsFrom(db, ['public', 'walle_detached'], 'SELECT relation::oid FROM public.walle_detached')),
    ...(await idsFrom(
      db,
      ['walle', 'summary'],
      `SELECT c.oid FROM walle.summary s JOIN pg_namespace n ON n.nspname = s.schema_name
       JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = s.name`,
    )),
  ];
  return tablesWhere(db, `${IS_USERS} AND NOT (${HOLDS_ROWS_OF_ANOTHER}) AND c.oid <> ALL ($1) AND (${condition})`, [
    kept,
    ...values,
  ]);
}

function managedIds(db: Database): Promise<number[]> {
  return idsFrom(db, ['public', 'walle_policies'], 'SELECT parent::oid FROM public.walle_policies');
}

function finder(missing: (typed: string) => string): TableKind['find'] {
  return async (db, typed) => {
    const target = await tableTyped(db, typed);
    if (target === undefined) throw new WalleError(missing(typed));
    return target.name;
  };
}

/** Converted tables stay among them, so that a pattern means the same tables before, during and after the work. */
export const CONVERTIBLE: TableKind = {
  noun: 'plain or converted table',
  triesExactCase: true,
  list: async (db) => usersTables(db, `c.relkind = 'r' OR c.oid = ANY ($2)`, await managedIds(db)),
  find: finder(noSuchTable),
};

export const PARTITIONED: TableKind = {
  noun: 'partitioned table',
  list: (db) => usersTables(db, `c.relkind = 'p'`),
  find: finder((typed) => `there is no table ${typed}; give its name as SQL takes it, with its schema`),
};

/** Those that are for "walle manage", and that a pattern of a conversion therefore passes over. */
export async function partitionedByOthers(db: Database): Promise<NamedTable[]> {
  return usersTables(db, `c.relkind = 'p' AND c.oid <> ALL ($2)`, await managedIds(db));
}
