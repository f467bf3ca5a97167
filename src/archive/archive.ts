import { mkdir, rm } from 'node:fs/promises';
import { parseDay } from '../day';
import { BEGIN, inTransaction, queryValue } from '../db/query';
import { WalleError, errorCode, errorMessage } from '../errors';
import { temporaryPath, verify } from './files';
import { archiveIdsOf, homeOf, type Home, type PartWithOrigin } from './origins';
import type { ManifestWithOrigin, Manifest } from './manifest';
import { AbsentDayError, EXACT_VALUES, withTransfer, type Transfer, type TransferOptions } from './session';
import { SOURCE, contentsOf, findSources, sourceValues, type Source } from './source';
import { keepAsPart, writeContents, type Description } from './write';

export interface ArchiveOptions extends TransferOptions {
  /** Drop each table once its file is on disk and read back, unless a row changed meanwhile. */
  drop?: boolean;
  /**
   * The days that are being archived, if this is one of several. A partition of a week or a month is dropped with its
   * last day, and only if they include all of it.
   */
  range?: [first: string, last: string];
  /** Called as each table is done, so that a later failure does not hide it. */
  onArchived?: (archived: Archived) => void;
  /** Called before a day is written, if dropping it will discard values that its file lacks. */
  onWarning?: (message: string) => void;
}

export interface Archived {
  file: string;
  manifest: Manifest;
  /** The rows were a packed day, which shares its table with others. */
  packed: boolean;
  dropped: boolean;
}

/** The file and the fingerprint come from one snapshot, taken after the lock. */
function exportSource(
  transfer: Transfer,
  home: Home,
  source: Source,
  path: string,
  withFingerprint: boolean,
): Promise<{ description: Description; fingerprint?: string }> {
  const { client, table } = transfer;
  const lock = `LOCK TABLE ${source.relation} IN ACCESS SHARE MODE`;
  const work = async (): Promise<{ description: Description; fingerprint?: string }> => {
    const contents = await contentsOf(transfer, source);
    // Planning the query may inline the user's functions, which look for each other on the user's path.
    await client.query('SELECT walle.begin_work($1)', [table.name]);
    await client.query(`SELECT set_config('search_path', walle.user_path(), true)`);
    const fingerprint = withFingerprint
      ? await queryValue<string>(
          client,
          `SELECT walle.source_fingerprint($1, ${SOURCE}, false)`,
          sourceValues(transfer, source),
        )
      : undefined;
    return { description: await writeContents(transfer, home, source, contents, path), fingerprint };
  };
  return inTransaction(client, work, 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY', EXACT_VALUES, lock);
}

function call({ client, table }: Transfer, sql: string, ...values: unknown[]): Promise<unknown> {
  return inTransaction(client, () => client.query(`SELECT ${sql}`, [table.name, ...values]), BEGIN, EXACT_VALUES);
}

function callOn(transfer: Transfer, routine: string, source: Source): Promise<unknown> {
  return call(transfer, `walle.${routine}($1, ${SOURCE})`, ...sourceValues(transfer, source).slice(1));
}

async function record(transfer: Transfer, source: Source, part: PartWithOrigin): Promise<void> {
  const { rows, origin } = part.manifest;
  await call(transfer, 'walle.record_archives($1, $2)', archiveIdsOf(part));
  if (rows > 0 && source.bounds !== null)
    await call(
      transfer,
      `walle.record_span($1, ${SOURCE}, $5)`,
      ...sourceValues(transfer, source).slice(1),
      origin.archiveId,
    );
}

export interface Written extends Omit<Archived, 'dropped'> {
  manifest: ManifestWithOrigin;
  source: Source;
  /** False if an earlier file holds the same. */
  isNew: boolean;
  fingerprint?: string;
}

export async function writeSource(transfer: Transfer, source: Source, withFingerprint: boolean): Promise<Written> {
  const home = await homeOf(transfer);
  if (home.isWritable) await call(transfer, 'walle.identify_source($1, $2)', source.relation);
  const written = temporaryPath(transfer.dir);
  try {
    await mkdir(transfer.dir, { recursive: true });
    const { description, fingerprint } = await exportSource(transfer, home, source, written, withFingerprint);
    await verify(written, description, transfer);
    const part = await keepAsPart(transfer, home, written, description);
    if (home.isWritable) await record(transfer, source, part);
    const { data: file, manifest } = part;
    return {
      file,
      manifest,
      packed: source.isPacked,
      source,
      fingerprint,
      isNew: manifest.archivedAt === description.archivedAt,
    };
  } catch (error) {
    const isFileError = error instanceof Error && 'syscall' in error && !/^(ECONN|EPIPE)/.test(errorCode(error) ?? '');
    throw isFileError
      ? new WalleError(`cannot write to ${transfer.dir} (${errorMessage(error)}); ${source.relation} is untouched`)
      : error;
  } finally {
    await rm(written, { force: true }).catch(() => undefined);
  }
}

/** What goes with these sources of one day; nothing if they stay until a later day of the range. */
async function toDrop(
  transfer: Transfer,
  sources: Source[],
  day: string | null,
  options: ArchiveOptions,
): Promise<Source[]> {
  if (!options.drop) return [];
  if (day === null) return sources;
  const { range = [day, day] } = options;
  const { wholeDays, unit, relation, isEdge } = sources[0] as Source;
  if (wholeDays === null) return sources;
  const [first = day, last = day] = [wholeDays[0], wholeDays.at(-1)];
  const isInRange = range[0] <= first && range[1] >= last;
  // A range that takes in a week has to name the days that it shares with its neighbours.
  if (!isInRange && isEdge && range[0] !== range[1]) return [];
  if (!isInRange)
    throw new WalleError(
      `${relation} has other days too, so it was left alone; archive ${first}..${last}, or leave out --drop`,
    );
  const all: Source[] = [];
  for (const each of day === last ? wholeDays : []) all.push(...(await findSources(transfer, each)));
  return all.filter((source) => source.unit === unit);
}

/** A packed day is written with the table's present columns, and its drop takes the values of any others along. */
async function warnOfDiscard(transfer: Transfer, source: Source, { onWarning }: ArchiveOptions): Promise<void> {
  const sql = `SELECT walle.discard_warning($1, ${SOURCE})`;
  const warning = await queryValue<string | null>(transfer.client, sql, sourceValues(transfer, source));
  if (warning !== null) onWarning?.(`${source.day}: ${warning}`);
}

export async function requireDroppable(transfer: Transfer, leaving: Source[]): Promise<void> {
  for (const source of new Map(leaving.map((each) => [each.relation, each])).values())
    await callOn(transfer, 'require_droppable', source);
}

export async function prepareDrop(transfer: Transfer, leaving: Source[], options: ArchiveOptions): Promise<void> {
  await requireDroppable(transfer, leaving);
  for (const source of leaving.filter(({ isPacked }) => isPacked)) await warnOfDiscard(transfer, source, options);
}

/** Each trial of a table's days may scan all of it, and needs room for those days. So there are a few, not one or all. */
const TRIALS_OF_A_TABLE = 4;

function trials(sources: Source[]): Source[][] {
  const size = sources[0]?.wholeDays ? Math.ceil(sources.length / TRIALS_OF_A_TABLE) : 1;
  return sources.flatMap((_, at) => (at % size === 0 ? [sources.slice(at, at + size)] : []));
}

async function requireRestorable(transfer: Transfer, sources: Source[]): Promise<void> {
  const values = sourceValues(transfer, sources[0] as Source).slice(1);
  await call(transfer, `walle.require_restorable($1, ${SOURCE}, $5)`, ...values, sources.at(-1)?.day);
}

export async function dropWritten(transfer: Transfer, written: Written[], olderThan?: number): Promise<void> {
  for (const sources of trials(written.map(({ source }) => source))) await requireRestorable(transfer, sources);
  const entries = written.map(({ source, manifest: { sourceId, origin, rows }, fingerprint }) => {
    return { ...source, place: undefined, sourceId, fingerprint, rows, archiveId: origin.archiveId };
  });
  await call(transfer, 'walle.drop_archived($1, $2, $3)', JSON.stringify(entries), olderThan);
}

export function announce(written: Written[], dropped: boolean, { onArchived }: ArchiveOptions): Archived[] {
  const all = written.map(({ file, manifest, packed }) => ({ file, manifest, packed, dropped }));
  for (const archived of all) onArchived?.(archived);
  return all;
}

/** Writes each source, and then drops all of them or none. */
async function archiveUnit(
  transfer: Transfer,
  unit: Source[],
  day: string | null,
  options: ArchiveOptions,
): Promise<Archived[]> {
  const leaving = await toDrop(transfer, unit, day, options);
  const drop = leaving.length > 0;
  await prepareDrop(transfer, leaving, options);
  const written: Written[] = [];
  try {
    for (const source of drop ? leaving : unit) written.push(await writeSource(transfer, source, drop));
    if (drop) await dropWritten(transfer, written);
  } catch (error) {
    announce(written, false, options);
    throw error;
  }
  return announce(written, drop, options);
}

export function inUnits<Each extends Source>(sources: Each[]): Each[][] {
  return [...new Set(sources.map(({ unit }) => unit))].map((name) => sources.filter(({ unit }) => unit === name));
}

/** A unit that fails costs no other. Each has a connection of its own, since a failed COPY ends one. */
export async function forEachUnit<Each extends Source>(
  sources: Each[],
  options: TransferOptions,
  work: (transfer: Transfer, unit: Each[]) => Promise<Archived[]>,
): Promise<Archived[]> {
  const units = inUnits(sources);
  const archived: Archived[] = [];
  const failures: string[] = [];
  for (const unit of units) {
    try {
      archived.push(...(await withTransfer(options, (transfer) => work(transfer, unit))));
    } catch (error) {
      if (units.length === 1 || options.signal?.aborted) throw error;
      failures.push(`${unit[0]?.relation ?? ''}: ${errorMessage(error)}`);
    }
  }
  if (failures.length > 0)
    throw new WalleError([`${failures.length} of ${units.length} tables failed:`, ...failures].join('\n  '));
  return archived;
}

async function requireSources(transfer: Transfer, day: string | null): Promise<Source[]> {
  const found = await findSources(transfer, day);
  if (day !== null && found.length === 0) await refuseDay(transfer, day);
  return found;
}

/** Makes the checks that read no rows, and writes nothing. With `day` null, it is about all that is detached. */
export async function checkArchive(transfer: Transfer, day: string | null, options: ArchiveOptions): Promise<void> {
  for (const unit of inUnits(await requireSources(transfer, day)))
    await requireDroppable(transfer, await toDrop(transfer, unit, day, options));
}

async function archive(day: string | null, options: ArchiveOptions): Promise<Archived[]> {
  const { table, sources } = await withTransfer(options, async (transfer) => ({
    table: transfer.table.name,
    sources: await requireSources(transfer, day),
  }));
  return forEachUnit(sources, { ...options, table }, (transfer, unit) => archiveUnit(transfer, unit, day, options));
}

async function refuseDay(transfer: Transfer, day: string): Promise<never> {
  const [wide] = await findSources(transfer, day, true);
  throw new AbsentDayError(
    `${transfer.table.name} has no partition or detached table for ${day}; ` +
      (wide ? `--older-than takes it from ${wide.relation}` : '"walle status --all" lists the days'),
  );
}

/** Writes a day, attached or detached, to gzipped CSV with a manifest. */
export async function archiveDay(day: string, options: ArchiveOptions): Promise<Archived[]> {
  return archive(parseDay(day), options);
}

/** The same for every table that retention has detached. */
export function archiveDetached(options: ArchiveOptions): Promise<Archived[]> {
  return archive(null, options);
}
