import { POINTS_COLUMNS } from './points-columns';
import type { TableDefinition } from './types';

export const points: TableDefinition = {
  name: 'points',
  extensions: ['postgis'],
  columns: POINTS_COLUMNS,
  primaryKey: ['id', 'timestamp'],
  partitionKey: 'timestamp',
  indexes: [
    { suffix: 'timestamp', columns: ['timestamp'] },
    { suffix: 'imei_ts', columns: ['tracker_device_imei', 'timestamp'], profiles: ['default'] },
    { suffix: 'imei_ts_trip', columns: ['tracker_device_imei', 'timestamp', 'tracker_device_trip_id'] },
    // The radius query casts to geography, so an index on the geometry alone never serves it.
    { suffix: 'location', using: 'gist', columns: ['location', { expression: 'location::geography' }] },
  ],
  policy: {
    deviceColumn: 'tracker_device_imei',
    arrivalColumn: 'created_at',
    pointColumns: ['location', 'tracker_device_longitude', 'tracker_device_latitude'],
  },
};
