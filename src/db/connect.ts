import { userInfo } from 'node:os';
import { Client, type ClientConfig } from 'pg';
import { parseIntoClientConfig } from 'pg-connection-string';
import { WalleError, errorCode, errorMessage } from '../errors';

const URL_FORM = 'postgres://user:password@host:5432/database';

function parseUrl(url: string, source: string): ClientConfig {
  // The value is never shown, as it may hold a password. A bare / ? or # in one would make part of it the host.
  const advice = `${source} is not a URL of the form ${URL_FORM}; write special characters in the password as %XX`;
  if (!/^postgres(ql)?:\/\//.test(url) || /^\w+:\/\/[^/?#@]*:[^/?#@]*[/?#][^=]*@/.test(url))
    throw new WalleError(advice);
  try {
    return parseIntoClientConfig(url);
  } catch (error) {
    throw new WalleError(errorCode(error) === 'ENOENT' ? `${source}: ${errorMessage(error)}` : advice);
  }
}

/** The connection settings from `--url`, `DATABASE_URL` or the `PG*` variables, in that order. */
export function connectionSettings(url?: string): ClientConfig {
  const { env } = process;
  if (url !== undefined) return parseUrl(url.trim(), 'the URL');
  if (env.DATABASE_URL?.trim()) return parseUrl(env.DATABASE_URL.trim(), 'DATABASE_URL');
  if (env.PGHOST ?? env.PGPORT ?? env.PGDATABASE ?? env.PGUSER) return {};
  throw new WalleError(
    `no database was named; set DATABASE_URL=${URL_FORM} (a .env file works too), ` +
      'pass --url, or set PGHOST, PGPORT, PGUSER and PGDATABASE',
  );
}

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

export async function connect(settings: ClientConfig): Promise<Client> {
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
