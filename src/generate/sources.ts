import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ALL_FEATURES, type Feature } from './features';

/** Two levels up from both src/generate and dist/generate. */
export const PACKAGE_ROOT = join(__dirname, '..', '..');

export interface SqlFile {
  readonly path: string;
  readonly text: string;
}

/** A Windows checkout may have turned the line ends into CRLF. */
export function readSql(path: string): SqlFile {
  return {
    path,
    text: readFileSync(join(PACKAGE_ROOT, 'sql', path), 'utf8')
      .replaceAll('\r\n', '\n')
      .trimEnd(),
  };
}

function filesOf(folder: string): string[] {
  const paths = readdirSync(join(PACKAGE_ROOT, 'sql', folder), { recursive: true, encoding: 'utf8' });
  return paths
    .filter((path) => path.endsWith('.sql'))
    .map((path) => join(folder, path).replaceAll('\\', '/'))
    .sort();
}

/** A body that is a string is parsed at each call, so its function is kept safe from the caller's search_path. */
function withFixedSearchPath({ path, text }: SqlFile): SqlFile {
  const head = /^(CREATE OR REPLACE FUNCTION [^;$]*?) AS \$\$$/gm;
  return { path, text: text.replace(head, '$1 SET search_path = pg_catalog, pg_temp AS $$$$') };
}

export function engineFiles(features: readonly Feature[] = ALL_FEATURES): SqlFile[] {
  return features.flatMap(filesOf).map(readSql).map(withFixedSearchPath);
}

/** Migration N is the Nth file, and the schema version is their number. */
export function migrationFiles(): SqlFile[] {
  return filesOf('install/migrations').map(readSql);
}
