// What the retention and the split that follow a conversion will do. Whatever would refuse them refuses here.
import type { Client } from 'pg';
import { queryOutcomes, type Outcome } from '../db/outcome';
import { queryColumn, queryValue } from '../db/query';
import { WalleError, errorWithDetail } from '../errors';
import type { ConvertOptions } from './options';
import { preview, type SplitPreview } from './split';

export interface Retention {
  keepDays: number | null;
  mode: string;
}

export interface Outlook {
  retention: Retention;
  /** Whole partitions and strays that have expired, apart from those in `splits`. */
  expired: Outcome[];
  splits: SplitPreview[];
  /** For the indexes that the conversion builds. */
  indexBytes: number;
}

type Asked = Pick<ConvertOptions, 'retention' | 'split'>;

export const goesFurther = ({ retention, split }: Asked): boolean => retention !== undefined || split === true;

export function retentionOf(client: Client, table: string): Promise<Retention> {
  return queryValue(
    client,
    `SELECT json_build_object('keepDays', keep_days, 'mode', retention_mode) FROM public.walle_policies
     WHERE parent = $1::regclass`,
    [table],
  );
}

/** Returns what has then expired. Without `keepDays` it changes nothing. */
export function setRetention(client: Client, table: string, keepDays?: number): Promise<Outcome[]> {
  return queryOutcomes(client, 'walle.set_asked_retention(walle.from_caller($1), $2)', [table, keepDays]);
}

/** For a table that is converted already. The caller has begun a transaction, in which this leaves nothing. */
export async function outlookOfConverted(client: Client, table: string, asked: Asked): Promise<Outlook> {
  await client.query('SAVEPOINT outlook');
  const due = await setRetention(client, table, asked.retention);
  const wide = 'FROM walle.wide_partitions(walle.policy_of($1)) WHERE $2';
  const values = [table, asked.split === true];
  const splits: SplitPreview[] = [];
  for (const partition of await queryColumn<string>(client, `SELECT relation::text ${wide}`, values))
    splits.push(await preview(client, table, partition));
  const splitNames = await queryColumn<string | null>(client, `SELECT walle.name_of(relation) ${wide}`, values);
  const expired = due.filter(({ partitionName }) => !splitNames.includes(partitionName));
  const retention = await retentionOf(client, table);
  await client.query('ROLLBACK TO outlook');
  return { retention, expired, splits, indexBytes: 0 };
}

/**
 * For a plain table, within its rehearsal: `trial` is the conversion of the copy. A refusal is returned, as it is no
 * failure of the trial, and leaves the transaction to be rolled back.
 */
export async function outlookOfPlain(
  client: Client,
  job: string,
  trial: string,
  asked: Asked,
): Promise<Outlook | WalleError> {
  const {
    plain,
    copy,
    source,
    index_bytes: indexBytes,
  } = await queryValue<Record<'plain' | 'copy' | 'source', string> & { index_bytes: number }>(
    client,
    'SELECT to_json(o) FROM walle.prepare_outlook($1, $2) AS o',
    [job, trial],
  );
  try {
    await setRetention(client, copy, asked.retention);
    const splits = asked.split ? [{ ...(await preview(client, copy, source, plain)), partition: 'The old table' }] : [];
    return { retention: await retentionOf(client, copy), expired: [], splits, indexBytes };
  } catch (error) {
    const reason = errorWithDetail(error)
      .replaceAll(source, () => plain)
      .replaceAll(copy, () => plain);
    return new WalleError(`nothing was changed, because ${reason}`, { cause: error });
  }
}
