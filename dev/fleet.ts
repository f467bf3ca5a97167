import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { ClientBase } from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import { seededRandom } from './random';

export const DAY_MS = 86_400_000;
export const FIRST_IMEI = 352_093_080_000_000;
export const CITY = { longitude: -97.74, latitude: 30.27, halfWidth: 0.4 };

const TRIP_MS = 45 * 60_000;
const METRES_PER_DEGREE = 111_000;

export const FLEET_COLUMNS = [
  'timestamp',
  'tracker_device_imei',
  'tracker_device_license_plate',
  'location',
  'tracker_device_latitude',
  'tracker_device_longitude',
  'tracker_device_altitude',
  'created_at',
  'tracker_device_angle',
  'tracker_device_speed_ms',
  'tracker_device_speed_kh',
  'tracker_device_movement',
  'tracker_device_ignition',
  'tracker_device_total_distance',
  'tracker_device_gsm_signal',
  'tracker_device_battery',
  'tracker_device_number_of_satellites',
  'tracker_device_trip_id',
];

export interface Fleet {
  devices: number;
  rows: number;
  /** The rows arrive evenly from `fromMs` until `untilMs`. */
  fromMs: number;
  untilMs: number;
  seed?: number;
}

interface Vehicle {
  longitude: number;
  latitude: number;
  heading: number;
  odometer: number;
}

/** A trip lasts 45 minutes, and its id is unique among 10,000 devices. */
export function tripId(device: number, ms: number): number {
  return (Math.floor(ms / TRIP_MS) % 200_000) * 10_000 + (device % 10_000);
}

/** A vehicle that would leave the city turns round instead. */
function drive(vehicle: Vehicle, metres: number, turn: number): void {
  vehicle.heading = (vehicle.heading + turn + 360) % 360;
  const radians = (vehicle.heading * Math.PI) / 180;
  const longitude = vehicle.longitude + (Math.sin(radians) * metres) / METRES_PER_DEGREE;
  const latitude = vehicle.latitude + (Math.cos(radians) * metres) / METRES_PER_DEGREE;
  if (Math.max(Math.abs(longitude - CITY.longitude), Math.abs(latitude - CITY.latitude)) > CITY.halfWidth) {
    vehicle.heading = (vehicle.heading + 180) % 360;
  } else {
    Object.assign(vehicle, { longitude, latitude, odometer: vehicle.odometer + metres });
  }
}

/** Moving vehicles in arrival order, each row up to two seconds behind its arrival. The values follow FLEET_COLUMNS. */
export function* fleetRows({
  devices,
  rows,
  fromMs,
  untilMs,
  seed = 1,
}: Fleet): Generator<(string | number | boolean)[]> {
  const random = seededRandom(seed);
  const around = (centre: number): number => centre + (random() * 2 - 1) * CITY.halfWidth;
  const vehicles = Array.from({ length: devices }, (): Vehicle => {
    return { longitude: around(CITY.longitude), latitude: around(CITY.latitude), heading: random() * 360, odometer: 0 };
  });
  const gapMs = (untilMs - fromMs) / rows;
  for (let row = 0; row < rows; row++) {
    const device = row % devices;
    const vehicle = vehicles[device] as Vehicle;
    const arrival = Math.floor(fromMs + row * gapMs);
    const ms = Math.max(fromMs, arrival - Math.floor(random() * 2000));
    const speed = random() < 0.2 ? 0 : random() * 20;
    drive(vehicle, Math.min(3000, (speed * gapMs * devices) / 1000), random() * 90 - 45);
    const [longitude, latitude] = [vehicle.longitude.toFixed(6), vehicle.latitude.toFixed(6)];
    yield [
      ms,
      FIRST_IMEI + device,
      `TX-${10_000 + device}`,
      `SRID=4326;POINT(${longitude} ${latitude})`,
      latitude,
      longitude,
      150 + Math.floor(random() * 60),
      new Date(arrival).toISOString(),
      Math.floor(vehicle.heading),
      speed.toFixed(2),
      (speed * 3.6).toFixed(1),
      speed > 0,
      true,
      Math.floor(vehicle.odometer),
      1 + Math.floor(random() * 5),
      80 + Math.floor(random() * 20),
      6 + Math.floor(random() * 10),
      tripId(device, ms),
    ];
  }
}

/** Rows as COPY text, a thousand to a chunk. No value may hold a tab, a line end or a backslash. */
export function* copyChunks(rows: Iterable<(string | number | boolean)[]>): Generator<string> {
  let lines: string[] = [];
  for (const row of rows) {
    if (lines.push(`${row.join('\t')}\n`) < 1000) continue;
    yield lines.join('');
    lines = [];
  }
  yield lines.join('');
}

/** `target` is a table with its column list. */
export async function copyInto(
  client: ClientBase,
  target: string,
  chunks: Iterable<string | Buffer>,
  options = '',
): Promise<void> {
  await pipeline(Readable.from(chunks), client.query(copyFrom(`COPY ${target} FROM STDIN ${options}`)));
}

export function loadFleet(client: ClientBase, fleet: Fleet, table = 'points'): Promise<void> {
  return copyInto(client, `${table} (${FLEET_COLUMNS.join(', ')})`, copyChunks(fleetRows(fleet)));
}
