// What is read. How it is written is in write.ts.
import { queryRows, queryValue } from '../db/query';
import { quoteName } from '../db/quote';
import type { Manifest } from './manifest';
import type { Transfer } from './session';

export interface Source extends Pick<Manifest, 'day' | 'bounds'> {
  relation: string;
  /** Tells apart the packed days, which share a table. */
  id: string;
  isPacked: boolean;
  estimatedRows: number;
  /** The same for sources that are dropped together: a day's hours, or the days of a week or a month. */
  unit: string;
  /** For a day of a week or a month, all of its table's days. */
  wholeDays: string[] | null;
  /** It has only a part of its day, as after a change of time zone. */
  isEdge: boolean;
  /** Where its rows were found in a table of many days that has no index on its key. Only the engine reads it. */
  place?: object;
}

export interface Contents extends Pick<Manifest, 'columns' | 'sourceId' | 'continues' | 'isSpare'> {
  /** Gives the rows, with `columns` in order. */
  query: string;
}

/** The source as the engine has it at that moment, from the parameters that `sourceValues` gives. */
export const SOURCE = 'walle.archive_source($1, $2, $3, $4)';

export function sourceValues({ table }: Transfer, { day, relation, id }: Source): string[] {
  return [table.name, day, relation, id];
}

/** The fields of a Source, from a walle.stored `s` and a `policy`. */
export const SOURCE_FIELDS = `walle.name_beside(relation, walle.name_of(relation)) AS relation, s.id, walle.iso(day) AS day,
  kind = 'packed' AS "isPacked",
  coalesce(row_count, walle.estimated_rows(relation))::float8 AS "estimatedRows",
  CASE WHEN bounds IS NOT NULL THEN json_build_object('fromMs', lower(bounds)::text, 'toMs', upper(bounds)::text) END AS bounds,
  CASE WHEN whole IS NOT NULL THEN relation::text WHEN walle.kind_of(policy, bounds) = 'hours' THEN concat(kind, ' ', day)
       ELSE concat(relation, ' ', s.id) END AS unit,
  CASE WHEN whole IS NOT NULL THEN to_json(walle.days_in(policy, whole)) END AS "wholeDays",
  (NOT bounds @> walle.day_bounds(day, policy.calendar_zone)) IS TRUE AS "isEdge"`;

/** Only `byDays` finds a day in the middle of a converted table. */
export function findSources({ client, table }: Transfer, day: string | null, byDays = false): Promise<Source[]> {
  return queryRows<Source>(
    client,
    `SELECT ${SOURCE_FIELDS} FROM walle.archive_sources($1, $2, $3) AS s, walle.policy_of($1) AS policy`,
    [table.name, day, byDays],
  );
}

/** Call it with the source locked: until then, another table could take its name. */
export async function contentsOf(transfer: Transfer, source: Source): Promise<Contents> {
  const { from, ...contents } = await queryValue<Omit<Contents, 'query'> & { from: string }>(
    transfer.client,
    `SELECT walle.archive_contents($1, ${SOURCE}, $5)`,
    [...sourceValues(transfer, source), source.place],
  );
  return {
    ...contents,
    query: `SELECT ${contents.columns.map(({ name }) => quoteName(name)).join(', ')} FROM ${from}`,
  };
}
