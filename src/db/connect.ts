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
  if (/SSL|certificate/i.test(message)) return `${server}: ${message}; check sslmode and sslrootcert in the URL`;
  return `cannot connect to ${server} (${message}); check the host and port, and that PostgreSQL is running there`;
}

export async function connect({ sslFallback, ...settings }: ConnectionSettings): Promise<Client> {
  const client = new Client({
    fallback_application_name: 'walle',
    connectionTimeoutMillis: 10_000,
    ...settings,
    user: settings.user || process.env.PGUSER || userInfo().username,
  });
  // A lost connection also fails the query under way, which is where it is reported.
  client.on('error', () => undefined);
  try {
    await client.connect();
  } catch (error) {
    await client.end();
    const refusal = errorMessage(error);
    if (sslFallback !== undefined && (errorCode(error) === '28000' || /SSL|TLS|certificate/i.test(refusal))) {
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
