import type { Client } from 'pg';
import { isoDay } from './contenders';

export const READINGS = { table: 'readings', key: 'at' };
export const READING_DEVICES = 200;
export const midnight = (day: number): string => `'${isoDay(day)} 00:00Z'::timestamptz`;

/** The days before today, in a narrow plain table. The rows are the same each time. */
export async function createReadings(
  client: Client,
  rows: number,
  days: number,
  devices = READING_DEVICES,
): Promise<void> {
  await client.query(`
    CREATE TABLE readings (device_id integer NOT NULL, at timestamptz NOT NULL, value float8, battery integer);
    INSERT INTO readings
    SELECT n % ${devices}, ${midnight(-days)} + interval '${days * 24} hours' * (n::float8 / ${rows}),
      hashint4(n) % 10000 / 100.0, 100 - n / 1000 % 100
    FROM generate_series(0, ${rows - 1}) AS n;
    ALTER TABLE readings ADD PRIMARY KEY (device_id, at)`);
  await client.query('VACUUM ANALYZE readings');
}
