import { queryValue } from '../../src/db/query';
import { open, type Entry } from '../arena';
import { PARTMAN, TODAY_MS, WALLE } from '../contenders';
import { Results, interleaved, timed } from '../results';
import type { Suite } from '../suite';
import { INSERT } from '../writer';

const ROUNDS = 9;
const AHEAD = 7;

/** pg_cron and the CLI start with a new session, whose caches are cold. */
async function inNewSession({ url }: Entry, sql: string): Promise<number> {
  const client = await open(url);
  return timed(() => client.query(sql)).finally(() => client.end());
}

async function measure(results: Results, entries: Entry[], days: number): Promise<void> {
  const at = `${days.toLocaleString('en')} days`;
  const runs = new Map<Entry, string>();
  const partitions = ({ client }: Entry): Promise<string> =>
    queryValue(client, `SELECT count(*) FROM pg_inherits WHERE inhparent = 'points'::regclass`);
  for (const entry of entries) {
    await entry.client.query(`${INSERT} VALUES (${TODAY_MS}, 1, 0, 0)`);
    runs.set(entry, (await entry.contender.prepareMaintenance?.(entry.client, days, AHEAD)) ?? '');
    await entry.client.query(runs.get(entry) ?? '');
    await entry.client.query(
      'VACUUM ANALYZE pg_class, pg_attribute, pg_depend, pg_index, pg_inherits, pg_type, pg_attrdef',
    );
  }
  for (const [entry] of interleaved(entries, ROUNDS)) {
    const [run, before] = [runs.get(entry) ?? '', await partitions(entry)];
    results.add(`run with nothing due, ${at}, new session`, entry.name, await inNewSession(entry, run));
    results.add(`run with nothing due, ${at}, same session`, entry.name, await timed(() => entry.client.query(run)));
    if ((await partitions(entry)) !== before) throw new Error(`${entry.name} had work to do`);
    if (entry.contender !== WALLE) continue;
    results.add(
      `walle_health(), ${at}, new session`,
      entry.name,
      await inNewSession(entry, 'SELECT * FROM walle_health()'),
    );
    results.add(
      `walle_partitions, ${at}, new session`,
      entry.name,
      await inNewSession(entry, 'SELECT * FROM walle_partitions'),
    );
  }
  for (const [{ client, contender, name }, round] of interleaved(entries, ROUNDS)) {
    results.add(`create a day, ${at}`, name, await timed(async () => contender.createDay?.(client, AHEAD + 2 + round)));
  }
}

export const scale: Suite = {
  name: 'scale',
  async run(arena, full) {
    const results = new Results('Many partitions, in ms; ratios to walle', WALLE.name);
    for (const days of full ? [365, 3650] : [365]) {
      await arena.with([WALLE, PARTMAN], [AHEAD + 1 - days, AHEAD], (entries) => measure(results, entries, days));
    }
    return [results];
  },
};
