import type { Command } from 'commander';
import { queryOutcomes } from '../../db/outcome';
import { inTransaction, queryColumn } from '../../db/query';
import { managedTable } from '../../db/table';
import { TABLE_OPTION, addCommand, wholeNumber, withWalle, type ConnectionOptions } from '../context';
import { formatCount, say, wrap } from '../output';

interface DistributeFlags extends ConnectionOptions {
  table?: string;
  shards?: number;
  dryRun?: boolean;
}

function runDistribute({ table, shards, dryRun, ...connection }: DistributeFlags): Promise<void> {
  return withWalle(connection, async (client) => {
    const { name } = await managedTable(client, table);
    const plan = await queryColumn<string>(client, 'SELECT description FROM walle.distribution_plan($1, $2)', [
      name,
      shards,
    ]);
    if (plan.length === 0) say(`${name} is distributed already.`);
    for (const step of plan) say(wrap(step, '- '));
    if (plan.length > 0)
      say(wrap('Writers and readers wait until all rows are copied. If anything fails, nothing changes.', '- '));
    if (dryRun) return;
    // Citus cannot copy a function in the transaction that copies rows in parallel.
    if (plan.length > 0) {
      const [done] = await inTransaction(client, () =>
        queryOutcomes(client, 'walle.distribute($1, $2)', [name, shards]),
      );
      say(`Distributed ${formatCount(done?.rowCount ?? 0)} rows over ${done?.detail ?? ''}.`);
    }
    await client.query('SELECT walle.share_conversions($1)', [name]);
  });
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'distribute',
    'shard the table by device over Citus workers',
    'walle distribute --shards 8 --dry-run',
  )
    .option('--shards <n>', 'how many (default: what the lock table bears)', wholeNumber(1, 64_000))
    .option(...TABLE_OPTION)
    .option('--dry-run', 'print the plan only')
    .action(runDistribute);
}
