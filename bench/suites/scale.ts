import { open, sideBySide, type Arena, type Entry } from '../arena';
import { PARTMAN, TIMESCALE, TODAY_MS, WALLE, dayMs, dayStartsOf, type Contender } from '../contenders';
import { Results, interleaved, timed } from '../results';
import type { Suite } from '../suite';
import { INSERT } from '../writer';

const ROUNDS = 9;
const AHEAD = 7;

type ColumnOf = (entry: Entry) => string;

export function upkeepMeasures(days: number): Record<'coldIdle' | 'idle' | 'health' | 'list' | 'create', string> {
  const at = `${days.toLocaleString('en')} days`;
  return {
    coldIdle: `run with nothing due, ${at}, new session`,
    idle: `run with nothing due, ${at}, same session`,
    health: `walle_health(), ${at}, new session`,
    list: `walle_partitions, ${at}, new session`,
    create: `create a day, ${at}`,
  };
}

/** pg_cron and the CLI start with a new session, whose caches are cold. */
async function inNewSession({ url }: Entry, sql: string): Promise<number> {
  const client = await open(url);
  return timed(() => client.query(sql)).finally(() => client.end());
}

/** Returns the statement of a run, which has nothing left to do. */
async function settle({ client, contender }: Entry, days: number): Promise<string> {
  if (contender.createsOnInsert)
    for (let day = AHEAD + 1 - days; day <= AHEAD; day++) await contender.createDay?.(client, day);
  await client.query(`${INSERT} VALUES (${TODAY_MS}, 1, 0, 0)`);
  const run = (await contender.prepareMaintenance?.(client, days, AHEAD)) ?? '';
  await client.query(run);
  await client.query('VACUUM ANALYZE pg_class, pg_attribute, pg_depend, pg_index, pg_inherits, pg_type, pg_attrdef');
  return run;
}

async function measureRuns(results: Results, entries: Entry[], days: number, columnOf: ColumnOf): Promise<void> {
  const { coldIdle, idle, health, list } = upkeepMeasures(days);
  const runs = new Map<Entry, string>();
  await sideBySide(entries, async (entry) => runs.set(entry, await settle(entry, days)));
  for (const [entry] of interleaved(entries, ROUNDS)) {
    const { client, contender, name } = entry;
    const [run, before] = [runs.get(entry) ?? '', await dayStartsOf(client, contender)];
    results.add(coldIdle, columnOf(entry), await inNewSession(entry, run));
    results.add(idle, columnOf(entry), await timed(() => client.query(run)));
    if ((await dayStartsOf(client, contender)).length !== before.length) throw new Error(`${name} had work to do`);
    if (contender !== WALLE) continue;
    results.add(health, name, await inNewSession(entry, 'SELECT * FROM walle_health()'));
    results.add(list, name, await inNewSession(entry, 'SELECT * FROM walle_partitions'));
  }
}

async function measureCreating(results: Results, entries: Entry[], days: number, columnOf: ColumnOf): Promise<void> {
  const newDays = Array.from({ length: ROUNDS }, (_, round) => AHEAD + 2 + round);
  for (const [entry, round] of interleaved(entries, ROUNDS)) {
    const ms = await timed(async () => entry.contender.createDay?.(entry.client, newDays[round] as number));
    results.add(upkeepMeasures(days).create, columnOf(entry), ms);
  }
  for (const { client, contender, name } of entries) {
    const starts = await dayStartsOf(client, contender);
    if (!newDays.every((day) => starts.includes(dayMs(day)))) throw new Error(`${name} did not create its days`);
  }
}

export function measureUpkeep(
  results: Results,
  arena: Arena,
  contenders: Contender[],
  days: number,
  columnOf: ColumnOf = ({ name }) => name,
): Promise<void> {
  return arena.with(contenders, [AHEAD + 1 - days, AHEAD], async (entries) => {
    await measureRuns(results, entries, days, columnOf);
    await measureCreating(results, entries, days, columnOf);
  });
}

export const scale: Suite = {
  name: 'scale',
  async run(arena, full) {
    const results = new Results('Many partitions, in ms; ratios to walle', WALLE.name);
    for (const days of full ? [365, 3650] : [100])
      await measureUpkeep(results, arena, [WALLE, PARTMAN, TIMESCALE], days);
    return [results];
  },
};
