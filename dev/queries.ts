export interface QueryValues {
  fromMs: number;
  toMs: number;
  imei: number;
  trip: number;
  longitude: number;
  latitude: number;
}

export interface TypicalQuery {
  name: string;
  /** The suffix of the index that is meant for it. */
  index: string;
  sql: string;
}

/** The application's four kinds of query, as it writes them. */
export function typicalQueries(values: QueryValues, table = 'points'): TypicalQuery[] {
  const select = `SELECT * FROM ${table} WHERE`;
  const device = `tracker_device_imei = ${values.imei}`;
  const point = `ST_SetSRID(ST_MakePoint(${values.longitude}, ${values.latitude}), 4326)`;
  return [
    { name: 'time range', index: 'timestamp', sql: `${select} timestamp BETWEEN ${values.fromMs} AND ${values.toMs}` },
    { name: 'one device', index: 'imei_ts', sql: `${select} ${device} ORDER BY timestamp DESC` },
    {
      name: 'one trip',
      index: 'imei_ts_trip',
      sql: `${select} ${device} AND tracker_device_trip_id = ${values.trip} ORDER BY timestamp`,
    },
    { name: 'radius', index: 'location', sql: `${select} ST_DWithin(location::geography, ${point}::geography, 1000)` },
  ];
}
