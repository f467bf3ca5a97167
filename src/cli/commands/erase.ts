import type { Command } from 'commander';
import { managedTable } from '../../db/table';
import { change } from '../change';
import { TABLE_OPTION, addCommand, withWalle, type TableFlags } from '../context';
import { say } from '../output';

export function addCommands(program: Command): void {
  addCommand(
    program,
    'erase',
    'delete a device’s live, stray, detached and packed rows; archive files are not touched',
    'walle erase 352093080000007',
  )
    .argument('<device>', 'a value of the table’s device column')
    .option(...TABLE_OPTION)
    .action((device: string, flags: TableFlags) =>
      withWalle(flags, async (client) => {
        const { name } = await managedTable(client, flags.table);
        await change(client, 'public.walle_erase_device($1::text, $2)', [device, name], say);
      }),
    );
}
