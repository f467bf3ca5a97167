// Runs a command on several tables: all are checked, and then each is changed. With one table, nothing is added to
// what the command says or throws.
import { listLabels, type NamedTable } from '../db/tables';
import { WalleError } from '../errors';
import { complain, describeError, formatAmount, speakingOf } from './output';

type Labelled = Pick<NamedTable, 'label'>;

/** Returns what `check` found for each, in their order. If it throws for any, that is reported for all of them. */
export async function checkAll<Table extends Labelled, Found>(
  tables: Table[],
  check: (table: Table) => Promise<Found>,
): Promise<Found[]> {
  if (tables.length === 1) return [await check(tables[0] as Table)];
  const found: Found[] = [];
  const problems = new Map<Table, string>();
  for (const table of tables) {
    try {
      found.push(await speakingOf(table.label, () => check(table)));
    } catch (error) {
      problems.set(table, describeError(error));
    }
  }
  if (problems.size === 0) return found;
  for (const [{ label }, problem] of problems) complain(`${label}: ${problem}`);
  throw new WalleError(
    `no table was changed, because ${problems.size} of ${formatAmount(tables.length, 'table')} did not pass ` +
      `the checks: ${listLabels([...problems.keys()])}`,
  );
}

export interface EachOptions {
  /** Asked after a failure. By default the other tables are still tried. */
  shouldStop?: () => boolean;
}

/** `change` fails by throwing, or by returning false once it has said why. */
export async function changeEach<Table extends Labelled>(
  tables: Table[],
  change: (table: Table) => Promise<unknown>,
  { shouldStop }: EachOptions = {},
): Promise<void> {
  if (tables.length === 1) {
    await change(tables[0] as Table);
    return;
  }
  const done: Table[] = [];
  for (const table of tables) {
    const result = await speakingOf(table.label, () => change(table)).catch((error: unknown) => {
      complain(`${table.label}: ${describeError(error)}`);
      return false;
    });
    if (result !== false) done.push(table);
    else if (shouldStop?.()) break;
  }
  const undone = tables.filter((table) => !done.includes(table));
  if (undone.length === 0) return;
  throw new WalleError(
    `not done: ${listLabels(undone)}. Done: ${listLabels(done) || 'none'}. The same command can be run again.`,
  );
}
