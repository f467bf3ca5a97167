import type { Client } from 'pg';
import { queryValue } from '../src/db/query';
import { setClock } from './clock';
import { DAY_MS } from './fleet';

const HOUR_MS = 3_600_000;

const RESERVE = `SELECT min(ahead) - 1 FROM generate_series(0, 30) AS ahead
  WHERE (walle.now() AT TIME ZONE 'UTC')::date + ahead NOT IN (SELECT day FROM walle_partitions WHERE kind = 'day')`;

/**
 * Moves `clock` and the engine's on by `days`, and runs both jobs every `everyHours` as pg_cron would.
 * Returns the fewest whole days that were ever ready after today.
 */
export async function simulateJobs(
  client: Client,
  clock: { now: number },
  days: number,
  everyHours = 1,
): Promise<number> {
  let leastReserve = Infinity;
  for (const end = clock.now + days * DAY_MS; clock.now < end;) {
    clock.now += everyHours * HOUR_MS;
    await setClock(client, new Date(clock.now).toISOString());
    leastReserve = Math.min(leastReserve, await queryValue<number>(client, RESERVE));
    for (const job of ['upkeep', 'create']) await client.query(`CALL public.walle_run_maintenance('${job}')`);
  }
  return leastReserve;
}
