import { Option, type Command } from 'commander';
import type { Client } from 'pg';
import {
  abortRevert,
  previewRevert,
  revert,
  standingOf,
  type RevertOptions,
  type RevertPreview,
} from '../../adopt/revert';
import { queryValue, type Database } from '../../db/query';
import { isWithoutPoints } from '../../db/table';
import {
  listLabels,
  managedTables,
  resolveTables,
  tablesWhere,
  type NamedTable,
  type TableKind,
} from '../../db/tables';
import { WalleError } from '../../errors';
import { addCommand, tablesOption, wholeNumber, withWalle, type TablesFlags } from '../context';
import { changeEach, checkAll } from '../each-table';
import { formatAmount, formatBytes, formatCount, say, sumOf, wrap } from '../output';
import { progressBar } from '../progress-bar';

interface RevertFlags extends TablesFlags {
  primaryKey?: string[];
  dryRun?: boolean;
  abort?: boolean;
  wait: number;
}

const UNFINISHED = `c.oid IN (SELECT parent FROM public.walle_operations WHERE operation = 'revert')`;
const MANAGED = 'c.oid IN (SELECT parent FROM public.walle_policies)';
/** For as long as the log remembers. */
const REVERTED = `c.relkind = 'r' AND format('%I.%I', n.nspname, c.relname)
                  IN (SELECT table_name FROM public.walle_events WHERE outcome = 'reverted')`;

/** Tables that are plain again count too, so that the same command passes when it is run again. */
const REVERTIBLE: TableKind = {
  noun: 'managed table',
  list: (db) => tablesWhere(db, `${MANAGED} OR ${UNFINISHED} OR ${REVERTED}`),
  async find(db, name) {
    const [table] = await tablesWhere(db, 'c.oid = to_regclass($1)', [name]);
    if (table === undefined) throw new WalleError(`there is no table ${JSON.stringify(name)}`);
    return table.name;
  },
};

/** Where none is named, a revert that has got past its swap comes before the table that is now the only one. */
async function tablesToRevert(db: Database, typed?: string[]): Promise<NamedTable[]> {
  if (typed !== undefined) return resolveTables(db, typed, REVERTIBLE);
  const swapped = await tablesWhere(db, `${UNFINISHED} AND NOT ${MANAGED}`);
  if (swapped.length > 0) return swapped;
  const reverted = await tablesWhere(db, REVERTED);
  if (reverted.length === 0 || !(await isWithoutPoints(db))) return managedTables(db);
  if (!(await queryValue<boolean>(db, 'SELECT EXISTS (SELECT FROM public.walle_policies)'))) return reverted;
  // The command may be a repeat of the one that reverted those, and must not go on to another table.
  throw new WalleError(`${listLabels(reverted)} is plain already; to revert another table, name it with --table`);
}

function revertOptions({ name }: NamedTable, { primaryKey, wait }: RevertFlags): RevertOptions {
  const onPhase = (phase: string): void =>
    say(phase === 'starting again' ? 'The table has changed; starting again.' : `Now ${phase}.`);
  return { table: name, primaryKey, waitSeconds: wait, progress: progressBar(), onPhase };
}

function sayPreview({ label }: NamedTable, preview: RevertPreview): void {
  const { liveRows, detachedRows, packedRows, primaryKey, indexes } = preview;
  const lines = [
    `${label} becomes a plain table with about ${formatAmount(liveRows + detachedRows + packedRows, 'row')}` +
      (detachedRows + packedRows > 0
        ? `, of which ${formatCount(detachedRows)} are detached and ${formatCount(packedRows)} packed.`
        : '.'),
    primaryKey === null ? 'It has no primary key.' : `Its primary key is (${primaryKey}).`,
    indexes.length > 0 && `Its indexes are: ${indexes.join(', ')}.`,
    ...preview.notes,
    `It needs about ${formatBytes(preview.neededBytes)} of free disk, besides WAL. ` +
      `At the end, the old tables free ${formatBytes(preview.freedBytes)}.`,
  ];
  for (const line of lines) if (line) say(wrap(line));
}

async function check(client: Client, table: NamedTable, flags: RevertFlags): Promise<RevertPreview | undefined> {
  const standing = await standingOf(client, table.name);
  if (standing !== 'managed') {
    const rest = standing === 'plain' ? 'there is nothing to revert' : 'only its clearing up is left';
    if (flags.dryRun) say(`${table.label} is a plain table, so ${rest}.`);
    return undefined;
  }
  const preview = await previewRevert(client, revertOptions(table, flags));
  sayPreview(table, preview);
  return preview;
}

async function checkEach(tables: NamedTable[], flags: RevertFlags): Promise<void> {
  const found = await withWalle(flags, (client) => checkAll(tables, (table) => check(client, table, flags)));
  const previews = found.filter((preview) => preview !== undefined);
  if (previews.length < 2) return;
  const needed = sumOf(previews.map(({ neededBytes }) => neededBytes));
  say(wrap(`In all, they need at most ${formatBytes(needed)}. Each frees its old tables before the next begins.`));
}

async function revertOne(client: Client, table: NamedTable, flags: RevertFlags, isChecked: boolean): Promise<void> {
  const onChecked = isChecked ? undefined : (preview: RevertPreview): void => sayPreview(table, preview);
  const outcome = (await revert(client, revertOptions(table, flags), onChecked))
    ? 'and is no longer managed. If a config file names it, take it out there'
    : 'so there is nothing to revert';
  say(wrap(`${table.label} is a plain table, ${outcome}.`));
}

async function abortOne(client: Client, table: NamedTable, flags: RevertFlags): Promise<void> {
  say((await abortRevert(client, revertOptions(table, flags))) ? 'The copy is removed.' : 'No revert is under way.');
}

async function runRevert(flags: RevertFlags): Promise<void> {
  const tables = await withWalle(flags, (client) => tablesToRevert(client, flags.table));
  if (flags.abort) return changeEach(tables, (table) => withWalle(flags, (client) => abortOne(client, table, flags)));
  const checksFirst = flags.dryRun === true || tables.length > 1;
  if (checksFirst) await checkEach(tables, flags);
  if (flags.dryRun) {
    say('This was a dry run: nothing was changed.');
    return;
  }
  await changeEach(
    tables,
    (table) => withWalle(flags, (client) => revertOne(client, table, flags, checksFirst)),
    // A revert that has failed keeps its copy, and the next may have counted on that disk.
    { shouldStop: () => true },
  );
}

/** A comma in double quotes is part of a name. */
function columnsIn(list: string): string[] {
  return list.split(/,(?=(?:[^"]*"[^"]*")*[^"]*$)/).map((column) => column.trim());
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'revert',
    'turn a managed table into a plain one with all its rows, online',
    'walle revert --table positions --dry-run',
  )
    .option('--primary-key <columns>', 'such as a,b (default: the key that it had, or else has)', columnsIn)
    .option('--dry-run', 'check, and say how much disk it needs')
    .addOption(new Option('--abort', 'remove the copy of an unfinished revert').conflicts(['dryRun', 'primaryKey']))
    .option('--wait <seconds>', 'how long a step may give way to others', wholeNumber(1, 86_400), 60)
    .option(...tablesOption())
    .action(runRevert);
}
