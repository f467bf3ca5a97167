// A command that is given no --table takes the installed one. Where there are others, it says so.
import type { Command } from 'commander';
import type { Client } from 'pg';
import { isInstalled } from '../db/table';
import { listPolicies } from '../watch/views';
import { DEFAULT_TABLE } from './context';
import { say } from './output';

/** It goes by what the command's help promises, so that no command can be forgotten. */
export function takesDefaultTable(command: Command): boolean {
  const option = command.options.find(({ long }) => long === '--table');
  return option?.description.endsWith(`(default: ${DEFAULT_TABLE})`) === true && command.opts().table === undefined;
}

export async function announceDefaultTable(client: Client): Promise<void> {
  const [first, ...others] = (await isInstalled(client)) ? await listPolicies(client) : [];
  if (first?.isInstalled && others.length > 0)
    say(`Using table ${first.table}, of ${others.length + 1} that are managed; --table names another`);
}
