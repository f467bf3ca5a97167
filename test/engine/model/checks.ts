import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';

async function expectRows(ledger, source, places) {
  const shown = ['id', ledger.column, ...Object.keys(ledger.defaults)];
  const found = await ledger.db.column(`SELECT concat_ws(' ', ${shown}) FROM ${source}`);
  const rows = places.flatMap((place) => ledger.at(place));
  expect(found.sort()).toEqual(
    rows.map(({ id, value }) => [id, value, ...Object.values(ledger.defaults)].join(' ')).sort(),
  );
}

export const expectHistory = (ledger) =>
  expectRows(ledger, 'walle_history(NULL, NULL)', ['live', 'detached', 'packed']);

/** Each row is where the ledger has it: live, detached, packed, or in none of these and in a file. */
export async function expectRowsInPlace(ledger) {
  const { db, table } = ledger;
  const files = readdirSync(ledger.dir).filter((name) => name.endsWith('.gz'));
  const archived = files.map((name) => gunzipSync(readFileSync(join(ledger.dir, name)))).join();
  expect(ledger.at('archived').filter(({ id }) => !archived.includes(id))).toEqual([]);
  await expectRows(ledger, table, ['live']);
  await expectHistory(ledger);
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
