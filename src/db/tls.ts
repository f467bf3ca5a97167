// libpq's sslmode and its files, as options for node-postgres.
import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import type { ClientConfig } from 'pg';
import { parse, toClientConfig } from 'pg-connection-string';
import { WalleError, errorCode, errorMessage } from '../errors';
import type { Keywords, Warn } from './parameters';
import { revocationLists } from './revocation';

export interface TlsSettings {
  ssl?: ClientConfig['ssl'];
  /** What to try if the server does not take `ssl`, as under the sslmodes `prefer` and `allow`. */
  sslFallback?: ClientConfig['ssl'];
}

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'];
const SSL_FILES = { sslrootcert: 'root.crt', sslcert: 'postgresql.crt', sslkey: 'postgresql.key' };

function readCertificates(keywords: Keywords, mode: string): ConnectionOptions {
  const query = new URLSearchParams({ sslmode: mode.startsWith('verify') ? mode : 'require' });
  for (const [keyword, usualName] of Object.entries(SSL_FILES)) {
    const usual = join(homedir(), '.postgresql', usualName);
    const path = keywords[keyword] ?? (existsSync(usual) ? usual : 'system');
    if (path !== 'system') query.set(keyword, path);
  }
  try {
    return toClientConfig(parse(`postgres://host/?${query.toString()}`, { useLibpqCompat: true }))
      .ssl as ConnectionOptions;
  } catch (error) {
    throw new WalleError(
      errorCode(error) === undefined
        ? `sslmode ${mode} needs sslrootcert, the file of the authority to trust`
        : errorMessage(error),
    );
  }
}

export function tlsSettings(keywords: Keywords, warn: Warn): TlsSettings {
  const wanted = keywords.sslmode === 'no-verify' ? 'require' : (keywords.sslmode ?? 'prefer');
  if (!SSL_MODES.includes(wanted))
    throw new WalleError(`sslmode is "${wanted}", but must be one of ${SSL_MODES.join(', ')}`);
  if (wanted === 'disable' || keywords.host?.startsWith('/')) return { ssl: false };
  const mode = keywords.sslrootcert === 'system' ? 'verify-full' : wanted;
  const ssl = readCertificates(keywords, mode);
  const crl = revocationLists(keywords, ssl, warn);
  if (crl.length > 0) ssl.crl = crl;
  const { host, hostaddr } = keywords;
  // Left alone, Node would check the certificate against the address. SNI takes only a name.
  if (host !== undefined && hostaddr !== undefined) Object.assign(ssl, isIP(host) ? { host } : { servername: host });
  if (mode === 'allow') return { ssl: false, sslFallback: ssl };
  return { ssl, sslFallback: mode === 'prefer' ? false : undefined };
}
