// Checks the conversions of several tables before any of them begins.
import type { Client } from 'pg';
import { BEGIN } from '../db/query';
import { claimForTransaction } from '../online/claim';
import { mentionPooler, sayWhatIsToDo } from './convert';
import { ensureEngine, upgradeFirstIfWritersWouldWait } from './engine';
import { optionsFor, type Checked, type ConvertOptions } from './options';
import { checkTable } from './plan';
import { findTarget } from './target';

/**
 * `work` is given what checks one table. All of it is one transaction that is rolled back, so the engine is installed
 * for it once, and a refusal leaves nothing. Each table's locks end with its check.
 */
export async function checkingTogether<Result>(
  client: Client,
  asked: ConvertOptions,
  tables: string[],
  work: (check: (table: string) => Promise<Checked>) => Promise<Result>,
): Promise<Result> {
  // Names are read on the user's search path, which the engine's install replaces.
  const checks = new Map<string, () => Promise<Checked>>();
  for (const table of tables) {
    const target = await findTarget(client, asked.config, table);
    const options = await optionsFor(client, asked, target);
    checks.set(table, async () => {
      await claimForTransaction(client, target.name, 'convert');
      const plan = await checkTable(client, target, options);
      if (options.dryRun) sayWhatIsToDo(plan, options);
      return { at: Date.now(), job: plan.work?.job, isInstalledTable: plan.work?.installedWith !== undefined };
    });
  }
  if (asked.dryRun) await mentionPooler(client, asked);
  await upgradeFirstIfWritersWouldWait(client, asked);
  await client.query(BEGIN);
  try {
    await ensureEngine(client, asked);
    await client.query('SAVEPOINT untouched');
    return await work((table) =>
      (checks.get(table) as () => Promise<Checked>)().finally(() => client.query('ROLLBACK TO untouched')),
    );
  } finally {
    await client.query('ROLLBACK').catch(() => undefined);
  }
}
