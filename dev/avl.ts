import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import type { ClientBase } from 'pg';
import { copyChunks, copyInto } from './fleet';

const COLUMNS = [
  'tracker_device_imei',
  'timestamp',
  'tracker_device_latitude',
  'tracker_device_longitude',
  'location',
  'tracker_device_speed_ms',
  'tracker_device_trip_id',
];

type Position = Record<'vehicle_id' | 'timestamp' | 'latitude' | 'longitude' | 'speed' | 'trip_id', string>;

/** The values of `COLUMNS`, as COPY text. */
export type AvlRow = [imei: string, timestamp: number, ...rest: string[]];

/** CapMetrics' bus positions (Capital Metro, Austin) from the gzipped CSV files whose names start with `prefix`. */
export function readAvl(folder: string, prefix: string): AvlRow[] {
  return readdirSync(folder)
    .filter((file) => file.startsWith(prefix))
    .sort()
    .flatMap((name) => parse<Position>(gunzipSync(readFileSync(join(folder, name))), { columns: true }))
    .map((at) => [
      at.vehicle_id,
      Date.parse(at.timestamp),
      at.latitude,
      at.longitude,
      `SRID=4326;POINT(${at.longitude} ${at.latitude})`,
      at.speed || '\\N',
      at.trip_id || '\\N',
    ]);
}

export function copyAvl(client: ClientBase, rows: AvlRow[], table = 'points'): Promise<void> {
  return copyInto(client, `${table} (${COLUMNS.join(', ')})`, copyChunks(rows));
}

export function loadAvl(client: ClientBase, folder: string, prefix: string, table = 'points'): Promise<void> {
  return copyAvl(client, readAvl(folder, prefix), table);
}
