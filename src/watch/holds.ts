import { queryRows, type Database } from '../db/query';

/** Held days that follow one another. */
export interface Hold {
  firstDay: string;
  day: string;
  days: number;
}

/**
 * Oldest first. A day can be held without having a partition, so the views would not show them all.
 * The first release knew a hold's table by `parent`, and is read so that it need not be upgraded yet.
 */
export function listHolds(db: Database, table: string): Promise<Hold[]> {
  return queryRows<Hold>(
    db,
    `SELECT walle.iso(lower(days)) AS "firstDay", walle.iso(upper(days) - 1) AS day, upper(days) - lower(days) AS days
     FROM unnest((SELECT range_agg(daterange(h.day, h.day, '[]')) FROM walle.hold h, walle.policy_of($1) AS p
                  WHERE to_jsonb(h) -> 'table_id' = to_jsonb(p) -> 'id'
                     OR to_jsonb(h) -> 'parent' = to_jsonb(p.parent))) AS days`,
    [table],
  );
}
