// What a conversion is asked for, by flags and by the config.
import type { Client } from 'pg';
import type { CheckedConfig, TableSettings } from '../config/schema';
import type { Connections } from '../install/cron';
import type { Outlook } from './outlook';
import { configuredName, narrowedTo, type Standing, type Target } from './target';

/** Moving this many takes a few tenths of a second. */
export const MOST_MOVED = 20_000;

/** What a check of several tables has found for one of them, so that its rows need not be read again. */
export interface Checked {
  /** As Date.now() gives it. */
  at: number;
  /** A `walle.conversion`, as text. Left out for a table that is partitioned already. */
  job?: string;
  isInstalledTable: boolean;
}

export interface ConvertOptions {
  config: CheckedConfig;
  table?: string;
  key?: string;
  keyUnit?: string;
  timeZone?: string;
  width?: CheckedConfig['width'];
  /** Empty for none. */
  deviceColumn?: string;
  /** Empty for the table's own. */
  partitionSchema?: string;
  strays?: Pick<CheckedConfig, 'plausibleFrom' | 'catchAll'>;
  /** How many rows dated after the cutover the swap may move. */
  move?: number;
  /** Where jobs are to be scheduled afterwards, if any are. */
  cron?: Connections;
  /** Statements of the application's, to be tried beside those that the database shows. */
  script?: string;
  /** Go on although some of its statements would fail. */
  accept?: boolean;
  /** The days to keep, and whether to split. The conversion checks both, and its caller carries them out. */
  retention?: number;
  split?: boolean;
  /** Those two and the config as flags, for the command that goes on after an interruption. */
  furtherArguments?: string[];
  checked?: Checked;
  dryRun?: boolean;
  subscribersReady?: boolean;
  waitSeconds: number;
  onStep: (description: string) => void;
  onOutlook?: (outlook: Outlook) => void;
}

/** An application that shares the table looks for its partitions beside it. */
export function schemaStatedIn({ partitionSchema, sharedWithApplication }: TableSettings): string | undefined {
  return partitionSchema ?? (partitionSchema === null || sharedWithApplication === true ? '' : undefined);
}

/** Flags come before the config, which counts only where it is about this table. */
function withSettings(options: ConvertOptions, target: Target): ConvertOptions {
  const { config } = options;
  const [listed] = config.tables ?? [];
  const stated = listed ?? (target.name === configuredName(config) ? config : {});
  return {
    ...options,
    keyUnit: options.keyUnit ?? listed?.keyUnit,
    timeZone: options.timeZone ?? stated.timeZone,
    width: options.width ?? stated.width,
    deviceColumn: options.deviceColumn ?? listed?.deviceColumn,
    partitionSchema: options.partitionSchema ?? schemaStatedIn(stated),
    strays: stated,
  };
}

/** What is asked of this one table. */
export async function optionsFor(client: Client, asked: ConvertOptions, target: Target): Promise<ConvertOptions> {
  return withSettings({ ...asked, config: await narrowedTo(client, asked.config, target) }, target);
}

/** Undefined where the table only joins others, whose jobs serve it too. */
export function configToInstall(
  { config, timeZone, width, cron, partitionSchema, deviceColumn }: ConvertOptions,
  target: Target,
  standing: Standing,
): CheckedConfig | undefined {
  const schemaSetting = partitionSchema === '' ? null : partitionSchema;
  if (standing.isInstalledTable) {
    const { schema, table } = target;
    return {
      ...config,
      schema,
      table,
      timeZone: timeZone ?? config.timeZone,
      width: width ?? config.width,
      partitionSchema: schemaSetting === undefined ? config.partitionSchema : schemaSetting,
    };
  }
  const tables = config.tables?.map((entry) => ({
    ...entry,
    timeZone,
    width,
    partitionSchema: schemaSetting,
    deviceColumn: deviceColumn === '' ? undefined : deviceColumn,
  }));
  const isServed = standing.scheduler !== null && (standing.scheduler !== 'external' || cron === undefined);
  if (isServed && tables === undefined) return undefined;
  if (standing.hasInstalledTable) return { schedules: config.schedules, tables };
  // The install names the keys that it does not apply. These have been.
  const applied = {
    schema: undefined,
    table: undefined,
    timeZone: undefined,
    width: undefined,
    partitionSchema: undefined,
  };
  return { ...config, ...(target.name === configuredName(config) && applied), tables, points: false };
}
