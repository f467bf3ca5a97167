import type { QueryResultRow } from 'pg';
import { queryRows, queryValue, type Database } from '../db/query';
import { isWithoutPoints, onlyTable } from '../db/table';
import { namedCall } from './arguments';
import { rowTypeOf } from './history';
import type { Device } from './options';

/** The package may be updated before "walle install" has upgraded the database, which then knows no other shape. */
async function hasOwnShape(db: Database, table: string): Promise<boolean> {
  if (await isWithoutPoints(db)) return true;
  if (await queryValue(db, `SELECT to_regproc('public.walle_latest_columns') IS NULL`)) return false;
  return queryValue(db, 'SELECT public.walle_latest_columns($1) IS NOT NULL', [table]);
}

export async function readLatest<Row extends QueryResultRow>(
  db: Database,
  imei: Device,
  named: string | undefined,
): Promise<Row | undefined> {
  const parent = named ?? (await onlyTable(db));
  const [call, values] =
    parent !== undefined && (await hasOwnShape(db, parent))
      ? [`public.walle_latest_of(NULL::${await rowTypeOf(db, parent)}, $1::text)`, [imei]]
      : namedCall('walle_latest_point', { imei, parent });
  return (await queryRows<Row>(db, `SELECT * FROM ${call}`, values))[0];
}
