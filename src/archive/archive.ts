import { mkdir, rm } from 'node:fs/promises';
import { parseDay } from '../day';
import { BEGIN, inTransaction, queryValue } from '../db/query';
import { WalleError, errorCode, errorMessage } from '../errors';
import { temporaryPath, verify } from './files';
import { homeOf, type Home } from './lineage';
import type { Manifest } from './manifest';
import { EXACT_VALUES, withTransfer, type Transfer, type TransferOptions } from './session';
import { SOURCE, contentsOf, findSources, sourceValues, type Source } from './source';
import { keepAsPart, writeContents, type Description } from './write';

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

/** The file and the fingerprint come from one snapshot, taken after the lock. */
function exportSource(
  transfer: Transfer,
  home: Home,
  source: Source,
  path: string,
  drop: boolean,
): Promise<{ description: Description; fingerprint?: string }> {
  const { client, table } = transfer;
  const lock = `LOCK TABLE ${source.relation} IN ACCESS SHARE MODE`;
  const work = async (): Promise<{ description: Description; fingerprint?: string }> => {
    const contents = await contentsOf(transfer, source);
    // Planning the query may inline the user's functions, which look for each other on the user's path.
    await client.query('SELECT walle.begin_work($1)', [table.name]);
    await client.query(`SELECT set_config('search_path', walle.user_path(), true)`);
    const fingerprint = drop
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

async function archiveSource(
  transfer: Transfer,
  source: Source,
  { drop = false, onArchived }: ArchiveOptions,
): Promise<Archived> {
  const { client, dir, table } = transfer;
  const call = (sql: string, ...values: unknown[]): Promise<unknown> =>
    inTransaction(client, () => client.query(`SELECT ${sql}`, [table.name, ...values]), BEGIN, EXACT_VALUES);
  const home = await homeOf(transfer);
  const named = sourceValues(transfer, source).slice(1);
  if (drop) await call(`walle.require_droppable($1, ${SOURCE})`, ...named);
  if (home.isWritable) await call('walle.identify_source($1, $2)', source.relation);
  const written = temporaryPath(dir);
  try {
    await mkdir(dir, { recursive: true });
    const { description, fingerprint } = await exportSource(transfer, home, source, written, drop);
    await verify(written, description, transfer);
    const { data: file, manifest } = await keepAsPart(transfer, home, written, description);
    const archiveId = manifest.origin?.archiveId;
    const archived = { file, manifest, dropped: false };
    try {
      if (home.isWritable)
        await call('walle.record_archives($1, $2)', [archiveId, ...(manifest.origin?.follows ?? [])]);
      if (drop) {
        await call(`walle.require_restorable($1, ${SOURCE})`, ...named);
        await call(
          `walle.drop_archived($1, ${SOURCE}, $5, $6, $7)`,
          ...named,
          manifest.sourceId,
          fingerprint,
          archiveId,
        );
      }
      archived.dropped = drop;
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

/** A table that fails costs no other. Each has a connection of its own, since a failed COPY ends one. */
async function archive(day: string | null, options: ArchiveOptions): Promise<Archived[]> {
  const { table, sources } = await withTransfer(options, async (transfer) => ({
    table: transfer.table.name,
    sources: await findSources(transfer, day),
  }));
  if (day !== null && sources.length === 0) {
    throw new WalleError(`${table} has no partition or detached table for ${day}; "walle status --all" lists the days`);
  }
  const archived: Archived[] = [];
  const failures: string[] = [];
  for (const source of sources) {
    try {
      archived.push(await withTransfer({ ...options, table }, (transfer) => archiveSource(transfer, source, options)));
    } catch (error) {
      if (sources.length === 1 || options.signal?.aborted) throw error;
      failures.push(`${source.relation}: ${errorMessage(error)}`);
    }
  }
  if (failures.length > 0)
    throw new WalleError([`${failures.length} of ${sources.length} tables failed:`, ...failures].join('\n  '));
  return archived;
}

/** Writes a day, attached or detached, to gzipped CSV with a manifest. */
export async function archiveDay(day: string, options: ArchiveOptions): Promise<Archived[]> {
  return archive(parseDay(day), options);
}

/** The same for every table that retention has detached. */
export function archiveDetached(options: ArchiveOptions): Promise<Archived[]> {
  return archive(null, options);
}
