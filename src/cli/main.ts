#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { withConnection } from '../db/connect';
import { errorCode } from '../errors';
import { PACKAGE_ROOT } from '../generate/sources';
import { addCommandsFor } from './commands';
import { announceServer, connectionsFrom } from './context';
import { announceDefaultTable, takesDefaultTable } from './default-table';
import { describeError, withoutPasswords } from './output';

const { version } = JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8')) as { version: string };

const program = new Command('walle')
  .description('Keeps PostgreSQL tables in partitions by time.')
  .version(version)
  .configureOutput({ outputError: (text, write) => write(withoutPasswords(text)) })
  .addHelpText('after', '\nExample:\n  DATABASE_URL=postgres://walle@localhost/fleet walle install');

addCommandsFor(program, process.argv[2]);

// A command that changes things says first where it is connected. Those that install do so once the config is read.
const CHANGING = [
  'maintain',
  'create',
  'drop',
  'hold',
  'release',
  'pack',
  'unpack',
  'retention',
  'erase',
  'archive',
  'restore',
  'pause',
  'resume',
  'index',
  'reindex',
  'distribute',
];
program.hook('preAction', async (_, command) => {
  if (CHANGING.includes(command.name())) await announceServer(connectionsFrom(command.opts()).connection);
  if (takesDefaultTable(command))
    await withConnection(connectionsFrom(command.opts()).connection, announceDefaultTable);
});

// A reader such as `head` may close the pipe early. That must neither show as a crash nor cut a change short.
process.stdout.on('error', (error) => {
  if (errorCode(error) !== 'EPIPE') throw error;
});

program.parseAsync().catch((error: unknown) => {
  process.stderr.write(`walle: ${describeError(error)}\n`);
  process.exitCode ??= 1;
});
