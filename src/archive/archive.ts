import { mkdir, rm } from 'node:fs/promises';
import { to as copyTo } from 'pg-copy-streams';
import { parseDay } from '../day';
import { inTransaction, queryRows, queryValue } from '../db/query';
import { quoteName } from '../db/quote';
import { WalleError, errorCode, errorMessage } from '../errors';
import { withProgress } from '../progress';
import { listParts, publish, stemOf, temporaryPath, verify, writeCompressed, type Part } from './files';
import { FORMAT_VERSION, readManifest, type Manifest } from './manifest';
import { EXACT_VALUES, hangingUpOnFailure, withTransfer, type Transfer, type TransferOptions } from './session';

export interface ArchiveOptions extends TransferOptions {
  /** Drop each table once its file is on disk and read back, unless a row changed meanwhile. */
  drop?: boolean;
  /** Called as each table is done, so that a later failure does not hide it. */
  onArchived?: (archived: Archived) => void;
}

export interface Archived {
  file: string;
  manifest: Manifest;
  dropped: boolean;
}

interface Source extends Pick<Manifest, 'day' | 'bounds'> {
  relation: string;
  estimatedRows: number;
}

function findSources({ client, table }: Transfer, day: string | null): Promise<Source[]> {
  return queryRows<Source>(
    client,
    `SELECT walle.name_beside(relation, walle.name_of(relation)) AS relation, walle.iso(source_day) AS day,
            walle.estimated_rows(relation)::float8 AS "estimatedRows",
            CASE WHEN bounds IS NOT NULL THEN json_build_object('fromMs', lower(bounds)::text, 'toMs', upper(bounds)::text) END AS bounds
     FROM walle.archive_sources($1, $2)`,
    [table.name, day],
  );
}

function countLines(chunk: Buffer): number {
  let lines = 0;
  for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) lines++;
  return lines;
}

/** The file and the fingerprint come from one snapshot, taken after the lock. */
function exportSource(
  transfer: Transfer,
  source: Source,
  path: string,
  drop: boolean,
): Promise<{ manifest: Manifest; fingerprint?: string }> {
  const { client, progress, signal } = transfer;
  const lock = `LOCK TABLE ${source.relation} IN ACCESS SHARE MODE`;
  const work = async (): Promise<{ manifest: Manifest; fingerprint?: string }> => {
    const columns = await queryRows<Manifest['columns'][number]>(
      client,
      `SELECT attname AS name, format_type(atttypid, atttypmod) AS type FROM pg_attribute
       WHERE attrelid = $1::regclass AND attname = ANY (walle.stored_columns($1)) ORDER BY array_position(walle.stored_columns($2), attname), attnum`,
      [source.relation, transfer.table.name],
    );
    const fingerprint = drop
      ? await queryValue<string>(client, 'SELECT walle.fingerprint($1, false)', [source.relation])
      : undefined;
    const lineage = await queryValue<Pick<Manifest, 'sourceId' | 'replaces'>>(
      client,
      `SELECT json_build_object('sourceId', walle.source_id($1), 'replaces', walle.restored_into($1))`,
      [source.relation],
    );
    const names = columns.map(({ name }) => quoteName(name)).join(', ');
    const csv = client.query(copyTo(`COPY (SELECT ${names} FROM ${source.relation}) TO STDOUT (FORMAT csv, HEADER)`));
    const checksum = await withProgress(progress, source.relation, source.estimatedRows, () =>
      hangingUpOnFailure(
        client,
        writeCompressed(csv, path, (chunk) => progress.advance(countLines(chunk)), signal),
      ),
    );
    const { day, bounds, relation } = source;
    const about = {
      table: transfer.table.name,
      source: relation,
      ...lineage,
      day,
      bounds,
      columns,
      rows: csv.rowCount,
    };
    return {
      manifest: { formatVersion: FORMAT_VERSION, ...about, ...checksum, archivedAt: new Date().toISOString() },
      fingerprint,
    };
  };
  return inTransaction(client, work, 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY', EXACT_VALUES, lock);
}

/** The newest part, if it is sound and holds exactly this. */
async function identicalPart(transfer: Transfer, manifest: Manifest, stem: string): Promise<Part | undefined> {
  const [newest] = await listParts(transfer.dir, stem);
  try {
    if (newest === undefined) return undefined;
    const earlier = readManifest(newest.manifest);
    if (earlier.sha256 !== manifest.sha256 || earlier.sourceId !== manifest.sourceId) return undefined;
    await verify(newest.data, manifest, transfer);
    return newest;
  } catch (error) {
    if (error instanceof WalleError) return undefined;
    throw error;
  }
}

async function archiveSource(
  transfer: Transfer,
  source: Source,
  { drop = false, onArchived }: ArchiveOptions,
): Promise<Archived> {
  const { client, dir, table } = transfer;
  if (drop)
    await inTransaction(client, () =>
      client.query('SELECT walle.require_droppable($1, $2)', [table.name, source.relation]),
    );
  const written = temporaryPath(dir);
  try {
    await mkdir(dir, { recursive: true });
    const { manifest, fingerprint } = await exportSource(transfer, source, written, drop);
    await verify(written, manifest, transfer);
    const stem = stemOf(table, source.day);
    const part = (await identicalPart(transfer, manifest, stem)) ?? (await publish(written, manifest, dir, stem));
    const archived = { file: part.data, manifest, dropped: false };
    try {
      if (drop) {
        const values = [table.name, source.relation, fingerprint];
        await inTransaction(client, async () => {
          await client.query(EXACT_VALUES);
          await client.query('SELECT FROM walle.drop_archived($1, $2, $3)', values);
        });
        archived.dropped = true;
      }
    } finally {
      onArchived?.(archived);
    }
    return archived;
  } catch (error) {
    const isFileError = error instanceof Error && 'syscall' in error && !/^(ECONN|EPIPE)/.test(errorCode(error) ?? '');
    throw isFileError
      ? new WalleError(`cannot write to ${dir} (${errorMessage(error)}); ${source.relation} is untouched`)
      : error;
  } finally {
    await rm(written, { force: true }).catch(() => undefined);
  }
}

function archive(day: string | null, options: ArchiveOptions): Promise<Archived[]> {
  return withTransfer(options, async (transfer) => {
    const sources = await findSources(transfer, day);
    if (day !== null && sources.length === 0) {
      throw new WalleError(
        `${transfer.table.name} has no partition or detached table for ${day}; "walle status --all" lists the days`,
      );
    }
    const archived: Archived[] = [];
    for (const source of sources) archived.push(await archiveSource(transfer, source, options));
    return archived;
  });
}

/** Writes a day, attached or detached, to gzipped CSV with a manifest. */
export async function archiveDay(day: string, options: ArchiveOptions): Promise<Archived[]> {
  return archive(parseDay(day), options);
}

/** The same for every table that retention has detached. */
export function archiveDetached(options: ArchiveOptions): Promise<Archived[]> {
  return archive(null, options);
}
