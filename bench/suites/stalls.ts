import { setTimeout as sleep } from 'node:timers/promises';
import { DAY_MS, loadFleet } from '../../dev/fleet';
import { open, sideBySide, type Entry } from '../arena';
import { CONTENDERS, LEAN, PLAIN, TODAY_MS, WALLE, dayMs } from '../contenders';
import { Results, interleaved } from '../results';
import type { Suite } from '../suite';
import { INSERT, worstInsertWait } from '../writer';

const HOLD_MS = 3000;

/** pg_dump holds the same locks as the report over all days. */
const BLOCKERS = {
  'no blocker': 'SELECT 1',
  'a report on today': `SELECT count(*) FROM points WHERE timestamp >= ${TODAY_MS} AND timestamp < ${dayMs(1)}`,
  'a report over all days': 'SELECT count(*) FROM points',
  'an idle transaction that wrote': `${INSERT} VALUES (${TODAY_MS}, 2, 0, 0)`,
};

async function underBlocker({ url }: Entry, blocker: string, work: () => Promise<unknown>): Promise<number> {
  const holder = await open(url);
  await holder.query(`BEGIN; ${blocker}`);
  return worstInsertWait(url, TODAY_MS, async () => {
    const working = work();
    await Promise.race([working, sleep(HOLD_MS)]);
    await holder.end();
    await working;
  });
}

/** Creates and expires one day per round and blocker. What gave way is finished, unmeasured, afterwards. */
async function measure(
  results: Results,
  entries: Entry[],
  blockers: [string, string][],
  rounds: number,
  label = '',
): Promise<void> {
  const turns = blockers.length * rounds;
  for (const [entry, turn] of interleaved(entries, turns)) {
    const { contender, client, name } = entry;
    const [blocker, sql] = blockers[turn % blockers.length] as [string, string];
    const steps = {
      create: async () => contender.createDay?.(client, turn + 2),
      expire: () => contender.expireDay(client, turn - turns),
    };
    for (const [step, work] of Object.entries(steps)) {
      results.add(`${step}, ${blocker}${label}`, name, await underBlocker(entry, sql, work));
      if (contender === WALLE) await work();
    }
  }
}

function loadHistory({ client }: Entry, days: number): Promise<void> {
  return loadFleet(client, { devices: 200, rows: 2000 * (days + 1), fromMs: dayMs(-days), untilMs: dayMs(1) });
}

const BROKEN_CLOCKS = {
  'of six kinds': `(ARRAY[n / 100, -n, ${TODAY_MS / 1000} + n / 100, ${TODAY_MS * 1000} + n, ${dayMs(-7168)} + n, ${dayMs(8 * 365)} + n])[n % 6 + 1]`,
  'all 8 years ahead': `${TODAY_MS + 8 * 365 * DAY_MS} + n`,
};

export const stalls: Suite = {
  name: 'stalls',
  async run(arena, full) {
    const rounds = full ? 2 : 1;
    const results = new Results('Worst wait of a single-row insert, in ms, while a blocker holds its locks for 3 s');
    const blockers = Object.entries(BLOCKERS);
    const days = blockers.length * rounds;
    await arena.with(
      CONTENDERS.filter((contender) => contender !== LEAN && contender !== PLAIN),
      [-days, 1],
      async (entries) => {
        await sideBySide(entries, (entry) => loadHistory(entry, days));
        await measure(results, entries, blockers, rounds);
      },
    );
    const rows = full ? 1_000_000 : 100_000;
    for (const [kinds, stamp] of Object.entries(BROKEN_CLOCKS)) {
      await arena.with([WALLE], [-rounds, 1], async (entries) => {
        for (const entry of entries) {
          await loadHistory(entry, rounds);
          await entry.client.query(
            `${INSERT} SELECT ${stamp}, n % 2000, 0, 0 FROM generate_series(1::bigint, ${rows}) AS n`,
          );
          await entry.client.query('VACUUM ANALYZE points');
        }
        await measure(
          results,
          entries,
          blockers.slice(1, 2),
          rounds,
          `, ${rows.toLocaleString('en')} broken clocks ${kinds}`,
        );
      });
    }
    return [results];
  },
};
