import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from 'pg';
import { connect } from '../src/db/connect';
import { inTransaction, queryColumn, queryValue } from '../src/db/query';
import { errorMessage } from '../src/errors';
import { DAY_MS } from './fleet';

/** Epoch milliseconds, as the application believes them to be. */
export type Clock = () => number;

type Statement = (now: number, device: number) => string;

/** One connection's transaction, repeated without a pause: `first`, a sleep, and perhaps `last`. */
interface Worker {
  lastsMs: number;
  /** Keeps the workers out of step, so that their transactions overlap. */
  phaseMs: number;
  first: Statement;
  last?: Statement;
}

export interface Load {
  name: string;
  workers: Worker[];
  /** It begins with a row dated this many days ahead. */
  strandsDay?: number;
}

/** Loads write as the devices 0 through this one. */
export const LAST_LOAD_DEVICE = 9;
export const PROBE_NAME = 'probe';
/** An insert that takes longer has stalled. */
export const STALL_MS = 20;

const midnight = (now: number): number => Math.floor(now / DAY_MS) * DAY_MS;

const insert = (now: number, device: number, stamp = now): string =>
  `INSERT INTO points (timestamp, tracker_device_imei, tracker_device_latitude, tracker_device_longitude, created_at)
   VALUES (${stamp}, ${device}, 0, 0, to_timestamp(${now / 1000})) RETURNING id`;
const openReport: Statement = (now) => `SELECT count(*) FROM points WHERE timestamp >= ${midnight(now)}`;
const boundedReport: Statement = (now, device) =>
  `${openReport(now, device)} AND timestamp < ${midnight(now) + DAY_MS}`;
const updateDevice: Statement = (now, device) => `UPDATE devices SET seen = ${now} WHERE imei = ${device}`;

const three = (lastsMs: number, first: Statement, last?: Statement): Worker[] =>
  [0, 1, 2].map((at) => ({ lastsMs, phaseMs: Math.round((at * lastsMs) / 3), first, last }));

export const WRITERS: Load = { name: 'three overlapping 200 ms writers', workers: three(200, insert) };
export const SLOW_WRITER: Load = {
  name: 'one writer of back-to-back 2 s transactions',
  workers: [{ lastsMs: 2000, phaseMs: 0, first: insert }],
};
export const OPEN_REPORTS: Load = { name: 'three open-ended 300 ms reports', workers: three(300, openReport) };
export const BOUNDED_REPORTS: Load = { name: 'three 300 ms reports on today', workers: three(300, boundedReport) };
export const MIXED: Load = {
  name: 'writers and open-ended reports',
  workers: [...WRITERS.workers, ...OPEN_REPORTS.workers],
};
export const STRANDED: Load = { ...BOUNDED_REPORTS, name: 'reports on today and a stray row', strandsDay: 4 };

/** Ordinary loads under which the table always has a lock holder. */
export const LOADS = [WRITERS, SLOW_WRITER, OPEN_REPORTS, BOUNDED_REPORTS, MIXED, STRANDED];

/** The table that the loads below need, and a foreign key to it. */
export const ADD_DEVICES = `CREATE TABLE devices (imei bigint PRIMARY KEY, seen bigint);
  INSERT INTO devices SELECT generate_series(0, 99);
  ALTER TABLE points ADD FOREIGN KEY (tracker_device_imei) REFERENCES devices`;

const [deviceFirst, pointFirst] = [three(200, updateDevice, insert), three(200, insert, updateDevice)];
export const DEVICE_LOADS: Load[] = [
  { name: 'writers that update a device, then insert', workers: deviceFirst },
  { name: 'writers that insert, then update a device', workers: pointFirst },
];
/** Whichever of the two tables is locked first, a writer holds the other and waits. */
export const BOTH_ORDERS: Load = { name: 'writers of both orders', workers: [...deviceFirst, ...pointFirst] };

/** A load at work, beside a probe that inserts single rows. */
export class Traffic {
  /** Every error that a connection met. It stops at its first. */
  readonly errors: string[] = [];
  /** The timestamp of each committed row, by id. */
  readonly written = new Map<string, number>();
  /** How long each of the probe's inserts took, in ms. */
  readonly probeMs: number[] = [];
  private readonly loops: Promise<void>[] = [];
  private readonly startedAt = Date.now();
  private running = true;

  private constructor(
    private readonly url: string,
    private readonly clock: Clock,
  ) {}

  /** Returns once every worker holds its locks. */
  static async start(url: string, clock: Clock, load: Load): Promise<Traffic> {
    const traffic = new Traffic(url, clock);
    try {
      await traffic.startProbe(load.strandsDay);
      await Promise.all(load.workers.map((worker, at) => traffic.startWorker(worker, at + 1)));
    } catch (error) {
      await traffic.stop();
      throw error;
    }
    return traffic;
  }

  get stallsMs(): number[] {
    return this.probeMs.filter((ms) => ms > STALL_MS);
  }

  /** Lets the transactions in flight commit. */
  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.loops);
  }

  private async startProbe(strandsDay?: number): Promise<void> {
    const client = await connect({ connectionString: this.url, application_name: PROBE_NAME });
    const write = async (days = 0): Promise<void> => {
      const now = this.clock();
      this.written.set(await queryValue(client, insert(now, 0, now + days * DAY_MS)), now + days * DAY_MS);
    };
    // The first insert of a session loads the catalog, and is no measure of a stall.
    await write(strandsDay);
    this.repeat(client, async () => {
      const start = performance.now();
      await write();
      this.probeMs.push(performance.now() - start);
      await sleep(5);
    });
  }

  private async startWorker({ lastsMs, phaseMs, first, last }: Worker, device: number): Promise<void> {
    const client = await connect({ connectionString: this.url, application_name: `load ${device}` });
    await new Promise<void>((holdsLocks) => {
      client.once('end', holdsLocks);
      this.repeat(client, async () => {
        const now = this.clock();
        const run = (statement?: Statement): Promise<string[]> =>
          statement === undefined ? Promise.resolve([]) : queryColumn(client, statement(now, device));
        const answers = await inTransaction(client, async () => {
          const early = await run(first);
          holdsLocks();
          // Ending on a fixed beat keeps the workers apart even after a stall has released them together.
          await client.query('SELECT pg_sleep($1)', [
            (lastsMs - ((Date.now() - this.startedAt + phaseMs) % lastsMs)) / 1000,
          ]);
          return [early, await run(last)];
        });
        for (const id of answers[[first, last].indexOf(insert)] ?? []) this.written.set(id, now);
      });
    });
  }

  private repeat(client: Client, round: () => Promise<void>): void {
    const loop = async (): Promise<void> => {
      while (this.running) await round();
    };
    this.loops.push(
      loop()
        .catch((error: unknown) => void this.errors.push(errorMessage(error)))
        .finally(() => client.end()),
    );
  }
}
