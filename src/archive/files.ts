import { createHash, randomBytes } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { open, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Writable, type Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import type { ManagedTable } from '../db/table';
import { WalleError, errorCode, errorMessage } from '../errors';
import { withProgress, type Progress } from '../progress';
import type { Manifest } from './manifest';

/** A day can be archived more than once, as when late rows follow. Nothing is overwritten: each time adds a part. */
export interface Part {
  stem: string;
  number: number;
  data: string;
  manifest: string;
}

export type Checksum = Pick<Manifest, 'bytes' | 'sha256'>;

export interface Watchers {
  progress: Progress;
  signal?: AbortSignal;
}

/** Anything but letters, digits, _ and - is written as %XX, so no name can leave the folder. */
function fileSafe(name: string): string {
  return name.replace(/[^\p{L}\p{N}_-]/gu, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}

export function stemOf({ schemaName, tableName }: ManagedTable, day: string): string {
  return `${schemaName === 'public' ? '' : `${fileSafe(schemaName)}.`}${fileSafe(tableName)}_${day}`;
}

function partOf(folder: string, stem: string, number: number): Part {
  const base = join(folder, number === 1 ? stem : `${stem}.${number}`);
  return { stem, number, data: `${base}.csv.gz`, manifest: `${base}.json` };
}

export function dayOf({ stem }: Pick<Part, 'stem'>): string {
  return stem.slice(-'YYYY-MM-DD'.length);
}

/** The parts of which either file is there, of any table, and of any day unless one is given. */
export async function listParts(folder: string, day = ''): Promise<Part[]> {
  const names = await readdir(folder).catch((error: unknown) => {
    throw new WalleError(`cannot read the folder ${folder}: ${errorMessage(error)}`);
  });
  const parts = names.flatMap((name) => {
    const [, stem, number] = /^([^.].*_\d{4}-\d\d-\d\d)(?:\.(\d+))?\.(?:csv\.gz|json)$/.exec(name) ?? [];
    return stem?.endsWith(day) ? [partOf(folder, stem, Number(number ?? 1))] : [];
  });
  return [...new Map(parts.map((part) => [part.data, part])).values()];
}

/** A pipeline stage that shows each chunk to `look`. */
function tap(look: (chunk: Buffer) => void): (source: AsyncIterable<Buffer>) => AsyncGenerator<Buffer> {
  return async function* (source) {
    for await (const chunk of source) {
      look(chunk);
      yield chunk;
    }
  };
}

function checksummer(): { add: (chunk: Buffer) => void; result: () => Checksum } {
  const hash = createHash('sha256');
  let bytes = 0;
  return {
    add(chunk) {
      hash.update(chunk);
      bytes += chunk.length;
    },
    result: () => ({ bytes, sha256: hash.digest('hex') }),
  };
}

export function temporaryPath(folder: string): string {
  return join(folder, `.walle-${randomBytes(6).toString('hex')}.tmp`);
}

/** Returns once the file is on the disk itself. */
export async function writeCompressed(
  csv: Readable,
  path: string,
  onChunk: (chunk: Buffer) => void,
  signal?: AbortSignal,
): Promise<Checksum> {
  const sum = checksummer();
  const file = createWriteStream(path, { flags: 'wx', flush: true });
  await pipeline(csv, tap(onChunk), createGzip({ level: 3 }), tap(sum.add), file, { signal });
  return sum.result();
}

/** Streams a file's CSV into `target`, and fails at the end unless the file is as its manifest says. */
export async function readVerified(
  path: string,
  expected: Checksum,
  target: Writable,
  label: string,
  { progress, signal }: Watchers,
): Promise<void> {
  const sum = checksummer();
  const look = (chunk: Buffer): void => {
    sum.add(chunk);
    progress.advance(chunk.length);
  };
  const damaged = (why: string): WalleError => new WalleError(`${path} is damaged (${why}); nothing was changed`);
  await withProgress(progress, label, expected.bytes, () =>
    pipeline(createReadStream(path), tap(look), createGunzip(), target, { signal }),
  ).catch((error: unknown) => {
    throw /^(Z_|ENOENT)/.test(errorCode(error) ?? '') ? damaged(errorMessage(error)) : error;
  });
  if (sum.result().sha256 !== expected.sha256) throw damaged('its checksum is not the manifest’s');
}

export function verify(path: string, expected: Checksum, watchers: Watchers): Promise<void> {
  return readVerified(
    path,
    expected,
    new Writable({ write: (_chunk, _encoding, done) => done() }),
    'checking',
    watchers,
  );
}

/** Creating the file exclusively keeps two archivers from choosing the same number. */
async function reservePart(folder: string, stem: string, day: string): Promise<Part> {
  const taken = (await listParts(folder, day)).filter((part) => part.stem === stem).map((part) => part.number);
  for (let number = Math.max(0, ...taken) + 1; ; number++) {
    const part = partOf(folder, stem, number);
    try {
      await writeFile(part.data, '', { flag: 'wx' });
      return part;
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
    }
  }
}

/** A rename is durable only once its folder is flushed. Windows cannot open a folder, and does not need it. */
async function flushFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(folder);
  await handle.sync().finally(() => handle.close());
}

/** Gives a finished file its name. The manifest comes last: a part counts once that is there. */
export async function publish(written: string, manifest: Manifest, folder: string, stem: string): Promise<Part> {
  const draft = temporaryPath(folder);
  try {
    await writeFile(draft, `${JSON.stringify(manifest, null, 2)}\n`, { flag: 'wx', flush: true });
    const part = await reservePart(folder, stem, manifest.day);
    await rename(written, part.data);
    await rename(draft, part.manifest);
    await flushFolder(folder);
    return part;
  } finally {
    await rm(draft, { force: true });
  }
}
