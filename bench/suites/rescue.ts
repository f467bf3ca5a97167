import { loadFleet } from '../../dev/fleet';
import { queryValue } from '../../src/db/query';
import { TODAY_MS, WALLE, dayMs, isoDay } from '../contenders';
import { Results, timed } from '../results';
import type { Suite } from '../suite';
import { worstInsertWait } from '../writer';

export const rescue: Suite = {
  name: 'rescue',
  async run(arena, full) {
    const results = new Results('Rescuing today from the default partition, with a writer running');
    const sizes = full
      ? [
          { rows: 100_000, rounds: 3 },
          { rows: 1_000_000, rounds: 1 },
        ]
      : [{ rows: 100_000, rounds: 1 }];
    for (const { rows, rounds } of sizes) {
      const label = `${rows.toLocaleString('en')} rows`;
      for (let round = 0; round < rounds; round++) {
        await arena.with([WALLE], [0, 1], async (entries) => {
          for (const { client, url } of entries) {
            await client.query(`DROP TABLE points_${isoDay(0).replaceAll('-', '')}`);
            await loadFleet(client, { devices: 2000, rows, fromMs: TODAY_MS, untilMs: dayMs(1) });
            const wait = await worstInsertWait(url, TODAY_MS, async () => {
              results.add(
                'whole rescue, ms',
                label,
                await timed(() => client.query(`CALL walle_run_maintenance('create')`)),
              );
            });
            if (await queryValue<boolean>(client, 'SELECT EXISTS (SELECT FROM points_default)'))
              throw new Error('the rescue gave way');
            results.add('worst insert wait, ms', label, wait);
          }
        });
      }
    }
    return [results];
  },
};
