// Which connection parameters walle honours, and which of the rest it can do without. It refuses one that, if ignored,
// could mean a weaker connection, or another server, than was asked for.
import { WalleError } from '../errors';

export type Keywords = Record<string, string | undefined>;
export type Warn = (message: string) => void;

const ANY = /^/;
const NUMBER = /^\d+$/;
const ADDRESS = /^([\d.]+|[\da-f.]*:[\da-f:.]*(%.+)?)$/i;
const NONE = /^$/;

/** Each parameter's environment variable, and the values that walle honours, or that ask for nothing. */
const PARAMETERS: Record<string, [variable: string | null, honoured: RegExp]> = {
  host: ['PGHOST', ANY],
  hostaddr: ['PGHOSTADDR', ADDRESS],
  port: ['PGPORT', NUMBER],
  dbname: ['PGDATABASE', ANY],
  user: ['PGUSER', ANY],
  password: ['PGPASSWORD', ANY],
  service: [null, ANY],
  options: [null, ANY],
  application_name: [null, ANY],
  fallback_application_name: [null, ANY],
  connect_timeout: ['PGCONNECT_TIMEOUT', NUMBER],
  client_encoding: [null, /^(utf-?8|unicode|auto)$/i],
  keepalives: [null, /^[01]$/],
  keepalives_idle: [null, NUMBER],
  sslmode: ['PGSSLMODE', ANY],
  sslrootcert: ['PGSSLROOTCERT', ANY],
  sslcert: ['PGSSLCERT', ANY],
  sslkey: ['PGSSLKEY', ANY],
  channel_binding: ['PGCHANNELBINDING', /^(disable|prefer|require)$/],
  target_session_attrs: ['PGTARGETSESSIONATTRS', /^(any|prefer-standby|read-write|read-only|primary|standby)$/],
  gssencmode: ['PGGSSENCMODE', /^(disable|prefer)$/],
  load_balance_hosts: ['PGLOADBALANCEHOSTS', /^disable$/],
  requiressl: ['PGREQUIRESSL', /^0$/],
  require_auth: ['PGREQUIREAUTH', NONE],
  requirepeer: ['PGREQUIREPEER', NONE],
  sslcertmode: ['PGSSLCERTMODE', /^allow$/],
  sslcompression: ['PGSSLCOMPRESSION', /^0$/],
  sslcrl: ['PGSSLCRL', ANY],
  sslcrldir: ['PGSSLCRLDIR', ANY],
  sslnegotiation: ['PGSSLNEGOTIATION', /^postgres$/],
  sslsni: ['PGSSLSNI', /^1$/],
  ssl_min_protocol_version: ['PGSSLMINPROTOCOLVERSION', /^TLSv1(\.[12])?$/i],
  ssl_max_protocol_version: ['PGSSLMAXPROTOCOLVERSION', /^TLSv1\.3$/i],
  // Other drivers' own, in a URL that is shared with the application. They say nothing of the connection itself.
  schema: [null, /^public$/],
  pgbouncer: [null, ANY],
  connection_limit: [null, ANY],
  pool_timeout: [null, ANY],
  uselibpqcompat: [null, ANY],
};

/** These protect nothing, whatever their value, though their names may look as if they did. */
const HARMLESS = new Set([
  'client_encoding',
  'keepalives',
  'load_balance_hosts',
  'passfile',
  'sslcompression',
  'sslkeylogfile',
  'tcp_user_timeout',
  // They tune GSSAPI, which walle never uses. To ask for it takes gssencmode or require_auth.
  'gssdelegation',
  'gsslib',
  'krbsrvname',
]);

// Every driver and host adds parameters of its own, mostly for pools, caches and timeouts. No list of them could be
// whole, so an unknown one is judged by what it speaks of.
const OF_SECURITY =
  /ssl|tls|gss|krb|kerberos|scram|cert|crl|auth|crypt|secur|verif|trust|channel|peer|passw|pwd|secret|token|readonly/;
const OF_TARGET =
  /^((unix)?(host|server|sock|socket)(name|addr|address|dir|path)?s?|db|database(name)?|username|uid|(assume)?role|replication)$|^target|instance|schema|searchpath/;
const A_DEMAND = /^(required?|verify[-_](ca|full|identity))$/i;

function withALetterLess(word: string): string[] {
  return [word, ...Array.from(word, (_, at) => word.slice(0, at) + word.slice(at + 1))];
}

/** One letter is missing, added, wrong or out of place. */
function isSlipFor(word: string, known: string): boolean {
  return withALetterLess(word).some((rest) => withALetterLess(known).includes(rest));
}

function mayMatter(unknown: string, value: string): boolean {
  const word = unknown.toLowerCase().replace(/[^a-z]/g, '');
  return (
    OF_SECURITY.test(word) ||
    OF_TARGET.test(word) ||
    A_DEMAND.test(value) ||
    ['host', 'port', 'dbname', 'user', 'password', 'service', 'options', 'sslmode'].some((known) =>
      isSlipFor(word, known),
    )
  );
}

export function listOfHosts(list: string, places: string): WalleError {
  return new WalleError(`${list} is a list of hosts, but walle connects to one; name only the primary in ${places}`);
}

export function fromEnvironment(env: Keywords): Keywords {
  return Object.fromEntries(
    Object.entries(PARAMETERS).flatMap(([key, [variable]]) =>
      variable && env[variable] ? [[key, env[variable]]] : [],
    ),
  );
}

export function requireHonoured(keywords: Keywords, warn: Warn): void {
  for (const [key, value = ''] of Object.entries(keywords)) {
    const [variable, honoured] = Object.hasOwn(PARAMETERS, key) ? (PARAMETERS[key] ?? []) : [];
    const places = `the URL${variable ? `, the service or ${variable}` : ' or the service'}`;
    if (/^(host|hostaddr|port)$/.test(key) && value.includes(',')) throw listOfHosts(`${key}=${value}`, places);
    if (honoured?.test(value)) continue;
    // An unknown parameter's value may be a secret.
    const parameter = honoured ? `${key}=${value}` : key;
    if (!HARMLESS.has(key) && (honoured || mayMatter(key, value))) {
      throw new WalleError(
        `walle cannot honour the connection parameter ${parameter}; correct it or take it out of ${places}`,
      );
    }
    warn(`the connection parameter ${parameter} is ignored, as walle has no use for it`);
  }
}
