import { columnSql } from '../../src/generate/table';
import { DAY, INSERT, emptyDatabase, ms, table } from './database';

export const TODAY = Math.floor(Date.now() / DAY) * DAY;
export const isoDay = (offset) => new Date(TODAY + offset * DAY).toISOString().slice(0, 10);
export const dayName = (offset, separator = '') => `points_${isoDay(offset).replaceAll('-', separator)}`;

const INDEXES = {
  timestamp: '(timestamp)',
  imei_ts: '(tracker_device_imei, timestamp)',
  imei_ts_trip: '(tracker_device_imei, timestamp, tracker_device_trip_id)',
  location: 'USING gist (location)',
};

/** A database with a points table of the user's own, and no walle. */
export async function databaseWithTable(rest = 'PRIMARY KEY (id, timestamp)) PARTITION BY RANGE (timestamp)') {
  const db = await emptyDatabase();
  db.now = new Date().toISOString();
  await db.run(`CREATE TABLE points (${table.columns.map(columnSql).join(', ')}, ${rest}`);
  return db;
}

/** The application's way to a day: look for the name, create the partition, then its indexes. `meanwhile` runs before those. */
export async function createAsApplication(db, offset, separator = '', shiftMs = 0, meanwhile = async () => {}) {
  const name = dayName(offset, separator);
  if (await db.exists(name)) return 'skipped';
  const from = TODAY + offset * DAY + shiftMs;
  await db.run(`CREATE TABLE ${name} PARTITION OF points FOR VALUES FROM (${from}) TO (${from + DAY})`);
  await meanwhile();
  for (const [suffix, key] of Object.entries(INDEXES))
    await db.run(`CREATE INDEX idx_${name}_${suffix} ON ${name} ${key}`);
  return 'created';
}

/** How the application stores a message: it makes the row's day first. Returns the table that the row is in. */
export async function storeAsApplication(db, day, separator) {
  await createAsApplication(db, (ms(day) - TODAY) / DAY, separator);
  return db.value(`${INSERT} VALUES ($1, 1, 30, -97, now()) RETURNING tableoid::regclass::text`, [ms(day) + 1]);
}
