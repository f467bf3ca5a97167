import { LOADS, MIXED, STALL_MS, Traffic, type Clock, type Load } from '../../dev/loads';
import { DAY_MS } from '../../dev/fleet';
import { simulateJobs } from '../../dev/simulate';
import { errorMessage } from '../../src/errors';
import type { Entry } from '../arena';
import { HOURS, PARTMAN, TIMESCALE, TODAY_MS, WALLE, dayMs, dayStartsOf } from '../contenders';
import { Results } from '../results';
import type { Suite } from '../suite';
import { INSERT } from '../writer';

const [OVERDUE, KEEP_DAYS, RESERVE, DAYS_AHEAD, MOST_RUNS] = [-3, 1, 2, 7, 3];
const MISSING = Array.from({ length: DAYS_AHEAD - RESERVE }, (_, at) => RESERVE + 1 + at);

async function isFinished({ client, contender }: Entry): Promise<boolean> {
  const starts = await dayStartsOf(client, contender);
  return !starts.includes(dayMs(OVERDUE)) && MISSING.every((day) => starts.includes(dayMs(day)));
}

/** A scheduled run, and a row for each missing day where that is what creates it. */
async function prepareRun({ client, contender }: Entry): Promise<() => Promise<unknown>> {
  const statement = (await contender.prepareMaintenance?.(client, KEEP_DAYS, DAYS_AHEAD)) ?? '';
  return async () => {
    if (contender.createsOnInsert) for (const day of MISSING) await contender.createDay?.(client, day);
    await client.query(statement);
  };
}

async function underLoad({ url }: Entry, clock: Clock, load: Load, work: () => Promise<void>): Promise<Traffic> {
  const unflushed = new URL(url);
  // A commit that waits for the disk would pass for a stall.
  unflushed.searchParams.set('options', '-c synchronous_commit=off');
  const traffic = await Traffic.start(unflushed.href, clock, load);
  await work().finally(() => traffic.stop());
  return traffic;
}

function addTraffic(results: Results, load: Load, label: string, { stallsMs, probeMs, errors }: Traffic): void {
  results.add(load.name, `${label}stalls`, stallsMs.length);
  results.add(load.name, `${label}worst, ms`, Math.round(probeMs.reduce((worst, ms) => Math.max(worst, ms), 0)));
  for (const error of errors) console.log(`${label}under ${load.name} the application met: ${error}\n`);
}

async function catchUp(results: Results, entry: Entry, load: Load): Promise<void> {
  const { client, name } = entry;
  await client.query(`${INSERT} SELECT ${TODAY_MS} + day * ${DAY_MS}::bigint, 1, 0, 0
                      FROM generate_series(${OVERDUE}, ${RESERVE}) AS day`);
  const run = await prepareRun(entry);
  let runs = 0;
  const traffic = await underLoad(
    entry,
    () => TODAY_MS,
    load,
    async () => {
      for (; runs < MOST_RUNS && !(await isFinished(entry)); runs++) {
        await run().catch((error: unknown) => {
          console.log(`${name}: under ${load.name} a run failed: ${errorMessage(error).split('\n')[0] ?? ''}\n`);
        });
      }
    },
  );
  results.add(load.name, `${name}: runs`, (await isFinished(entry)) ? runs : Infinity);
  addTraffic(results, load, `${name}: `, traffic);
}

async function keepUp(results: Results, entry: Entry, days: number, everyHours: number): Promise<void> {
  await prepareRun(entry);
  const clock = { now: dayMs(1) - 1 };
  const simulate = async (): Promise<void> => {
    results.add(MIXED.name, 'least reserve, days', await simulateJobs(entry.client, clock, days, everyHours));
  };
  addTraffic(results, MIXED, '', await underLoad(entry, () => clock.now, MIXED, simulate));
}

export const busy: Suite = {
  name: 'busy',
  async run(arena, full) {
    const behind = new Results(
      `Catching up under load: runs needed (∞ if ${MOST_RUNS} did not finish), and single-row inserts over ${STALL_MS} ms`,
    );
    for (const load of LOADS) {
      await arena.with([WALLE, HOURS, PARTMAN, TIMESCALE], [OVERDUE, RESERVE], async (entries) => {
        for (const entry of entries) await catchUp(behind, entry, load);
      });
    }
    const everyHours = full ? 1 : 24;
    const month = new Results(`A simulated month under load, with walle's jobs every ${everyHours} h`);
    await arena.with([WALLE], [-KEEP_DAYS, DAYS_AHEAD], async (entries) => {
      for (const entry of entries) await keepUp(month, entry, 30, everyHours);
    });
    return [behind, month];
  },
};
