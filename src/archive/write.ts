import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { to as copyTo } from 'pg-copy-streams';
import { WalleError } from '../errors';
import { withProgress } from '../progress';
import { standingOf } from './counting';
import { namesInEarlierFormat } from './earlier-formats';
import { publish, stemOf, verify, writeCompressed } from './files';
import { ownParts, readParts, type CheckedPart, type PartWithOrigin, type Home } from './origins';
import { FORMAT_VERSION, type Manifest } from './manifest';
import { partsOfOtherDays } from './other-days';
import { hangingUpOnFailure, type Transfer } from './session';
import type { Contents, Source } from './source';

/** A manifest that does not say yet whose it is. */
export type Description = Omit<Manifest, 'origin'>;

function countLines(chunk: Buffer): number {
  let lines = 0;
  for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) lines++;
  return lines;
}

export async function writeContents(
  { client, progress, signal, table }: Transfer,
  { encoding }: Home,
  { day, bounds, relation, estimatedRows }: Source,
  { query, ...contents }: Contents,
  path: string,
): Promise<Description> {
  const csv = client.query(copyTo(`COPY (${query}) TO STDOUT (FORMAT csv, HEADER, ENCODING '${encoding}')`));
  const checksum = await withProgress(progress, relation, estimatedRows, () =>
    hangingUpOnFailure(
      client,
      writeCompressed(csv, path, (chunk) => progress.advance(countLines(chunk)), signal),
    ),
  );
  const about = { table: table.name, source: relation, day, bounds, encoding, ...contents, rows: csv.rowCount };
  return { formatVersion: FORMAT_VERSION, ...about, ...checksum, archivedAt: new Date().toISOString() };
}

async function holdsTheSame(transfer: Transfer, { data, manifest }: CheckedPart, fresh: Description): Promise<boolean> {
  // The file node's id is among the sources, so a rewrite makes a new part.
  const keys = ['sha256', 'columns', 'bounds'] as const;
  const hasSameSources =
    isDeepStrictEqual(manifest.continues, fresh.continues) || namesInEarlierFormat(manifest, fresh.continues ?? []);
  if (!hasSameSources || !keys.every((key) => isDeepStrictEqual(manifest[key], fresh[key]))) return false;
  try {
    await verify(data, manifest, transfer);
    return true;
  } catch (error) {
    if (error instanceof WalleError) return false;
    throw error;
  }
}

async function stillCounts(transfer: Transfer, home: Home, part: CheckedPart): Promise<boolean> {
  return standingOf(part, await partsOfOtherDays(transfer, home, part.manifest.day, [part])).replaced.length === 0;
}

/** Makes a written file a part, unless the latest part of its source is sound, holds exactly that, and counts. */
export async function keepAsPart(
  transfer: Transfer,
  home: Home,
  written: string,
  fresh: Description,
): Promise<PartWithOrigin> {
  const own = ownParts(home, (await readParts(transfer.dir, fresh.day)).parts);
  const latest = own.find(({ manifest }) => manifest.sourceId === fresh.sourceId);
  if (latest && (await holdsTheSame(transfer, latest, fresh)) && (await stillCounts(transfer, home, latest)))
    return latest;
  const follows = own.map(({ manifest }) => manifest.origin.archiveId);
  const manifest = { ...fresh, origin: { archiveId: randomBytes(8).toString('hex'), ...home.origin, follows } };
  return { ...(await publish(written, manifest, transfer.dir, stemOf(transfer.table, fresh.day))), manifest };
}
