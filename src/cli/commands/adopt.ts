import { Option, type Command } from 'commander';
import { MOST_MOVED } from '../../adopt/options';
import { MAX_DAYS, WIDTHS } from '../../limits';
import { WAIT_OPTION, addCommand, tablesOption, wholeNumber } from '../context';
import { runConvert } from '../convert/run';
import { addInstallOptions } from './install';

export function addCommands(program: Command): void {
  addInstallOptions(
    addCommand(
      program,
      'convert',
      'turn a plain table into a partitioned one, online, and install',
      'walle convert --table tc_positions --key fixtime --dry-run',
      "walle convert --table 'history*' --key clock --retention 31 --split",
    ),
  )
    .option(...tablesOption('a table', 'the config’s, or points'))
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
    .option('--retention <days>', 'then keep today and this many whole days before it', wholeNumber(0, MAX_DAYS))
    .option('--split', 'then cut the old rows into days, and free the disk of those that have expired')
    .option('--dry-run', 'check, rehearse on a copy, and say what changes')
    .addOption(new Option('--abort', 'undo an unfinished conversion').conflicts('dryRun'))
    .option(...WAIT_OPTION)
    .action(runConvert);
}
