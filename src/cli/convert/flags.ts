import type { ConvertOptions } from '../../adopt/options';
import { readStatements } from '../../adopt/statements';
import { loadConfig } from '../../config/load';
import type { InstallFlags } from '../commands/install';
import { connectionsFrom, type TablesFlags } from '../context';
import { say, wrap } from '../output';

export type ConvertFlags = InstallFlags &
  TablesFlags &
  Pick<ConvertOptions, 'key' | 'keyUnit' | 'timeZone' | 'width' | 'deviceColumn' | 'partitionSchema'> &
  Pick<ConvertOptions, 'move' | 'accept' | 'retention' | 'split'> & {
    abort?: boolean;
    statements?: string;
    wait: number;
  };

/** What is asked of every table. */
export async function optionsFrom(flags: ConvertFlags): Promise<ConvertOptions> {
  const connections = connectionsFrom(flags);
  return {
    ...flags,
    table: undefined,
    config: await loadConfig(flags.config),
    cron: flags.cron ? connections : undefined,
    script: flags.statements === undefined ? undefined : readStatements(flags.statements),
    furtherArguments: [
      ...(flags.config === undefined ? [] : ['--config', flags.config]),
      ...(flags.retention === undefined ? [] : ['--retention', String(flags.retention)]),
      ...(flags.split ? ['--split'] : []),
    ],
    waitSeconds: flags.wait,
    onStep: (text) => say(wrap(text)),
  };
}
