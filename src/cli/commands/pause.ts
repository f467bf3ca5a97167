import { InvalidArgumentError, type Command } from 'commander';
import { managedTable } from '../../db/table';
import { change } from '../change';
import { addCommand, withWalle, type TableFlags } from '../context';
import { say } from '../output';

const ONE_TABLE = ['--table <name>', 'only this managed table (default: all)'] as const;

/** PostgreSQL reads the interval. It would take a bare 30 as seconds, which nobody means. */
function withUnit(text: string): string {
  if (/\d\s*[a-z]/i.test(text)) return text;
  throw new InvalidArgumentError('Give a number and a unit, such as 30m, 2h or "1 day".');
}

/** Arguments that are left out keep their SQL defaults. */
function run(routine: string, flags: TableFlags, duration?: string): Promise<void> {
  return withWalle(flags, async (client) => {
    const table = flags.table === undefined ? null : (await managedTable(client, flags.table)).name;
    if (duration === undefined) await change(client, `public.${routine}(parent => $1)`, [table], say);
    else await change(client, `public.${routine}(parent => $1, duration => $2)`, [table, duration], say);
  });
}

export function addCommands(program: Command): void {
  addCommand(program, 'pause', 'keep maintenance from changing anything for a while', 'walle pause 30m')
    .argument('[duration]', 'such as 30m, 2h or "1 day" (default: 4 hours)', withUnit)
    .option(...ONE_TABLE)
    .action((duration: string | undefined, flags: TableFlags) => run('walle_pause', flags, duration));
  addCommand(program, 'resume', 'end a pause early', 'walle resume')
    .option(...ONE_TABLE)
    .action((flags: TableFlags) => run('walle_resume', flags));
}
