import type { Command } from 'commander';
import type { Client } from 'pg';
import { queryOutcomes, type Outcome } from '../../db/outcome';
import { inTransaction } from '../../db/query';
import { managedTables, type NamedTable } from '../../db/tables';
import { ALL_WARNINGS, hearingWarnings } from '../../db/warnings';
import { WalleError } from '../../errors';
import { addCommand, announceServer, connectionsFrom, tablesOption, withWalle, type TablesFlags } from '../context';
import { changeEach, checkAll } from '../each-table';
import { say, warn, wrap } from '../output';
import { formatParting } from '../parting-view';

interface UnmanageFlags extends TablesFlags {
  dryRun?: boolean;
}

function unmanage(client: Client, { name }: NamedTable, isTrial = false): Promise<Outcome[]> {
  const call = isTrial ? 'walle.preview_unmanage(walle.from_caller($1))' : 'public.walle_unmanage($1)';
  return inTransaction(client, () => queryOutcomes(client, call, [name]));
}

async function unmanageAndReport(client: Client, table: NamedTable, { dryRun }: UnmanageFlags): Promise<void> {
  const [, ...notes] = await hearingWarnings(client, warn, () => unmanage(client, table, dryRun), ALL_WARNINGS);
  say(wrap(`${table.label}: ${dryRun ? 'would no longer be' : 'no longer'} managed; no row is deleted.`));
  say(formatParting(notes));
}

async function runUnmanage(names: string[], flags: UnmanageFlags): Promise<void> {
  const typed = [...names, ...(flags.table ?? [])];
  if (typed.length === 0) throw new WalleError('name the table to stop managing: walle unmanage TABLE');
  await announceServer(connectionsFrom(flags).connection);
  await withWalle(flags, async (client) => {
    const tables = await managedTables(client, typed);
    if (tables.length > 1) await checkAll(tables, (table) => unmanage(client, table, true));
    await changeEach(tables, (table) => unmanageAndReport(client, table, flags));
  });
  say(flags.dryRun ? 'This was a dry run: nothing was changed.' : '"walle manage TABLE" takes a table up again.');
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'unmanage',
    'stop maintaining a table; it stays partitioned, and keeps every row',
    'walle unmanage history --dry-run',
  )
    .argument('[tables...]', 'managed tables, or patterns with * and ?')
    .option(...tablesOption('the same', 'none'))
    .option('--dry-run', 'say what would become of the table, and change nothing')
    .action(runUnmanage);
}
