import { userInfo } from 'node:os';
import { Client, type ClientConfig } from 'pg';
import { WalleError, errorCode, errorMessage } from '../errors';
import type { ConnectionSettings } from './settings';

function explainFailure(error: unknown, client: Client): string {
  const server = `${client.host}:${client.port}`;
  const message = errorMessage(error) || (errorCode(error) ?? 'no answer');
  if (errorCode(error) === '28P01' || /SASL|password/i.test(message)) {
    return `${server} did not accept the password of role ${client.user ?? ''}; correct it in DATABASE_URL, --url or PGPASSWORD`;
  }
  if (errorCode(error) === '3D000') return `${message} on ${server}; create it, or correct its name`;
  if (errorCode(error) === '28000') return `${server}: ${message}; check the role's name and the server's pg_hba.conf`;
  if (/CRL|certificate revoked/.test(message)) {
    return `${server}: ${message}; check the server's certificate, and the lists in sslcrl, sslcrldir or ~/.postgresql/root.crl`;
  }
  if (/SSL|certificate/i.test(message)) return `${server}: ${message}; check sslmode and sslrootcert in the URL`;
  return `cannot connect to ${server} (${message}); check the host and port, and that PostgreSQL is running there`;
}

/** node-postgres binds if it can, and otherwise goes on. This hangs up before any password is sent unbound. */
async function connectBound(client: Client): Promise<void> {
  const state = { isBound: false };
  const refusal = new WalleError(
    `channel_binding is require, but ${client.host}:${client.port} does not offer it; that takes TLS and a SCRAM password`,
  );
  const refuse = (): void => void client.connection.stream.destroy(refusal);
  client.connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    state.isBound = client.ssl && mechanisms.includes('SCRAM-SHA-256-PLUS');
    if (!state.isBound) refuse();
  });
  client.connection.on('authenticationCleartextPassword', refuse).on('authenticationMD5Password', refuse);
  await client.connect();
  if (!state.isBound) throw refusal;
}

async function requireServerKind(client: Client, wanted: string): Promise<void> {
  const { rows } = await client.query<{ kinds: string[] }>(
    `SELECT ARRAY['any', 'prefer-standby', CASE WHEN pg_is_in_recovery() THEN 'standby' ELSE 'primary' END,
                  CASE current_setting('transaction_read_only') WHEN 'on' THEN 'read-only' ELSE 'read-write' END] AS kinds`,
  );
  if (!rows[0]?.kinds.includes(wanted))
    throw new WalleError(
      `target_session_attrs is ${wanted}, but ${client.host}:${client.port} is not; name another server`,
    );
}

export async function connect({ sslFallback, ...settings }: ConnectionSettings): Promise<Client> {
  const client = new Client({
    fallback_application_name: 'walle',
    connectionTimeoutMillis: 10_000,
    ...settings,
    user: settings.user || process.env.PGUSER || userInfo().username,
  });
  // node-postgres has no hostaddr. It dials this property, and keeps `host` apart for the password file.
  if (settings.hostaddr !== undefined) client.host = settings.hostaddr;
  // A lost connection also fails the query under way, which is where it is reported.
  client.on('error', () => undefined);
  try {
    await (settings.requiresChannelBinding ? connectBound(client) : client.connect());
    if (settings.serverKind !== undefined) await requireServerKind(client, settings.serverKind);
  } catch (error) {
    await client.end();
    if (error instanceof WalleError) throw error;
    const refusal = errorMessage(error);
    if (sslFallback !== undefined && (errorCode(error) === '28000' || /SSL|TLS|CRL|certificate/i.test(refusal))) {
      return connect({ ...settings, ssl: sslFallback });
    }
    throw new WalleError(explainFailure(error, client), { cause: error });
  }
  return client;
}

export async function withConnection<Result>(
  settings: ClientConfig,
  work: (client: Client) => Promise<Result>,
): Promise<Result> {
  const client = await connect(settings);
  try {
    return await work(client);
  } finally {
    await client.end();
  }
}
