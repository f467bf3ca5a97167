import type { Client } from 'pg';
import { withConnection } from '../../src/db/connect';
import { queryValue } from '../../src/db/query';
import type { Entry } from '../arena';
import { TIMESCALE, withPlainTable } from '../contenders';
import { convertTable, makeHypertable, splitTable } from '../partitioning';
import { POSITIONS, createPositions, insertsDuring } from '../positions';
import { Results, peakMegabytes, timed } from '../results';
import type { Suite } from '../suite';

/** A hypertable's key must have the time in it. walle's conversion makes the same change by itself. */
const WIDEN_KEY = 'ALTER TABLE positions DROP CONSTRAINT positions_pkey, ADD PRIMARY KEY (id, fixtime)';

/** Does the work on a connection of its own, with a writer running. */
async function measure(
  { client, url }: Entry,
  results: Results,
  column: string,
  work: (own: Client) => Promise<unknown>,
): Promise<void> {
  const count = async (): Promise<number> => Number(await queryValue(client, 'SELECT count(*) FROM positions'));
  const before = await count();
  const { stored, failed, worstMs } = await insertsDuring(url, () =>
    withConnection({ connectionString: url }, async (own) => {
      results.add('whole work, s', column, (await timed(() => work(own))) / 1000);
      results.add('peak memory, MB', column, await peakMegabytes(own));
    }),
  );
  if ((await count()) !== before + stored) throw new Error(`${column}: rows were lost or doubled`);
  results.add('inserts meanwhile', column, stored);
  results.add('failed inserts', column, failed);
  results.add('worst insert wait, ms', column, worstMs);
}

async function measureTable(entries: Entry[], results: Results): Promise<void> {
  for (const entry of entries) {
    await entry.client.query('CHECKPOINT');
    if (entry.name === TIMESCALE.name) {
      await measure(entry, results, entry.name, (own) => makeHypertable(own, POSITIONS, WIDEN_KEY));
    } else {
      await measure(entry, results, 'walle convert', (own) => convertTable(own, POSITIONS));
      await measure(entry, results, 'walle split', (own) => splitTable(own, POSITIONS));
    }
  }
}

export const convert: Suite = {
  name: 'convert',
  async run(arena, full) {
    const all: Results[] = [];
    const days = full ? 365 : 60;
    for (const rows of full ? [1_000_000, 10_000_000] : [100_000]) {
      const results = new Results(
        `Partitioning a plain table of ${rows.toLocaleString('en')} rows over ${days} days, with a writer running`,
      );
      const contenders = withPlainTable((client) => createPositions(client, rows, days));
      await arena.with(contenders, [0, 0], (entries) => measureTable(entries, results));
      all.push(results);
    }
    return all;
  },
};
