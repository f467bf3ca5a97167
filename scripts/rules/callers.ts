// TypeScript calls some internal routines by name, where no compiler sees it. Each says so in its comment.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { PACKAGE_ROOT, type SqlFile } from '../../src/generate/sources';
import { namesIn, statementsOf } from '../../src/generate/statements';

const NOTICE = /^-- Called by src\/.*$/m;

export function typeScriptFiles(): SqlFile[] {
  return readdirSync(join(PACKAGE_ROOT, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.ts'))
    .map((path) => ({ path: path.replaceAll('\\', '/'), text: readFileSync(join(PACKAGE_ROOT, 'src', path), 'utf8') }));
}

export function faultsOfNotices(files: readonly SqlFile[], sources: readonly SqlFile[]): string[] {
  const named = sources.map(({ path, text }) => ({
    folder: `src/${path.split('/')[0] ?? ''}`,
    names: namesIn(text.replace(/^\s*(\/?\*|\/\/).*$/gm, '')),
  }));
  return files.flatMap(statementsOf).flatMap(({ name = '', path, text }) => {
    const folders = named
      .filter(({ names }) => name.startsWith('walle.') && names.includes(name))
      .map(({ folder }) => folder);
    const wanted = folders.length > 0 ? `-- Called by ${[...new Set(folders)].sort().join(', ')}.` : undefined;
    if (NOTICE.exec(text)?.[0] === wanted) return [];
    return [
      `${name} in sql/${path} ${wanted ? `needs the comment: ${wanted}` : 'is no longer called by src/, as its comment says'}`,
    ];
  });
}
