// walle convert: every table is checked, and then each is converted, given its retention and split before the next
// begins, so that the next has the disk that this one frees.
import type { Client } from 'pg';
import { CONVERTIBLE, partitionedByOthers } from '../../adopt/candidates';
import { abortConversion, convert } from '../../adopt/convert';
import type { Checked, ConvertOptions } from '../../adopt/options';
import { goesFurther, type Outlook } from '../../adopt/outlook';
import { findTarget } from '../../adopt/target';
import { checkingTogether } from '../../adopt/together';
import type { CheckedConfig } from '../../config/schema';
import { withConnection } from '../../db/connect';
import { describeOutcome, type Outcome } from '../../db/outcome';
import { hasWildcard, readPattern } from '../../db/table-pattern';
import { resolveTables, tableCalled, type NamedTable } from '../../db/tables';
import { installListedTables } from '../../install/install';
import { installAndReport } from '../commands/install';
import { abortAndReport, splitOptions } from '../commands/split';
import { announceServer, connectionsFrom, withWalle } from '../context';
import { changeEach, checkAll } from '../each-table';
import { say, speakingOf, wrap } from '../output';
import { describeInAll } from '../split-view';
import { optionsFrom, type ConvertFlags } from './flags';
import { goFurther, roomFor, sayOutlook } from './further';

type Table = NamedTable & { checked?: Checked };

function connected<Result>(flags: ConvertFlags, work: (client: Client) => Promise<Result>): Promise<Result> {
  return withConnection(connectionsFrom(flags).connection, work);
}

async function tablesToConvert(client: Client, config: CheckedConfig, typed?: string[]): Promise<NamedTable[]> {
  if (typed === undefined) return tableCalled(client, (await findTarget(client, config)).name);
  const patterns = typed.filter(hasWildcard).map((text) => readPattern(text));
  for (const table of patterns.length > 0 ? await partitionedByOthers(client) : []) {
    if (patterns.some(({ matches }) => matches(table)))
      say(wrap(`${table.label} is left out, as it is partitioned already; "walle manage" takes it as it is.`));
  }
  return resolveTables(client, typed, CONVERTIBLE);
}

/** Among other tables, or after --split, one whose conversion is finished is no mistake. */
async function abortOne(table: string, options: ConvertOptions, flags: ConvertFlags, isAlone: boolean): Promise<void> {
  const { isPartitioned } = await connected(flags, (client) => findTarget(client, options.config, table));
  if (!isPartitioned || (isAlone && !flags.split)) {
    await connected(flags, (client) => abortConversion(client, { ...options, table }));
    say('The table is as it was before the conversion began.');
    return;
  }
  say('The table is converted already, and stays so; "walle revert" makes it plain again.');
  if (flags.split) await withWalle(flags, (client) => abortAndReport(client, splitOptions(table, flags.wait)));
}

/** The table that is to be the installed one comes first, as the install after another would leave no place for it. */
async function checkTogether(client: Client, tables: NamedTable[], options: ConvertOptions): Promise<Table[]> {
  const names = tables.map(({ name }) => name);
  const checked = await checkingTogether(client, options, names, (check) =>
    checkAll(tables, async (table) => ({ ...table, checked: await check(table.name) })),
  );
  return checked.sort((a, b) => Number(b.checked.isInstalledTable) - Number(a.checked.isInstalledTable));
}

function sayOutcomes(outcomes: Outcome[]): void {
  for (const outcome of outcomes.filter(({ outcome }) => !['exists', 'adopted', 'deferred'].includes(outcome)))
    say(wrap(describeOutcome(outcome), '  '));
}

/** The table is named, since a command without it may mean another. */
function nextCommands(tables: string[], { retention }: ConvertFlags): string {
  const named = tables.map((table) => `--table ${table}`).join(' ');
  const commands = [...(retention === undefined ? [`walle retention DAYS ${named}`] : []), `walle split ${named}`];
  return ['To get their disk back:', ...commands].join('\n  ');
}

/** The install follows the first conversion, so that no converted table waits for its jobs. */
function installer(flags: ConvertFlags): (config?: CheckedConfig) => Promise<void> {
  let isInstalled = false;
  return async (config) => {
    const isOfInstalledTable = config?.table !== undefined && config.points !== false;
    if (!isInstalled || isOfInstalledTable) {
      if (config === undefined) say('The maintenance that is set up already serves this table too.');
      else await speakingOf(undefined, () => installAndReport(flags, config));
      isInstalled = config !== undefined;
    } else if (config !== undefined) {
      sayOutcomes(await connected(flags, (client) => installListedTables(client, config)));
    }
  };
}

async function convertEach(tables: Table[], options: ConvertOptions, flags: ConvertFlags): Promise<void> {
  const install = installer(flags);
  const wide: string[] = [];
  const convertOne = async ({ name, checked }: Table): Promise<void> => {
    const { table, config, outcomes } = await connected(flags, (client) =>
      convert(client, { ...options, table: name, checked }),
    );
    sayOutcomes(outcomes);
    if (outcomes.length > 0 && flags.split) say('Converted.');
    else if (outcomes.length > 0) {
      wide.push(table);
      say(`Converted. The old rows are one partition.${tables.length === 1 ? ` ${nextCommands(wide, flags)}` : ''}`);
    }
    await install(config);
    await goFurther(name, flags);
  };
  // A split that has failed keeps its copies, and the next may have counted on the disk that it was to free.
  await changeEach(tables, convertOne, { shouldStop: () => flags.split === true });
  if (tables.length > 1 && wide.length > 0)
    say(`The old rows of each table are one partition. ${nextCommands(wide, flags)}`);
}

export async function runConvert(flags: ConvertFlags): Promise<void> {
  const outlooks: Outlook[] = [];
  const onOutlook = (outlook: Outlook): void => {
    outlooks.push(outlook);
    sayOutlook(outlook, flags);
  };
  const options = { ...(await optionsFrom(flags)), onOutlook };
  await announceServer(connectionsFrom(flags).connection);
  let tables: Table[] = await connected(flags, (client) => tablesToConvert(client, options.config, flags.table));
  if (flags.abort) return changeEach(tables, ({ name }) => abortOne(name, options, flags, tables.length === 1));
  if (tables.length > 1) {
    tables = await connected(flags, (client) => checkTogether(client, tables, options));
    const works = outlooks.flatMap(roomFor);
    if (flags.split && works.length > 0) say(wrap(describeInAll(works)));
  } else if (flags.dryRun) await connected(flags, (client) => convert(client, { ...options, table: tables[0]?.name }));
  if (!flags.dryRun) return convertEach(tables, options, flags);
  if (flags.retention !== undefined && !flags.split)
    say(wrap('The old rows of a table that is converted expire only as a whole. With --split, they go now.'));
  if (tables.length > 1 || goesFurther(flags)) say('This was a dry run: nothing was changed.');
}
