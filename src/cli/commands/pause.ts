import { InvalidArgumentError, type Command } from 'commander';
import type { Client } from 'pg';
import { change } from '../change';
import { addCommand, tablesOption, withWalle, type TablesFlags } from '../context';
import { changeManaged } from '../managed-tables';
import { say } from '../output';

const SOME_TABLES = tablesOption('only this managed table', 'all');

/** PostgreSQL reads the interval. It would take a bare 30 as seconds, which nobody means. */
function withUnit(text: string): string {
  if (/\d\s*[a-z]/i.test(text)) return text;
  throw new InvalidArgumentError('Give a number and a unit, such as 30m, 2h or "1 day".');
}

/** Arguments that are left out keep their SQL defaults. */
function run(routine: string, flags: TablesFlags, duration?: string): Promise<void> {
  const call = async (client: Client, table: string | null): Promise<void> => {
    if (duration === undefined) await change(client, `public.${routine}(parent => $1)`, [table], say);
    else await change(client, `public.${routine}(parent => $1, duration => $2)`, [table, duration], say);
  };
  if (flags.table === undefined) return withWalle(flags, (client) => call(client, null));
  return changeManaged(flags, (client, { name }) => call(client, name));
}

export function addCommands(program: Command): void {
  addCommand(program, 'pause', 'keep maintenance from changing anything for a while', 'walle pause 30m')
    .argument('[duration]', 'such as 30m, 2h or "1 day" (default: 4 hours)', withUnit)
    .option(...SOME_TABLES)
    .action((duration: string | undefined, flags: TablesFlags) => run('walle_pause', flags, duration));
  addCommand(program, 'resume', 'end a pause early', 'walle resume')
    .option(...SOME_TABLES)
    .action((flags: TablesFlags) => run('walle_resume', flags));
}
