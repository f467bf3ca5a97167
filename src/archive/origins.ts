// Which parts in a folder are a table's own.
import { existsSync } from 'node:fs';
import { queryValue } from '../db/query';
import { WalleError } from '../errors';
import { format1Origin, format1PartsOf, hasOrigin } from './earlier-formats';
import { dayOf, listParts, type Part } from './files';
import { readManifest, type ManifestWithOrigin, type Manifest, type Origin } from './manifest';
import type { Transfer } from './session';

export interface CheckedPart extends Omit<Part, 'manifest'> {
  manifest: Manifest;
}

export interface PartWithOrigin extends CheckedPart {
  manifest: ManifestWithOrigin;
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

function readPart(part: Part): CheckedPart {
  const day = dayOf(part);
  if (!existsSync(part.manifest)) {
    throw new WalleError(
      `${part.data} has no manifest; put ${part.manifest} back, or move the file away if its archiving was cut short`,
    );
  }
  const manifest = readManifest(part.manifest);
  if (manifest.day !== day) throw new WalleError(`${part.manifest} describes ${manifest.day}, not ${day}`);
  return { ...part, manifest };
}

export function newestFirst(a: CheckedPart, b: CheckedPart): number {
  return a.stem === b.stem ? b.number - a.number : b.manifest.archivedAt.localeCompare(a.manifest.archivedAt);
}

interface Folder {
  /** Newest first. */
  parts: CheckedPart[];
  unreadable: { stem: string; error: WalleError }[];
}

/** A day's parts under any table's name, since a table can be renamed. */
export async function readParts(dir: string, day: string): Promise<Folder> {
  return readListed(await listParts(dir, day));
}

export function readListed(listed: Part[]): Folder {
  const folder: Folder = { parts: [], unreadable: [] };
  for (const part of listed) {
    try {
      folder.parts.push(readPart(part));
    } catch (error) {
      if (!(error instanceof WalleError)) throw error;
      folder.unreadable.push({ stem: part.stem, error });
    }
  }
  folder.parts.sort(newestFirst);
  return folder;
}

function labelOf(part: CheckedPart): { from: string; description: string } {
  if (!hasOrigin(part)) return format1Origin(part);
  const { origin, table } = part.manifest;
  return {
    from: `${origin.databaseId}-${origin.tableId.slice(0, 8)}`,
    description: `${table} in database ${origin.database}`,
  };
}

/** What `from` calls a part: its database and table. */
export function originOf(part: CheckedPart): string {
  return labelOf(part).from;
}

/** A part's own id, and then those of the parts that it follows. */
export function archiveIdsOf(part: CheckedPart): string[] {
  return hasOrigin(part) ? [part.manifest.origin.archiveId, ...part.manifest.origin.follows] : [];
}

/** Do the numbers of the part's columns count in this table? */
export function isFromThisTable({ origin: here }: Home, part: CheckedPart): boolean {
  if (!hasOrigin(part)) return false;
  const { databaseId, tableOid } = part.manifest.origin;
  return databaseId === here.databaseId && tableOid === here.tableOid;
}

/** The parts that pass the test, and those that they follow. */
function lineOf(parts: CheckedPart[], test: (origin: Origin, part: CheckedPart) => boolean): PartWithOrigin[] {
  const current = parts.filter(hasOrigin);
  const ids = new Set(current.filter((part) => test(part.manifest.origin, part)).flatMap(archiveIdsOf));
  return current.filter(({ manifest }) => ids.has(manifest.origin.archiveId));
}

/** Written by this table in this database, or on its list, which came along if the database is a copy. */
export function ownParts({ origin: here, archiveIds }: Home, parts: CheckedPart[]): PartWithOrigin[] {
  const listed = new Set(archiveIds);
  return lineOf(
    parts,
    ({ archiveId, databaseId, tableId }) =>
      listed.has(archiveId) || (databaseId === here.databaseId && tableId === here.tableId),
  );
}

export function describeOrigins(parts: CheckedPart[]): string {
  const lines = parts.map(labelOf).map(({ from, description }) => `\n  --from ${from}  (${description})`);
  return [...new Set(lines)].join('');
}

/** A table with no archive of its own takes another database's, if only one line of them comes into question. */
function adoptedParts(home: Home, parts: CheckedPart[]): PartWithOrigin[] {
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

/** The parts to restore, newest first: those that `from` names, or else the table's own. */
export function chooseParts(home: Home, parts: CheckedPart[], from: string[]): CheckedPart[] {
  const unknown = from.find((origin) => !parts.some((part) => originOf(part) === origin));
  if (unknown !== undefined)
    throw new WalleError(`no archive of this day is from ${JSON.stringify(unknown)}${describeOrigins(parts)}`);
  let chosen = from.length > 0 ? lineOf(parts, (_, part) => from.includes(originOf(part))) : ownParts(home, parts);
  if (from.length === 0 && chosen.length === 0) chosen = adoptedParts(home, parts);
  const names = [...(from.length > 0 ? from : home.names), ...chosen.map(({ manifest }) => manifest.table)];
  const all = [...chosen, ...format1PartsOf(names, parts)];
  return parts.filter((part) => all.includes(part));
}
