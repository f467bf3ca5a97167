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
            walle.estimated_rows(relation)::float8 AS "estimatedRows",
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
  const columns = await queryRows<Manifest['columns'][number]>(
    client,
    `SELECT own.attname AS name, format_type(own.atttypid, own.atttypmod) AS type,
            model.attnum AS number
     FROM pg_attribute own LEFT JOIN pg_attribute model ON model.attrelid = $2::regclass AND model.attname = own.attname
     WHERE own.attrelid = $1::regclass AND own.attname = ANY (walle.stored_columns($1)) ORDER BY model.attnum, own.attnum`,
    [relation, table.name],
  );
  const lineage = await queryValue<Pick<Manifest, 'sourceId' | 'replaces'>>(
    client,
    `SELECT json_build_object('sourceId', walle.source_id($1), 'replaces', walle.earlier_sources($1))`,
    [relation],
  );
  return {
    ...lineage,
    columns,
    query: `SELECT ${columns.map(({ name }) => quoteName(name)).join(', ')} FROM ${relation}`,
  };
}
