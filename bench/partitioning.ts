import type { Client } from 'pg';
import { convert } from '../src/adopt/convert';
import { split } from '../src/adopt/split';
import { NO_PROGRESS } from '../src/progress';

export interface PlainTable {
  table: string;
  key: string;
}

const nothing = (): void => undefined;

export function convertTable(client: Client, { table, key }: PlainTable): Promise<unknown> {
  return convert(client, { config: {}, table, key, waitSeconds: 60, onStep: nothing });
}

export async function splitTable(client: Client, { table }: PlainTable): Promise<void> {
  const listeners = { progress: NO_PROGRESS, onPhase: nothing, onBegin: nothing, onSplit: nothing };
  if ((await split(client, { table, waitSeconds: 60, ...listeners })) === 0) throw new Error(`${table} was not split`);
}

/** With daily chunks, and with no index but the table's own. `before` is SQL for the same transaction. */
export function makeHypertable(client: Client, { table, key }: PlainTable, before = ''): Promise<unknown> {
  return client.query(`${before}; SELECT create_hypertable('${table}', '${key}', migrate_data => true,
    chunk_time_interval => interval '1 day', create_default_indexes => false)`);
}
