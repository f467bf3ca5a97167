import type { Client } from 'pg';
import { queryValue } from '../src/db/query';
import { TIMESCALE, dayMs, isoDay, type Contender } from './contenders';

/** A time in milliseconds or a device, as a number or as SQL. */
type Operand = number | string;

/** Gives SQL for a FROM list, with the rows of `points` in a range of time. Null leaves that end open. */
export type RowSource = (from: Operand | null, until: Operand | null, device?: Operand) => string;

/** How a contender compresses the days of `points`, and reads them again. */
export interface Packer {
  /** Comes once, before the first day is packed. */
  prepare?(client: Client): Promise<unknown>;
  /** Fails unless the day was packed. */
  pack(client: Client, day: number): Promise<void>;
  rows: RowSource;
  /** Of all packed days, with their indexes and TOAST. */
  bytes(client: Client): Promise<number>;
}

export const tableRows: RowSource = (from, until, device) => {
  const conditions = [
    from === null ? 'true' : `timestamp >= ${from}`,
    until === null ? 'true' : `timestamp < ${until}`,
    device === undefined ? 'true' : `tracker_device_imei = ${device}`,
  ];
  return `(SELECT * FROM points WHERE ${conditions.join(' AND ')}) AS h`;
};

async function expectPacked(client: Client, day: number, isPacked: string): Promise<void> {
  if (!(await queryValue<boolean | null>(client, isPacked))) throw new Error(`${isoDay(day)} was not packed`);
}

export const WALLE_PACKER: Packer = {
  pack: (client, day) =>
    expectPacked(client, day, `SELECT bool_or(outcome = 'packed') FROM walle_pack_partition('${isoDay(day)}')`),
  rows: (from, until, device) => `walle_history(${from ?? 'NULL'}, ${until ?? 'NULL'}, ${device ?? 'NULL'}) AS h`,
  bytes: (client) =>
    queryValue(
      client,
      `SELECT coalesce(sum(pg_total_relation_size(relid)), 0)::float8
       FROM pg_partition_tree(to_regclass('points_packed'))`,
    ),
};

/** It groups rows by device and orders them by time, as walle does. */
const TIMESCALE_PACKER: Packer = {
  prepare: (client) =>
    client.query(`ALTER TABLE points SET (timescaledb.compress, timescaledb.compress_segmentby = 'tracker_device_imei',
                                          timescaledb.compress_orderby = 'timestamp')`),
  pack: (client, day) =>
    expectPacked(
      client,
      day,
      `SELECT count(compress_chunk(chunk)) = 1
       FROM show_chunks('points', newer_than => ${dayMs(day)}::bigint, older_than => ${dayMs(day + 1)}::bigint) AS chunk`,
    ),
  rows: tableRows,
  bytes: (client) =>
    queryValue(
      client,
      `SELECT coalesce(sum(after_compression_total_bytes), 0)::float8 FROM chunk_compression_stats('points')`,
    ),
};

export const packerOf = (contender: Contender): Packer => (contender === TIMESCALE ? TIMESCALE_PACKER : WALLE_PACKER);
