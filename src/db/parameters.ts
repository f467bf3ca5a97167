// Which of libpq's connection parameters walle can honour. To ignore any other could mean a weaker connection, or
// another server, than was asked for.
import { WalleError } from '../errors';

export type Keywords = Record<string, string | undefined>;

const ANY = /^/;
const ONE = /^[^,]*$/;
const NUMBER = /^\d+$/;
const NONE = /^$/;

/** Each parameter's environment variable, and the values that walle honours, or that ask for nothing. */
const PARAMETERS: Record<string, [variable: string | null, honoured: RegExp]> = {
  host: ['PGHOST', ONE],
  hostaddr: ['PGHOSTADDR', ONE],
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
  sslcrl: ['PGSSLCRL', NONE],
  sslcrldir: ['PGSSLCRLDIR', NONE],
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

export function fromEnvironment(env: Keywords): Keywords {
  return Object.fromEntries(
    Object.entries(PARAMETERS).flatMap(([key, [variable]]) =>
      variable && env[variable] ? [[key, env[variable]]] : [],
    ),
  );
}

export function requireHonoured(keywords: Keywords): void {
  for (const [key, value = ''] of Object.entries(keywords)) {
    const [variable, honoured] = Object.hasOwn(PARAMETERS, key) ? (PARAMETERS[key] ?? []) : [];
    if (honoured?.test(value)) continue;
    // An unknown parameter's value may be a secret.
    const parameter = honoured ? `${key}=${value}` : key;
    throw new WalleError(
      `walle cannot honour the connection parameter ${parameter}; correct it or take it out of the URL${variable ? `, the service or ${variable}` : ' or the service'}`,
    );
  }
}
