import { columnSql } from '../../src/generate/table';
import { DAY, emptyDatabase, table } from './database';

export const TODAY = Math.floor(Date.now() / DAY) * DAY;
export const isoDay = (offset) => new Date(TODAY + offset * DAY).toISOString().slice(0, 10);
export const dayName = (offset, separator = '') => `points_${isoDay(offset).replaceAll('-', separator)}`;

/** A database with a points table of the user's own, and no walle. */
export async function databaseWithTable(rest = 'PRIMARY KEY (id, timestamp)) PARTITION BY RANGE (timestamp)') {
  const db = await emptyDatabase();
  db.now = new Date().toISOString();
  for (const extension of table.extensions) await db.run(`CREATE EXTENSION ${extension}`);
  await db.run(`CREATE TABLE points (${table.columns.map(columnSql).join(', ')}, ${rest}`);
  return db;
}

/** The application's nightly job: look for the name, then create the partition and its indexes. */
export async function createAsApplication(db, offset, separator = '', shiftMs = 0) {
  const name = dayName(offset, separator);
  if (await db.exists(name)) return 'skipped';
  const from = TODAY + offset * DAY + shiftMs;
  await db.run(`CREATE TABLE ${name} PARTITION OF points FOR VALUES FROM (${from}) TO (${from + DAY});
    CREATE INDEX idx_${name}_timestamp ON ${name} (timestamp);
    CREATE INDEX idx_${name}_imei_ts ON ${name} (tracker_device_imei, timestamp);
    CREATE INDEX idx_${name}_imei_ts_trip ON ${name} (tracker_device_imei, timestamp, tracker_device_trip_id);
    CREATE INDEX idx_${name}_location ON ${name} USING gist (location)`);
  return 'created';
}
