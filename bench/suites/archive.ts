import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadFleet } from '../../dev/fleet';
import { queryValue } from '../../src/db/query';
import { compileCli, runCli } from '../cli';
import { WALLE, dayMs, isoDay } from '../contenders';
import { Results } from '../results';
import type { Suite } from '../suite';

export const archive: Suite = {
  name: 'archive',
  async run(arena, full) {
    const rows = full ? 10_000_000 : 300_000;
    const results = new Results(`Peak memory of the CLI for a day of ${rows.toLocaleString('en')} rows, in MB`);
    compileCli();
    const dir = mkdtempSync(join(tmpdir(), 'walle-bench-'));
    await arena
      .with([WALLE], [0, 1], async (entries) => {
        for (const { client, url, name } of entries) {
          // Indexes take the server's time, not the client's memory.
          await client.query(
            `SELECT FROM walle_index_templates, walle_remove_index(suffix); SELECT FROM walle_create_partition('${isoDay(-1)}')`,
          );
          await loadFleet(client, { devices: 2000, rows, fromMs: dayMs(-1), untilMs: dayMs(0) });
          const flags = [isoDay(-1), '--dir', dir, '--url', url];
          results.add('archive --drop', name, await runCli('archive', ...flags, '--drop'));
          results.add('restore', name, await runCli('restore', ...flags));
          if (Number(await queryValue(client, 'SELECT count(*) FROM points')) !== rows)
            throw new Error('the restore lost rows');
        }
      })
      .finally(() => rmSync(dir, { recursive: true }));
    return [results];
  },
};
