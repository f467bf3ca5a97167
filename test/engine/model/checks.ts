import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';

/** Each row is where the ledger has it: live, detached, packed, or in none of these and in a file. */
export async function expectRowsInPlace(ledger) {
  const { db, table, column } = ledger;
  const files = readdirSync(ledger.dir).filter((name) => name.endsWith('.gz'));
  const archived = files.map((name) => gunzipSync(readFileSync(join(ledger.dir, name)))).join();
  expect(ledger.at('archived').filter(({ id }) => !archived.includes(id))).toEqual([]);
  const found = async (source) => (await db.column(`SELECT id || ' ' || ${column} FROM ${source}`)).sort();
  const wanted = (...places) =>
    places.flatMap((place) => ledger.at(place).map(({ id, value }) => `${id} ${value}`)).sort();
  expect(await found(table)).toEqual(wanted('live'));
  expect(await found('walle_history(NULL, NULL)')).toEqual(wanted('live', 'detached', 'packed'));
  expect(await db.value('SELECT coalesce(sum(row_count), 0)::bigint FROM walle_packed')).toBe(
    ledger.at('packed').length,
  );
  expect((await db.detachedIds()).sort()).toEqual(
    ledger
      .at('detached')
      .map(({ id }) => id)
      .sort(),
  );
}
