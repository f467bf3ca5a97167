import { FIRST_IMEI, loadFleet } from '../../dev/fleet';
import { PLAIN, dayMs, plainTable, type Contender } from '../contenders';
import type { PlainTable } from '../partitioning';
import { READINGS, createReadings, midnight } from '../readings';
import { READINGS_DAILY, SPEEDS, type Summary } from '../summarizing';

/** A plain table with rows on the `days` before today, which is taken through every feature. */
export interface Subject extends PlainTable {
  contender: Contender;
  days: number;
  deviceColumn: string;
  firstDevice: number;
  /** A column that has no index yet. */
  unindexed: string;
  summary: Summary;
  /** SQL for the key's value at the start of a day. */
  startOf: (day: number) => string;
}

const sizeOf = (rows: number, days: number): string => `${rows.toLocaleString('en')} rows over ${days} days`;

export function pointsSubject(rows: number, days: number): Subject {
  return {
    table: 'points',
    key: 'timestamp',
    contender: plainTable(`points, ${sizeOf(rows, days)}`, async (client) => {
      await PLAIN.setUp(client, 0, 0);
      await loadFleet(client, { devices: 50, rows, fromMs: dayMs(-days), untilMs: dayMs(0) });
      await client.query('VACUUM ANALYZE points');
    }),
    days,
    deviceColumn: 'tracker_device_imei',
    firstDevice: FIRST_IMEI,
    unindexed: 'tracker_device_battery',
    summary: SPEEDS,
    startOf: (day) => String(dayMs(day)),
  };
}

export function narrowSubject(rows: number, days: number): Subject {
  return {
    ...READINGS,
    contender: plainTable(`a narrow table, ${sizeOf(rows, days)}`, (client) => createReadings(client, rows, days)),
    days,
    deviceColumn: 'device_id',
    firstDevice: 0,
    unindexed: 'battery',
    summary: READINGS_DAILY,
    startOf: midnight,
  };
}
