import { existsSync } from 'node:fs';
import { from as copyFrom } from 'pg-copy-streams';
import { parseDay } from '../day';
import { queryOutcomes } from '../db/outcome';
import { inTransaction, queryValue } from '../db/query';
import { quoteName } from '../db/quote';
import { WalleError } from '../errors';
import { listParts, readVerified, stemOf, verify, type Part } from './files';
import { readManifest, type Manifest } from './manifest';
import { EXACT_VALUES, hangingUpOnFailure, withTransfer, type Transfer, type TransferOptions } from './session';

export interface RestoreOptions extends TransferOptions {
  /** Restore even where a publication would send the rows to subscribers. */
  publish?: boolean;
}

export interface Restored {
  files: string[];
  /** Earlier archives of the same table, which were left out. */
  replacedFiles: string[];
  rowsInFiles: number;
  /** The rest were in the table already. */
  rowsRestored: number;
}

interface CheckedPart {
  data: string;
  manifest: Manifest;
}

function readPart(transfer: Transfer, day: string, part: Part): CheckedPart {
  if (!existsSync(part.manifest)) {
    throw new WalleError(
      `${part.data} has no manifest; put ${part.manifest} back, or move the file away if its archiving was cut short`,
    );
  }
  const manifest = readManifest(part.manifest);
  if (manifest.day !== day || manifest.table !== transfer.table.name) {
    throw new WalleError(
      `${part.manifest} describes ${manifest.day} of ${manifest.table}, not ${day} of ${transfer.table.name}`,
    );
  }
  return { data: part.data, manifest };
}

/** Copies a file into a work table, and returns its name. */
async function stage(transfer: Transfer, { data, manifest }: CheckedPart): Promise<string> {
  const { client, table } = transfer;
  const columns = manifest.columns.map(({ name }) => name);
  const seed = await queryValue<string>(client, 'SELECT walle.new_seed($1, $2)::text', [
    table.name,
    JSON.stringify(manifest.columns),
  ]);
  const copy = client.query(
    copyFrom(`COPY ${seed} (${columns.map((name) => quoteName(name)).join(', ')}) FROM STDIN (FORMAT csv, HEADER)`),
  );
  await hangingUpOnFailure(client, readVerified(data, manifest, copy, 'loading', transfer));
  if (copy.rowCount !== manifest.rows) {
    throw new WalleError(
      `${data} has ${copy.rowCount} rows, but its manifest says ${manifest.rows}; nothing was changed`,
    );
  }
  return seed;
}

function rangeOf({ manifest: { bounds } }: CheckedPart): string[] {
  return bounds ? [`[${bounds.fromMs ?? ''},${bounds.toMs ?? ''})`] : [];
}

/** `parts` are newest first. Loading a replaced one would bring back rows that were deleted or changed since. */
function isReplaced({ manifest: { sourceId } }: CheckedPart, at: number, parts: CheckedPart[]): boolean {
  return parts
    .slice(0, at)
    .some(({ manifest }) => manifest.sourceId === sourceId || manifest.replaces.includes(sourceId));
}

/** Returns how many rows were new to the table. */
async function load(transfer: Transfer, day: string, parts: CheckedPart[], publish: boolean): Promise<number> {
  const { client, table } = transfer;
  const reach = [`{${parts.flatMap(rangeOf).join(',')}}`, parts.some(({ manifest }) => manifest.bounds === null)];
  await client.query(EXACT_VALUES);
  if (!publish) await client.query('SELECT walle.require_restore_unseen($1, $2, $3)', [table.name, ...reach]);
  const seeds: string[] = [];
  for (const part of parts) seeds.push(await stage(transfer, part));
  const outcomes = await queryOutcomes(client, 'walle.finish_restore($1, $2, $3, $4, $5)', [
    table.name,
    day,
    seeds,
    ...reach,
  ]);
  await client.query(
    'SELECT walle.record_restored($1, id, bounds) FROM unnest($2::text[], $3::int8range[]) AS part (id, bounds)',
    [table.name, parts.map(({ manifest }) => manifest.sourceId), parts.map((part) => rangeOf(part)[0] ?? null)],
  );
  return outcomes.at(-1)?.rowCount ?? 0;
}

/** Brings an archived day back, in one transaction, and holds it against retention until it is released. */
export async function restoreDay(dayText: string, options: RestoreOptions): Promise<Restored> {
  const day = parseDay(dayText);
  return withTransfer(options, async (transfer) => {
    const stem = stemOf(transfer.table, day);
    const all = (await listParts(transfer.dir, stem)).map((part) => readPart(transfer, day, part));
    if (all.length === 0) throw new WalleError(`${transfer.dir} has no archive of ${day}: there is no ${stem}.json`);
    const replaced = all.filter(isReplaced);
    const parts = all.filter((part) => !replaced.includes(part));
    for (const { data, manifest } of parts) await verify(data, manifest, transfer);
    return {
      files: parts.map(({ data }) => data),
      replacedFiles: replaced.map(({ data }) => data),
      rowsInFiles: parts.reduce((sum, { manifest }) => sum + manifest.rows, 0),
      rowsRestored: await inTransaction(transfer.client, () => load(transfer, day, parts, options.publish ?? false)),
    };
  });
}
