import type { Client } from 'pg';
import { convert as convertTable } from '../../src/adopt/convert';
import { split as splitTable } from '../../src/adopt/split';
import { withConnection } from '../../src/db/connect';
import { queryValue } from '../../src/db/query';
import { NO_PROGRESS } from '../../src/progress';
import type { Entry } from '../arena';
import { CONVERSION, insertsDuring, plainTable } from '../positions';
import { Results, peakMegabytes, timed } from '../results';
import type { Suite } from '../suite';

/** Does the work on a connection of its own, with a writer running. */
async function measure(
  { client, name, url }: Entry,
  results: Results,
  work: (own: Client) => Promise<unknown>,
): Promise<void> {
  const count = async (): Promise<number> => Number(await queryValue(client, 'SELECT count(*) FROM positions'));
  const before = await count();
  const { stored, failed, worstMs } = await insertsDuring(url, () =>
    withConnection({ connectionString: url }, async (own) => {
      results.add('whole work, s', name, (await timed(() => work(own))) / 1000);
      results.add('peak memory, MB', name, await peakMegabytes(own));
    }),
  );
  if ((await count()) !== before + stored) throw new Error('rows were lost or doubled');
  results.add('inserts meanwhile', name, stored);
  results.add('failed inserts', name, failed);
  results.add('worst insert wait, ms', name, worstMs);
}

const nothing = (): void => undefined;
const SPLIT = { waitSeconds: 60, progress: NO_PROGRESS, onPhase: nothing, onBegin: nothing, onSplit: nothing };

export const convert: Suite = {
  name: 'convert',
  async run(arena, full) {
    const converting = new Results('Converting a plain table of a year, with a writer running');
    const splitting = new Results('Splitting it, with a writer running');
    for (const rows of full ? [1_000_000, 10_000_000] : [100_000]) {
      await arena.with([plainTable(rows, 365)], [0, 0], async (entries) => {
        for (const entry of entries) {
          await measure(entry, converting, (own) => convertTable(own, CONVERSION));
          await measure(entry, splitting, (own) => splitTable(own, { ...SPLIT, table: 'positions' }));
        }
      });
    }
    return [converting, splitting];
  },
};
