// The lists of revoked certificates that libpq would use. It passes over a file that it cannot read in silence; walle
// refuses one that was named, since whoever named it counts on the check.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { WalleError, errorMessage } from '../errors';
import type { Keywords, Warn } from './parameters';

/** The only files that OpenSSL looks for in a folder. */
const HASHED_NAME = /^[\da-f]{8}\.r\d+$/;

/** Node reads only the first list of a text, and a chain needs one for each of its authorities. */
function listsIn(text: string): string[] {
  return text.match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g) ?? [];
}

function readFile(path: string): string[] {
  const lists = listsIn(readFileSync(path, 'latin1'));
  if (lists.length === 0) throw new Error('it has no list in PEM form');
  return lists;
}

function readFolder(path: string): string[] {
  return readdirSync(path)
    .filter((name) => HASHED_NAME.test(name))
    .flatMap((name) => readFile(join(path, name)));
}

function readNamed(keywords: Keywords, key: string, read: (path: string) => string[]): string[] {
  const path = keywords[key];
  try {
    return path === undefined ? [] : read(path);
  } catch (error) {
    throw new WalleError(
      `cannot read ${key}=${path ?? ''} (${errorMessage(error)}); correct it or take it out of the URL, the service or PG${key.toUpperCase()}`,
    );
  }
}

function readUsual(warn: Warn): string[] {
  const path = join(homedir(), '.postgresql', 'root.crl');
  try {
    return existsSync(path) ? readFile(path) : [];
  } catch (error) {
    warn(`${path} is ignored (${errorMessage(error)}), so a revoked certificate would pass; mend or remove it`);
    return [];
  }
}

export function revocationLists(
  keywords: Keywords,
  { ca, rejectUnauthorized }: ConnectionOptions,
  warn: Warn,
): string[] {
  const { sslcrl, sslcrldir, sslrootcert } = keywords;
  const isNamed = (sslcrl ?? sslcrldir) !== undefined;
  const named = [...readNamed(keywords, 'sslcrl', readFile), ...readNamed(keywords, 'sslcrldir', readFolder)];
  if (rejectUnauthorized === false) {
    if (isNamed)
      warn(
        `${sslcrl ? 'sslcrl' : 'sslcrldir'} is ignored, as no certificate is checked; add sslrootcert and sslmode=verify-full`,
      );
    return [];
  }
  if (isNamed && named.length === 0)
    throw new WalleError(`sslcrldir=${sslcrldir ?? ''} has no list under a hashed name; run "openssl rehash" on it`);
  // root.crl is for the user's own authorities, and says nothing of the system's.
  const lists = isNamed || sslrootcert === 'system' ? named : readUsual(warn);
  // Once lists are in use, those beside the root certificates count too.
  return lists.length > 0 && typeof ca === 'string' ? [...lists, ...listsIn(ca)] : lists;
}
