import type { Entry } from './arena';
import { TIMESCALE, TODAY_MS, isoDay } from './contenders';
import { midnight } from './readings';

/** A query by day and device, which walle keeps as a summary and TimescaleDB as a continuous aggregate. */
export interface Summary {
  name: string;
  table: string;
  device: string;
  /** The rest of the select list. */
  figures: string;
  /** For TimescaleDB: the day of a row, and where today begins. */
  bucket: string;
  today: string;
}

export const READINGS_DAILY: Summary = {
  name: 'readings_daily',
  table: 'readings',
  device: 'device_id',
  figures: 'count(*) AS readings, min(value) AS least, max(value) AS most, avg(battery) AS battery',
  bucket: `time_bucket('1 day', at)`,
  today: midnight(0),
};

export const SPEEDS: Summary = {
  name: 'speeds',
  table: 'points',
  device: 'tracker_device_imei',
  figures: 'count(*) AS fixes, max(tracker_device_speed_kh) AS top_speed',
  bucket: 'time_bucket(86400000::bigint, timestamp)',
  today: `${TODAY_MS}::bigint`,
};

export const queryOf = ({ device, figures }: Summary): string =>
  `SELECT ${device}, ${figures} FROM day_rows GROUP BY 1`;

/** Defines the summary, and computes every day before today. */
export async function summarize({ client, name: who }: Entry, summary: Summary): Promise<void> {
  const { name, table, device, figures, bucket, today } = summary;
  if (who === TIMESCALE.name) {
    await client.query(`CREATE MATERIALIZED VIEW ${name} WITH (timescaledb.continuous) AS
      SELECT ${bucket} AS day, ${device}, ${figures} FROM ${table} GROUP BY 1, 2 WITH NO DATA`);
    await client.query(`CALL refresh_continuous_aggregate('${name}', NULL, ${today})`);
  } else {
    await client.query('SELECT FROM walle_set_summary($1, $2, $3)', [name, queryOf(summary), table]);
    await client.query('SELECT FROM walle_refresh_summary($1, NULL, $2)', [name, isoDay(-1)]);
  }
}
