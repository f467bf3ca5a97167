// What each file's source looked like when the two were last compared. It only saves work: without it, every day is
// read and compared again. It is kept apart from the manifests, which are never rewritten.
import { createHash } from 'node:crypto';
import { readFile, rename, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { temporaryPath } from './files';
import { ownParts, readParts, type Home } from './origins';
import type { ManifestWithOrigin } from './manifest';
import type { Source } from './source';

const hash = (fingerprint: string): string => createHash('sha256').update(fingerprint).digest('hex').slice(0, 24);

export class Seen {
  private isChanged = false;

  private constructor(
    private readonly dir: string,
    private readonly home: Home,
    private readonly path: string,
    private readonly byArchive: Map<string, unknown>,
  ) {}

  static async open(dir: string, home: Home): Promise<Seen> {
    const path = join(dir, `.walle-seen-${home.origin.databaseId}-${home.origin.tableId}.json`);
    const entries = await readFile(path, 'utf8')
      .then((text) => Object.entries(JSON.parse(text) as object))
      .catch(() => []);
    return new Seen(dir, home, path, new Map(entries));
  }

  /** Is the source's latest file there, and of the source as it is now? */
  async has({ day, id }: Source, fingerprint: string): Promise<boolean> {
    if (this.byArchive.size === 0) return false;
    const own = ownParts(this.home, (await readParts(this.dir, day)).parts);
    const latest = own.find(({ manifest }) => manifest.sourceId === id);
    if (!latest || this.byArchive.get(latest.manifest.origin.archiveId) !== hash(fingerprint)) return false;
    return (await stat(latest.data).catch(() => undefined))?.size === latest.manifest.bytes;
  }

  add({ origin }: ManifestWithOrigin, fingerprint: string): void {
    this.byArchive.set(origin.archiveId, hash(fingerprint));
    this.isChanged = true;
  }

  async save(): Promise<void> {
    if (!this.isChanged) return;
    const draft = temporaryPath(this.dir);
    await writeFile(draft, JSON.stringify(Object.fromEntries(this.byArchive)));
    await rename(draft, this.path);
  }
}
