import { Option, type Command } from 'commander';
import { abortConversion, convert } from '../../adopt/convert';
import { MOST_MOVED, type ConvertOptions } from '../../adopt/options';
import { readStatements } from '../../adopt/statements';
import { loadConfig } from '../../config/load';
import { withConnection } from '../../db/connect';
import { describeOutcome } from '../../db/outcome';
import { WIDTHS } from '../../limits';
import { WAIT_OPTION, addCommand, announceServer, connectionsFrom, wholeNumber } from '../context';
import { say, wrap } from '../output';
import { addInstallOptions, installAndReport, type InstallFlags } from './install';

/** The table is named, since a command without it may mean another. */
const converted = (table: string): string =>
  `Converted. The old rows are one partition. To get their disk back:
  walle retention DAYS --table ${table}
  walle split --table ${table}`;

type ConvertFlags = Omit<InstallFlags, 'dryRun'> &
  Pick<ConvertOptions, 'deviceColumn' | 'partitionSchema'> &
  Pick<ConvertOptions, 'table' | 'key' | 'keyUnit' | 'timeZone' | 'width' | 'move' | 'dryRun'> & {
    abort?: boolean;
    accept?: boolean;
    statements?: string;
    wait: number;
  };

async function runConvert(flags: ConvertFlags): Promise<void> {
  const connections = connectionsFrom(flags);
  const options = {
    ...flags,
    config: await loadConfig(flags.config),
    cron: flags.cron ? connections : undefined,
    script: flags.statements === undefined ? undefined : readStatements(flags.statements),
    waitSeconds: flags.wait,
    onStep: (text: string) => say(wrap(text)),
  };
  await announceServer(connections.connection);
  if (flags.abort) {
    await withConnection(connections.connection, (client) => abortConversion(client, options));
    say('The table is as it was before the conversion began.');
    return;
  }
  const { table, config, outcomes } = await withConnection(connections.connection, (client) =>
    convert(client, options),
  );
  if (flags.dryRun) return;
  for (const outcome of outcomes.filter(({ outcome }) => !['exists', 'adopted', 'deferred'].includes(outcome)))
    say(wrap(describeOutcome(outcome), '  '));
  if (outcomes.length > 0) say(converted(table));
  if (config === undefined) say('The maintenance that is set up already serves this table too.');
  else await installAndReport(flags, config);
}

export function addCommands(program: Command): void {
  addInstallOptions(
    addCommand(
      program,
      'convert',
      'turn a plain table into a partitioned one, online, and install',
      'walle convert --table tc_positions --key fixtime --dry-run',
    ),
  )
    .option('--table <name>', 'the table (default: the config’s, or points)')
    .option('--key <column>', 'its time column, or a uuid of version 7 (default: timestamp)')
    .addOption(
      new Option('--key-unit <unit>', 'what a key of whole numbers counts (default: what its rows show)').choices([
        'seconds',
        'milliseconds',
        'microseconds',
      ]),
    )
    .option('--time-zone <zone>', 'where days begin, and whose clock a timestamp or date key holds (default: UTC)')
    .addOption(new Option('--width <interval>', 'the time that a partition covers (default: 1 day)').choices(WIDTHS))
    .option('--device-column <column>', 'which device a row came from (default: what keys and indexes plainly show)')
    .option(
      '--partition-schema <name>',
      'the schema for partitions and history (default: the table’s, unless a migration tool would drop them there)',
    )
    .option(
      '--move <rows>',
      'how many rows dated ahead may be moved while writers wait',
      wholeNumber(0, 1e9),
      MOST_MOVED,
    )
    .option('--statements <file>', 'SQL of the application’s, to be tried on a copy without being run')
    .option('--accept', 'go on although some of its statements would fail or change their meaning')
    .option('--dry-run', 'check, rehearse on a copy, and say what changes')
    .addOption(new Option('--abort', 'undo an unfinished conversion').conflicts('dryRun'))
    .option(...WAIT_OPTION)
    .action(runConvert);
}
