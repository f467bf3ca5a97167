import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from 'pg';
import { queryColumn, queryValue } from '../../src/db/query';
import type { Entry } from '../arena';
import { compileCli, runCli } from '../cli';
import { plainTable } from '../contenders';
import { createPositions, insertsDuring } from '../positions';
import { Results, timed } from '../results';
import type { Suite } from '../suite';

const [DAYS, LIVE_DAYS] = [365, 182];
const SESSION = 'walle_bench_revert';

/** Linux's figure without shared buffers, of which a large table touches more. */
const PRIVATE_MB = `SELECT coalesce(max(substring(pg_read_file(format('/proc/%s/status', pid), 0, 9999, true)
                                                  FROM 'RssAnon:\\s*(\\d+)')::float8 / 1024), 0)
                    FROM pg_stat_activity WHERE application_name = '${SESSION}'`;

/** Linux keeps no peak of that figure, so it is sampled. */
async function backendPeakDuring(client: Client, work: Promise<unknown>): Promise<number> {
  const ended = work.then(() => true);
  let peak = 0;
  while (!(await Promise.race([ended, sleep(50, false)])))
    peak = Math.max(peak, await queryValue<number>(client, PRIVATE_MB));
  if (peak === 0) throw new Error("the backend's memory could not be read");
  return peak;
}

async function convertSplitAndPack({ client, url }: Entry): Promise<void> {
  const flags = ['--table', 'positions', '--url', url];
  await runCli('convert', '--no-cron', '--key', 'fixtime', ...flags);
  await runCli('split', ...flags);
  const days = await queryColumn<string>(
    client,
    `SELECT day::text FROM walle_partitions WHERE kind = 'day' AND day < current_date - ${LIVE_DAYS}`,
  );
  for (const day of days) await client.query('SELECT FROM walle_pack_partition($1)', [day]);
  await client.query('VACUUM ANALYZE');
}

async function measure({ client, name, url }: Entry, rows: number, results: Results): Promise<void> {
  const named = new URL(url);
  named.searchParams.set('application_name', SESSION);
  const { stored, failed, worstMs, firstPlainMs } = await insertsDuring(url, async () => {
    const reverting = timed(async () => {
      results.add(
        'peak memory of the CLI, MB',
        name,
        await runCli('revert', '--table', 'positions', '--url', named.href),
      );
    });
    results.add('peak private memory of the backend, MB', name, await backendPeakDuring(client, reverting));
    results.add('whole work, s', name, (await reverting) / 1000);
  });
  if (Number(await queryValue(client, 'SELECT count(*) FROM ONLY positions')) !== rows + stored)
    throw new Error('rows were lost or doubled');
  results.add('inserts meanwhile', name, stored);
  results.add('failed inserts', name, failed);
  results.add('worst insert wait, ms', name, worstMs);
  results.add('wait for the swap, ms', name, firstPlainMs ?? NaN);
}

export const revert: Suite = {
  name: 'revert',
  async run(arena, full) {
    const results = new Results('Reverting a table of a year whose older half is packed, with a writer running');
    compileCli();
    for (const rows of full ? [1_000_000, 10_000_000] : [100_000]) {
      const table = plainTable(`${rows.toLocaleString('en')} rows`, (client) => createPositions(client, rows, DAYS));
      await arena.with([table], [0, 0], async (entries) => {
        for (const entry of entries) {
          await convertSplitAndPack(entry);
          await measure(entry, rows, results);
        }
      });
    }
    return [results];
  },
};
