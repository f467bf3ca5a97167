// What is read. How it is written is in write.ts.
import { queryRows, queryValue } from '../db/query';
import { quoteName } from '../db/quote';
import { WalleError } from '../errors';
import type { Manifest } from './manifest';
import type { Transfer } from './session';

export interface Source extends Pick<Manifest, 'day' | 'bounds'> {
  relation: string;
  estimatedRows: number;
}

export interface Contents extends Pick<Manifest, 'columns' | 'sourceId' | 'replaces'> {
  /** Gives the rows, with `columns` in order. */
  query: string;
}

export function findSources({ client, table }: Transfer, day: string | null): Promise<Source[]> {
  return queryRows<Source>(
    client,
    `SELECT walle.name_beside(relation, walle.name_of(relation)) AS relation, walle.iso(source_day) AS day,
            coalesce((walle.mark_of(relation) ->> 'rows')::bigint, walle.estimated_rows(relation))::float8 AS "estimatedRows",
            CASE WHEN bounds IS NOT NULL THEN json_build_object('fromMs', lower(bounds)::text, 'toMs', upper(bounds)::text) END AS bounds
     FROM walle.archive_sources($1, $2)`,
    [table.name, day],
  );
}

/** Call it with the source locked: until then, another table could take its name. */
export async function contentsOf(transfer: Transfer, { relation, day }: Source): Promise<Contents> {
  const { client, table } = transfer;
  if (!(await findSources(transfer, day)).some((source) => source.relation === relation))
    throw new WalleError(`${relation} no longer holds ${day} of ${table.name}, so it was left alone`);
  // A packed table is written as the parent's rows, so its columns are the parent's.
  const [packed] = await queryRows<{ names: string[] | null; query: string | null }>(
    client,
    'SELECT columns::text[] AS names, query FROM walle.packed_contents($1, $2)',
    [table.name, relation],
  );
  const columns = await queryRows<Manifest['columns'][number]>(
    client,
    `SELECT own.attname AS name, format_type(own.atttypid, own.atttypmod) AS type,
            model.attnum AS number
     FROM pg_attribute own LEFT JOIN pg_attribute model ON model.attrelid = $2::regclass AND model.attname = own.attname
     WHERE own.attrelid = $1::regclass AND own.attname = ANY (coalesce($3, walle.stored_columns($1)))
     ORDER BY model.attnum, own.attnum`,
    [packed?.names ? table.name : relation, table.name, packed?.names],
  );
  const lineage = await queryValue<Pick<Manifest, 'sourceId' | 'replaces'>>(
    client,
    `SELECT json_build_object('sourceId', walle.source_id($1), 'replaces', walle.earlier_sources($1))`,
    [relation],
  );
  return {
    ...lineage,
    columns,
    query: packed?.query ?? `SELECT ${columns.map(({ name }) => quoteName(name)).join(', ')} FROM ${relation}`,
  };
}
