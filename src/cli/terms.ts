// The engine's errors name SQL's arguments. A user of the CLI has typed flags, or keys of the config.
import { errorCode } from '../errors';

const BAD_ARGUMENT = 'WA001';
const UNDEFINED_FUNCTION = '42883';

const FLAGS: [sql: RegExp, typed: string][] = [
  [/^the packed days' keep_days/, '--packed-days'],
  [/, or NULL; walle_set_packed_retention sets it/, ', or forever'],
  [/^keep_days/, 'the number of days'],
  [/^the shard count/, '--shards'],
  [/^imei/, 'the device'],
  [/^parent/, '--table'],
  [
    /walle_configure\(plausible_from => ..., plausible_until => ...\) moves/,
    'plausibleFrom and plausibleUntil in the config move',
  ],
];

const CONFIG_KEYS =
  /^(days_ahead|disk_budget|time_zone|plausible_from|plausible_until|storage_parameters|packed_tablespace|partition_schema)\b/;

export function inTypedTerms(error: unknown, message: string): string {
  const [missing] = /^function walle\.\w+/.exec(message) ?? [];
  if (errorCode(error) === UNDEFINED_FUNCTION && missing !== undefined)
    return `the walle in this database has no ${missing}; run "walle install" to upgrade it`;
  if (errorCode(error) !== BAD_ARGUMENT) return message;
  return FLAGS.reduce((text, [sql, typed]) => text.replace(sql, typed), message).replace(CONFIG_KEYS, (key) =>
    key.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase()),
  );
}
