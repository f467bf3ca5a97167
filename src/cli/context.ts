import { statSync } from 'node:fs';
import { InvalidArgumentError, type Command } from 'commander';
import { parse } from 'dotenv';
import type { Client } from 'pg';
import { readTypedFile } from '../config/text';
import { withConnection } from '../db/connect';
import { connectionSettings } from '../db/settings';
import { withoutTimeouts } from '../db/timeouts';
import { WalleError } from '../errors';
import type { Connections } from '../install/cron';
import { isInstalled } from '../install/install';

export interface ConnectionOptions {
  url?: string;
  cronUrl?: string;
}

/**
 * The file is often the application's too, so only the connection variables in it count. Those that are
 * already set win over it. Its DATABASE_URL names the database, whatever PG* variables are left over in the shell.
 */
function loadEnvFile(): void {
  if (!statSync('.env', { throwIfNoEntry: false })?.isFile()) return;
  for (const [name, value] of Object.entries(parse(readTypedFile('.env', { lenient: true })))) {
    if (!/^(PG|DATABASE_URL$)/.test(name)) continue;
    if (value.includes('\uFFFD'))
      throw new WalleError(`${name} in .env is neither UTF-8 nor UTF-16; save the file as UTF-8`);
    process.env[name] ??= value;
  }
}

export function connectionsFrom({ url, cronUrl }: ConnectionOptions): Connections {
  loadEnvFile();
  return {
    connection: connectionSettings(url),
    cronConnection: cronUrl === undefined ? undefined : connectionSettings(cronUrl),
  };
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
export const TABLE_OPTION = ['--table <name>', 'a managed table (default: the installed one)'] as const;

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text.trim()) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}
