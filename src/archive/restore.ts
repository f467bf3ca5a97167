import { from as copyFrom } from 'pg-copy-streams';
import { parseDay } from '../day';
import { queryOutcomes } from '../db/outcome';
import { inTransaction, queryValue } from '../db/query';
import { quoteName } from '../db/quote';
import { WalleError, errorCode, errorMessage } from '../errors';
import { currentNames, type RenamedColumns } from './columns';
import { judge, mayOverlap, provenanceOf, type Standing, type Verdict } from './counting';
import { readVerified, stemOf, verify } from './files';
import {
  archiveIdsOf,
  chooseParts,
  describeOrigins,
  homeOf,
  originOf,
  readParts,
  type CheckedPart,
  type Home,
} from './origins';
import { partsOfOtherDays } from './other-days';
import { multirangeText, rangeText, within } from './ranges';
import {
  AbsentDayError,
  EXACT_VALUES,
  hangingUpOnFailure,
  withTransfer,
  type Transfer,
  type TransferOptions,
} from './session';

export interface RestoreOptions extends TransferOptions {
  /** Restore even where a publication or a slot would send the rows to subscribers. */
  publish?: boolean;
  /** Whose archives to restore, as an error or `foreignFiles` names them; the table's own unless stated. */
  from?: string[];
  renamedColumns?: RenamedColumns;
  /** Restore even where a column's new type could round its values. */
  allowRounding?: boolean;
}

export interface Restored {
  files: string[];
  /** Earlier archives, which were left out since later ones replace them. */
  replacedFiles: string[];
  /** For a wide table in one file: the days that were archived again since, and are to be restored by themselves. */
  otherDays: string[];
  /** Archives from another database or table of the same name, which were left out. */
  foreignFiles: { file: string; from: string }[];
  /** Without those that later archives replace. */
  rowsInFiles: number;
  /** The rest were in the table already. */
  rowsRestored: number;
}

interface Selection {
  chosen: CheckedPart[];
  /** Those of them that count for any time. */
  counting: Standing[];
}

interface Seed extends Standing {
  rows: number;
  relation: string;
  columns: string[];
}

interface Column {
  name: string;
  type?: string;
}

const INVALID_BYTES = '22021';

/** The columns that are not left out, by their present names. A type is given only if it has to fit. */
function columnsToLoad({ manifest }: CheckedPart, names: (string | null)[], options: RestoreOptions): Column[] {
  return manifest.columns.flatMap(({ type }, at) =>
    names[at] ? [{ name: names[at], type: options.allowRounding ? undefined : type }] : [],
  );
}

/** Copies a file's rows into a work table, but for the time that is replaced. */
async function stage(transfer: Transfer, home: Home, standing: Standing, options: RestoreOptions): Promise<Seed> {
  const { part, replaced } = standing;
  const { client, table } = transfer;
  const { data, manifest } = part;
  const names = currentNames(home, part, options.renamedColumns ?? {});
  const kept = columnsToLoad(part, names, options);
  const inFile = names.map((name, at) => name ?? `walle_left_out_${at}`);
  const relation = await queryValue<string>(client, 'SELECT walle.new_seed($1, $2, $3)::text', [
    table.name,
    JSON.stringify(kept),
    inFile.filter((_, at) => names[at] === null),
  ]);
  const list = inFile.map((name) => quoteName(name)).join(', ');
  // A domain's check is the user's code.
  await client.query(`SELECT set_config('search_path', walle.user_path(), true)`);
  // Declared as SQL_ASCII, a file's bytes would enter a UTF-8 database unchecked.
  const encoding = manifest.encoding === home.encoding ? home.encoding : 'UTF8';
  const copy = client.query(
    copyFrom(`COPY ${relation} (${list}) FROM STDIN (FORMAT csv, HEADER, ENCODING '${encoding}')`),
  );
  await hangingUpOnFailure(client, readVerified(data, manifest, copy, 'loading', transfer)).catch((error: unknown) => {
    if (errorCode(error) !== INVALID_BYTES || manifest.encoding !== 'SQL_ASCII') throw error;
    throw new WalleError(
      `${data} is from a SQL_ASCII database, and needs one to be restored into (${errorMessage(error)})`,
    );
  });
  if (copy.rowCount !== manifest.rows) {
    throw new WalleError(
      `${data} has ${copy.rowCount} rows, but its manifest says ${manifest.rows}; nothing was changed`,
    );
  }
  const trim = 'SELECT walle.trim_seed($1, $2, $3)::float8';
  const leftOut =
    replaced.length > 0 ? await queryValue<number>(client, trim, [table.name, relation, multirangeText(replaced)]) : 0;
  return { ...standing, relation, columns: kept.map(({ name }) => name), rows: manifest.rows - leftOut };
}

/** The fields of a walle.seed. */
function seedRecord(seed: Seed, earlier: Seed[], { counting, chosen }: Selection): object {
  const { part, relation, columns, rows, bounds, counts } = seed;
  return {
    relation,
    columns,
    row_count: rows,
    archive_id: archiveIdsOf(part)[0],
    provenance: provenanceOf(part).flatMap((each) =>
      within(each, counts).map((range) => ({
        source_id: each.sourceId,
        bounds: rangeText(range),
        as_of: each.asOf ?? part.manifest.archivedAt,
      })),
    ),
    bounds: bounds && rangeText(bounds),
    span: multirangeText(counts),
    apart_from: earlier.flatMap((other) => (mayOverlap(seed, other, chosen) ? [] : [other.relation])),
    overlaps_another: counting.some((other) => other.part !== part && mayOverlap(seed, other, chosen)),
  };
}

/** The rows went in by the names that the columns had at the start. Since then, their locks have kept the names still. */
async function requireSameNames(transfer: Transfer, home: Home): Promise<void> {
  const { columnsByNumber: now } = await homeOf(transfer);
  if (Object.entries(home.columnsByNumber).some(([number, name]) => now[Number(number)] !== name))
    throw new WalleError(`${transfer.table.name} was altered meanwhile, so nothing was changed; try again`);
}

async function load(
  transfer: Transfer,
  home: Home,
  day: string,
  selection: Selection,
  options: RestoreOptions,
): Promise<Pick<Restored, 'rowsInFiles' | 'rowsRestored'>> {
  const { client, table } = transfer;
  await client.query(EXACT_VALUES);
  const seeds: Seed[] = [];
  for (const standing of selection.counting) seeds.push(await stage(transfer, home, standing, options));
  const outcomes = await queryOutcomes(
    client,
    'walle.finish_restore($1, $2, ARRAY(SELECT s FROM jsonb_populate_recordset(NULL::walle.seed, $3) AS s), $4)',
    [
      table.name,
      day,
      JSON.stringify(seeds.map((seed, at) => seedRecord(seed, seeds.slice(0, at), selection))),
      options.publish ?? false,
    ],
  );
  await requireSameNames(transfer, home);
  await client.query('SELECT walle.record_archives($1, $2)', [
    table.name,
    seeds.flatMap(({ part }) => archiveIdsOf(part)),
  ]);
  return { rowsInFiles: seeds.reduce((sum, { rows }) => sum + rows, 0), rowsRestored: outcomes.at(-1)?.rowCount ?? 0 };
}

/** As a command takes it. */
export function dayRange(days: string[]): string {
  return [...new Set([days[0], days.at(-1)])].join('..');
}

/** Finds the files that count for a day, and verifies them. */
async function selectFiles(
  transfer: Transfer,
  home: Home,
  day: string,
  options: RestoreOptions,
): Promise<Selection & Verdict & { foreign: CheckedPart[] }> {
  const { parts: all, unreadable } = await readParts(transfer.dir, day);
  const chosen = chooseParts(home, all, options.from ?? []);
  const stems = [stemOf(transfer.table, day), ...chosen.map(({ stem }) => stem)];
  const damaged = unreadable.find(({ stem }) => chosen.length === 0 || stems.includes(stem));
  if (damaged) throw damaged.error;
  if (chosen.length === 0) {
    const others = all.length > 0 ? `; it has these of other tables:${describeOrigins(all)}` : '';
    throw new AbsentDayError(`${transfer.dir} has no archive of ${day} for ${transfer.table.name}${others}`);
  }
  const verdict = judge(chosen, await partsOfOtherDays(transfer, home, day, chosen));
  if (verdict.counting.length === 0)
    throw new AbsentDayError(`later archives replace that of ${day}; restore the days ${dayRange(verdict.otherDays)}`);
  for (const { part } of verdict.counting) await verify(part.data, part.manifest, transfer);
  return { ...verdict, chosen, foreign: all.filter((part) => !chosen.includes(part) && stems.includes(part.stem)) };
}

/** Makes the checks that need no row in the database. */
export async function checkRestore(transfer: Transfer, day: string, options: RestoreOptions): Promise<void> {
  const { client, table } = transfer;
  const home = await homeOf(transfer);
  for (const { part, bounds } of (await selectFiles(transfer, home, day, options)).counting) {
    const columns = columnsToLoad(part, currentNames(home, part, options.renamedColumns ?? {}), options);
    const values = [table.name, day, JSON.stringify(columns), bounds && rangeText(bounds)];
    await client.query('SELECT walle.require_file_fits($1, $2, $3, $4)', values);
  }
}

/** Brings an archived day back, in one transaction, and holds it against retention until it is released. */
export async function restoreDay(dayText: string, options: RestoreOptions): Promise<Restored> {
  const day = parseDay(dayText);
  return withTransfer(options, async (transfer) => {
    const home = await homeOf(transfer);
    const selection = await selectFiles(transfer, home, day, options);
    return {
      files: selection.counting.map(({ part }) => part.data),
      replacedFiles: selection.replaced.map(({ data }) => data),
      otherDays: selection.otherDays,
      foreignFiles: selection.foreign.map((part) => ({ file: part.data, from: originOf(part) })),
      ...(await inTransaction(transfer.client, () => load(transfer, home, day, selection, options))),
    };
  });
}
