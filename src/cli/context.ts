import { InvalidArgumentError, type Command } from 'commander';
import type { Client, ClientConfig } from 'pg';
import { withConnection } from '../db/connect';
import { queryValue } from '../db/query';
import { connectionSettings } from '../db/settings';
import { isInstalled } from '../db/table';
import { withoutTimeouts } from '../db/timeouts';
import { WalleError } from '../errors';
import type { Connections } from '../install/cron';
import { loadEnvFile } from './env-file';
import { say, warn } from './output';

export interface ConnectionOptions {
  url?: string;
  cronUrl?: string;
}

export interface TablesFlags extends ConnectionOptions {
  /** Names and patterns, as typed. */
  table?: string[];
}

let connections: Connections | undefined;

/** A process runs one command, so its files are read once, however often it connects. */
export function connectionsFrom({ url, cronUrl }: ConnectionOptions): Connections {
  if (connections === undefined) loadEnvFile();
  return (connections ??= {
    connection: connectionSettings(url, warn),
    cronConnection: cronUrl === undefined ? undefined : connectionSettings(cronUrl, warn),
  });
}

export function announceServer(connection: ClientConfig): Promise<void> {
  return withConnection(connection, async (client) => {
    const about = await queryValue<string>(
      client,
      `SELECT format('database %s as %s, PostgreSQL %s', current_database(), current_user,
                     split_part(current_setting('server_version'), ' ', 1))`,
    );
    say(`Using ${client.host}:${client.port}, ${about}`);
  });
}

/** Connects for a command that needs walle to be installed. */
export function withWalle<Result>(
  options: ConnectionOptions,
  work: (client: Client) => Promise<Result>,
): Promise<Result> {
  return withConnection(connectionsFrom(options).connection, async (client) => {
    if (!(await isInstalled(client))) {
      throw new WalleError(`walle is not installed in database ${client.database ?? ''}; run "walle install" first`);
    }
    return withoutTimeouts(client, () => work(client));
  });
}

/** Every command connects the same way, and has an example in its help. */
export function addCommand(program: Command, name: string, description: string, ...examples: string[]): Command {
  return program
    .command(name)
    .description(description)
    .option('--url <url>', 'the database (default: DATABASE_URL or the PG* variables)')
    .addHelpText('after', `\nExample:\n${examples.map((example) => `  ${example}`).join('\n')}`);
}

export const CRON_URL_OPTION = ['--cron-url <url>', 'pg_cron’s database, if it is not reached like the other'] as const;

function onlyOnce(name: string, earlier?: string): string {
  if (earlier === undefined) return name;
  throw new InvalidArgumentError(`This command takes one table, and was given ${earlier} already.`);
}

export const DEFAULT_TABLE = 'the installed one, or else the only one';

/** For a command that takes one table. */
export const TABLE_OPTION = ['--table <name>', `a managed table (default: ${DEFAULT_TABLE})`, onlyOnce] as const;

/** For a command that takes several. */
export function tablesOption(
  which = 'a managed table',
  byDefault = DEFAULT_TABLE,
): [flags: string, description: string, collect: (name: string, earlier?: string[]) => string[]] {
  return [
    '--table <name>',
    `${which}, or a pattern with * and ?; repeatable (default: ${byDefault})`,
    (name, earlier = []) => [...earlier, name],
  ];
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text.trim()) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

export const WAIT_OPTION = [
  '--wait <seconds>',
  'how long to wait for older transactions',
  wholeNumber(1, 86_400),
  60,
] as const;
