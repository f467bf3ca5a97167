import type { Command } from 'commander';
import type { Client } from 'pg';
import { addCommand, tablesOption, withWalle, type TablesFlags } from '../context';
import { changeManaged } from '../managed-tables';
import { say } from '../output';

async function maintain(client: Client, table?: string): Promise<void> {
  const steps: string[] = [];
  client.on('notice', ({ message = '' }) => {
    steps.push(message);
    say(message);
  });
  if (table === undefined) await client.query('CALL public.walle_run_maintenance()');
  else await client.query('CALL public.walle_run_maintenance(parent => $1)', [table]);
  if (steps.length === 0) say('Nothing was due.');
}

function runMaintenance(flags: TablesFlags): Promise<void> {
  if (flags.table === undefined) return withWalle(flags, maintain);
  return changeManaged(flags, (client, { name }) => maintain(client, name));
}

export function addCommands(program: Command): void {
  addCommand(program, 'maintain', 'do all due work now, as the pg_cron jobs do', 'walle maintain')
    .option(...tablesOption('only this managed table', 'all'))
    .action(runMaintenance);
}
