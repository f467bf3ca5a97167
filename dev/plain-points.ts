import { points } from '../src/definition/points';
import type { TableDefinition } from '../src/definition/types';

/** `points` for a server without PostGIS, on which the engine is tested all the same. */
export const plainPoints: TableDefinition = {
  ...points,
  extensions: [],
  columns: points.columns.filter(({ name }) => name !== 'location'),
  indexes: points.indexes.map((index) =>
    index.suffix === 'location'
      ? {
          ...index,
          using: 'gist',
          columns: [{ expression: 'point(tracker_device_longitude, tracker_device_latitude)' }],
        }
      : index,
  ),
};
