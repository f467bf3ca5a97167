import type { Client } from 'pg';
import { TIMESCALE, WALLE, isoDay, type Contender } from './contenders';

export const READINGS = { table: 'readings', key: 'at' };
export const READING_DEVICES = 200;
export const midnight = (day: number): string => `'${isoDay(day)} 00:00Z'::timestamptz`;

/** The days before today, in a narrow plain table. The rows are the same each time. */
export async function createReadings(client: Client, rows: number, days: number): Promise<void> {
  await client.query(`
    CREATE TABLE readings (device_id integer NOT NULL, at timestamptz NOT NULL, value float8, battery integer);
    INSERT INTO readings
    SELECT n % ${READING_DEVICES}, ${midnight(-days)} + interval '${days * 24} hours' * (n::float8 / ${rows}),
      hashint4(n) % 10000 / 100.0, 100 - n / 1000 % 100
    FROM generate_series(0, ${rows - 1}) AS n;
    ALTER TABLE readings ADD PRIMARY KEY (device_id, at)`);
  await client.query('VACUUM ANALYZE readings');
}

/** walle and TimescaleDB, each with the same plain table and nothing else. */
export function withPlainTable(create: (client: Client) => Promise<void>): Contender[] {
  return [WALLE, TIMESCALE].map(({ name, needs }) => ({
    name,
    needs,
    async setUp(client) {
      if (needs !== undefined) await client.query(`CREATE EXTENSION ${needs}`);
      await create(client);
    },
    expireDay: () => Promise.reject(new Error('a plain table has no days')),
  }));
}
