// Which parts in a folder are a table's own, and how they stand to each other.
import { existsSync } from 'node:fs';
import { queryValue } from '../db/query';
import { WalleError } from '../errors';
import { listParts, type Part } from './files';
import { readManifest, type Manifest, type Origin } from './manifest';
import type { Transfer } from './session';

export interface CheckedPart extends Omit<Part, 'manifest'> {
  manifest: Manifest;
}

/** The managed table, as its archives know it. */
export interface Home {
  origin: Omit<Origin, 'archiveId' | 'follows'>;
  /** Its name, and the one that it was installed under. */
  names: string[];
  archiveIds: string[];
  columnsByNumber: Record<number, string | undefined>;
  encoding: NonNullable<Manifest['encoding']>;
  /** False on a standby, and for a role that may only read. */
  isWritable: boolean;
}

export function homeOf({ client, table }: Transfer): Promise<Home> {
  return queryValue<Home>(
    client,
    `SELECT json_build_object(
       'origin', json_build_object('database', current_database(), 'databaseId', left(encode(sha256(walle.place()::bytea), 'hex'), 12),
                                   'tableId', p.id, 'tableOid', p.parent::oid::text),
       'names', array_remove(ARRAY[$1::text, p.configured_name], NULL),
       'archiveIds', ARRAY(SELECT a.id FROM walle.archive a WHERE a.table_id = p.id),
       'columnsByNumber', (SELECT json_object_agg(attnum, attname) FROM pg_attribute WHERE attrelid = p.parent AND NOT attisdropped),
       'encoding', CASE getdatabaseencoding() WHEN 'SQL_ASCII' THEN 'SQL_ASCII' ELSE 'UTF8' END,
       'isWritable', NOT current_setting('transaction_read_only')::boolean AND has_table_privilege('walle.archive', 'INSERT'))
     FROM walle.policy_of($1::text::regclass) AS p`,
    [table.name],
  );
}

function readPart(part: Part, day: string): CheckedPart {
  if (!existsSync(part.manifest)) {
    throw new WalleError(
      `${part.data} has no manifest; put ${part.manifest} back, or move the file away if its archiving was cut short`,
    );
  }
  const manifest = readManifest(part.manifest);
  if (manifest.day !== day) throw new WalleError(`${part.manifest} describes ${manifest.day}, not ${day}`);
  return { ...part, manifest };
}

function newestFirst(a: CheckedPart, b: CheckedPart): number {
  return a.stem === b.stem ? b.number - a.number : b.manifest.archivedAt.localeCompare(a.manifest.archivedAt);
}

interface Folder {
  /** Newest first. */
  parts: CheckedPart[];
  unreadable: { stem: string; error: WalleError }[];
}

/** A day's parts under any table's name, since a table can be renamed. */
export async function readParts(dir: string, day: string): Promise<Folder> {
  const folder: Folder = { parts: [], unreadable: [] };
  for (const part of await listParts(dir, day)) {
    try {
      folder.parts.push(readPart(part, day));
    } catch (error) {
      if (!(error instanceof WalleError)) throw error;
      folder.unreadable.push({ stem: part.stem, error });
    }
  }
  folder.parts.sort(newestFirst);
  return folder;
}

/** What `from` calls a part: its database and table, or in format 1 its table's name. */
export function originOf({ manifest: { origin, table } }: CheckedPart): string {
  return origin ? `${origin.databaseId}-${origin.tableId.slice(0, 8)}` : table;
}

/** The parts that pass the test, and those that they follow. */
function lineOf(parts: CheckedPart[], test: (origin: Origin, part: CheckedPart) => boolean): CheckedPart[] {
  const ids = parts.flatMap((part) => {
    const { origin } = part.manifest;
    return origin && test(origin, part) ? [origin.archiveId, ...origin.follows] : [];
  });
  return parts.filter(({ manifest: { origin } }) => origin && ids.includes(origin.archiveId));
}

/** Written by this table in this database, or on its list, which came along if the database is a copy. */
export function ownParts({ origin: here, archiveIds }: Home, parts: CheckedPart[]): CheckedPart[] {
  return lineOf(
    parts,
    ({ archiveId, databaseId, tableId }) =>
      archiveIds.includes(archiveId) || (databaseId === here.databaseId && tableId === here.tableId),
  );
}

export function describeOrigins(parts: CheckedPart[]): string {
  const lines = parts.map((part) => {
    const { table, origin } = part.manifest;
    return `\n  --from ${originOf(part)}  (${origin ? `${table} in database ${origin.database}` : 'format 1'})`;
  });
  return [...new Set(lines)].join('');
}

/** A table with no archive of its own takes another database's, if only one line of them comes into question. */
function adoptedParts(home: Home, parts: CheckedPart[]): CheckedPart[] {
  const related = lineOf(parts, ({ tableId }) => tableId === home.origin.tableId);
  const candidates =
    related.length > 0 ? related : lineOf(parts, (_, { manifest }) => home.names.includes(manifest.table));
  const [newest] = candidates;
  if (newest && lineOf(parts, (_, part) => originOf(part) === originOf(newest)).length < candidates.length) {
    throw new WalleError(
      `several databases have archived this day, and this is none of them; choose:${describeOrigins(candidates)}`,
    );
  }
  return candidates;
}

/** Format 1 says nothing of its database, so it goes by the table's name. */
export function chooseParts(home: Home, parts: CheckedPart[], from: string[]): CheckedPart[] {
  const unknown = from.find((origin) => !parts.some((part) => originOf(part) === origin));
  if (unknown !== undefined)
    throw new WalleError(`no archive of this day is from ${JSON.stringify(unknown)}${describeOrigins(parts)}`);
  let chosen = from.length > 0 ? lineOf(parts, (_, part) => from.includes(originOf(part))) : ownParts(home, parts);
  if (from.length === 0 && chosen.length === 0) chosen = adoptedParts(home, parts);
  const names = [...(from.length > 0 ? from : home.names), ...chosen.map(({ manifest }) => manifest.table)];
  return parts.filter((part) => (part.manifest.origin ? chosen.includes(part) : names.includes(part.manifest.table)));
}

/** Loading a replaced part would bring back rows that were deleted or changed since. */
export function replaces({ manifest: later }: CheckedPart, { manifest: earlier }: CheckedPart): boolean {
  const { origin } = earlier;
  // Clones share their partitions' ids, but neither has seen the other's changes.
  const knewIt =
    !origin ||
    later.origin?.follows.includes(origin.archiveId) === true ||
    later.origin?.databaseId === origin.databaseId;
  const isSameKind = (later.bounds === null) === (earlier.bounds === null);
  // A table of late rows contains no other, whatever the manifests of schema version 6 say.
  const contained = /_late_[\d_]+"?$/.test(later.source) ? [] : later.replaces;
  return knewIt && isSameKind && [later.sourceId, ...contained].includes(earlier.sourceId);
}

/** Could one row be in both? In format 1 a rewrite changed a table's id, so there its name has to tell. */
export function mayOverlap({ manifest: a }: CheckedPart, { manifest: b }: CheckedPart, all: CheckedPart[]): boolean {
  const carries = (manifest: Manifest, id: string): boolean =>
    manifest.sourceId === id || manifest.replaces.includes(id);
  if (all.some(({ manifest: { sourceId } }) => carries(a, sourceId) && carries(b, sourceId))) return true;
  return !(a.origin && b.origin) && a.source === b.source;
}
