import type { Client } from 'pg';
import { queryColumn, queryValue } from '../db/query';
import { managedTable } from '../db/table';
import { errorCode } from '../errors';
import { abort, drive, dryRun, type DriveOptions, type Operation, type Step } from '../online/driver';

export interface SplitOptions extends DriveOptions {
  table?: string;
  /** Unless stated, every partition that is wider than the table's width. */
  partition?: string;
  /** Previews that need not be made again. The first step checks once more whatever can refuse. */
  checked?: SplitPreview[];
}

export interface SplitPreview {
  partition: string;
  partitions: number;
  months: number;
  keptRows: number;
  discardedRows: number;
  strayRows: number;
  neededBytes: number;
  /** Negative if the new partitions will be larger. */
  freedBytes: number;
  /** Those of the partition alone, which the new ones do not get. */
  lostIndexes: string[];
  /** What else the partition has, and the new ones will not. The swap refuses if there is more by then. */
  losses: string[];
  /** Expired rows are copied too, and go once their days have been summarized. */
  waitsForSummaries: boolean;
}

/** A copy can break a key while a change to its original is on its way. */
const BROKE_A_KEY = ['23503', '23505', '23P01'];

/** Reports give a partition's name without its schema, which need not be on the search path. */
function partitionNamed(client: Client, table: string, typed: string): Promise<string> {
  return queryValue(
    client,
    `SELECT CASE count(*) WHEN 1 THEN min(relation::text) ELSE $2 END FROM public.walle_partitions
     WHERE parent = $1::regclass AND $2 IN (partition_name, quote_ident(partition_name))`,
    [table, typed],
  );
}

async function widePartitions(client: Client, table: string, { partition }: SplitOptions): Promise<string[]> {
  if (partition !== undefined) return [await partitionNamed(client, table, partition)];
  return queryColumn<string>(client, 'SELECT relation::text FROM walle.wide_partitions(walle.policy_of($1))', [table]);
}

/** `holder` is a table whose rows are counted and weighed in place of the partition's. */
export async function preview(
  client: Client,
  table: string,
  partition: string,
  holder?: string,
): Promise<SplitPreview> {
  return queryValue<SplitPreview>(
    client,
    `SELECT to_json(preview) FROM (
       SELECT $2::regclass::text AS partition, partitions, months, kept_rows AS "keptRows",
              discarded_rows AS "discardedRows", stray_rows AS "strayRows", needed_bytes AS "neededBytes",
              freed_bytes AS "freedBytes", lost_indexes AS "lostIndexes", waits_for_summaries AS "waitsForSummaries",
              losses
       FROM walle.preview_split(walle.from_caller($1), $2, $3)) AS preview`,
    [table, partition, holder],
  );
}

function removeCopies(client: Client, table: string): Promise<boolean> {
  return queryValue(client, 'SELECT walle.abort_split(walle.policy_of($1))', [table]);
}

/** The steps and their locks are listed in sql/convert/split/steps.sql. */
function splitting(client: Client, table: string, partition: string, checked?: SplitPreview): Operation<SplitPreview> {
  return {
    kind: 'split',
    table,
    check: async () => checked ?? preview(client, table, partition),
    nextStep: ({ partition }) =>
      queryValue<Step | undefined>(
        client,
        'SELECT to_json(step) FROM walle.split_step(walle.from_caller($1), $2) AS step WHERE phase IS NOT NULL',
        [table, partition],
      ),
    swap: ({ partition, losses }) =>
      queryValue<true | undefined>(client, 'SELECT true WHERE walle.swap_split(walle.from_caller($1), $2, $3)', [
        table,
        partition,
        losses,
      ]),
    isPassing: (error, tries) => BROKE_A_KEY.includes(errorCode(error) ?? '') && tries < 5,
  };
}

/** Runs every check, and changes nothing. */
export async function previewSplits(client: Client, options: SplitOptions): Promise<SplitPreview[]> {
  const { name } = await managedTable(client, options.table);
  const previews: SplitPreview[] = [];
  for (const partition of await widePartitions(client, name, options))
    previews.push(await dryRun(client, splitting(client, name, partition)));
  return previews;
}

/** Splits each wide partition in turn, going on with a split that was interrupted. Returns how many it has split. */
export async function split(
  client: Client,
  options: SplitOptions & { onBegin: (preview: SplitPreview) => void; onSplit: (partition: string) => void },
): Promise<number> {
  const { name } = await managedTable(client, options.table);
  const partitions = await widePartitions(client, name, options);
  for (const partition of partitions) {
    const checked = options.checked?.find((each) => each.partition === partition);
    await drive(client, splitting(client, name, partition, checked), options, options.onBegin);
    options.onSplit(partition);
  }
  // Retention may have taken the partition of a split that was interrupted.
  if (partitions.length === 0) await abortSplit(client, options);
  return partitions.length;
}

/** Removes the copies of a split that has not finished. Returns whether there was one. */
export async function abortSplit(client: Client, options: SplitOptions): Promise<boolean> {
  const { name } = await managedTable(client, options.table);
  return abort(client, { kind: 'split', table: name }, options, () => removeCopies(client, name));
}

/** A line if a split would let retention free some disk. An older installation has no splits. */
export async function splitAdvice(client: Client, table: string): Promise<string[]> {
  if (await queryValue<boolean>(client, `SELECT to_regproc('walle.overdue_advice') IS NULL`)) return [];
  return queryColumn<string>(
    client,
    `SELECT detail || '. ' || hint FROM walle.overdue_advice(walle.policy_of($1)) WHERE hint IS NOT NULL`,
    [table],
  );
}
