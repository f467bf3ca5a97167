import type { Command } from 'commander';
import { addCommand, withWalle, type ConnectionOptions } from '../context';
import { say } from '../output';

function runMaintenance(flags: ConnectionOptions): Promise<void> {
  return withWalle(flags, async (client) => {
    const steps: string[] = [];
    client.on('notice', ({ message = '' }) => {
      steps.push(message);
      say(message);
    });
    await client.query('CALL public.walle_run_maintenance()');
    if (steps.length === 0) say('Nothing was due.');
  });
}

export function addCommands(program: Command): void {
  addCommand(program, 'maintain', 'do all due work now, as the pg_cron jobs do', 'walle maintain').action(
    runMaintenance,
  );
}
