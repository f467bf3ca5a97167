import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

/** Two levels up from both src/generate and dist/generate. */
export const PACKAGE_ROOT = join(__dirname, '..', '..');

/**
 * The engine in install order. A function whose body is not a string is bound when it is created,
 * so it must come after all that it calls. A folder stands for its files not yet listed.
 */
const ENGINE = [
  'core/identity.sql',
  'core/clock.sql',
  'core/days.sql',
  'core',
  'catalog/tables.sql',
  'catalog',
  'citus',
  'locks/holders.sql',
  'locks',
  'access',
  'indexes/templates.sql',
  'indexes/witnesses.sql',
  'indexes',
  'create',
  'rescue',
  'strays',
  'retention',
  'archive',
  'policy',
  'cron',
  'maintenance',
  'health/findings.sql',
  'health',
  'adopt',
  'install',
  'calls',
  'points',
  'api',
];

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

function filesOf(entry: string): string[] {
  if (entry.endsWith('.sql')) return [entry];
  const names = readdirSync(join(PACKAGE_ROOT, 'sql', entry)).filter((name) => name.endsWith('.sql'));
  return names.sort().map((name) => `${entry}/${name}`);
}

/** A body that is a string is parsed at each call, so its function is kept safe from the caller's search_path. */
function withFixedSearchPath({ path, text }: SqlFile): SqlFile {
  const head = /^(CREATE OR REPLACE FUNCTION [^;$]*?) AS \$\$$/gm;
  return { path, text: text.replace(head, '$1 SET search_path = pg_catalog, pg_temp AS $$$$') };
}

export function engineFiles(): SqlFile[] {
  return [...new Set(ENGINE.flatMap(filesOf))].map(readSql).map(withFixedSearchPath);
}

/** Migration N is the Nth file, and the schema version is their number. */
export function migrationFiles(): SqlFile[] {
  return filesOf('migrations').map(readSql);
}
