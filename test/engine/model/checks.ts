import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';

/** Each row is where the ledger has it: live, detached, or in neither place and in a file. */
export async function expectRowsInPlace(ledger) {
  const { db, table, column } = ledger;
  const files = readdirSync(ledger.dir).filter((name) => name.endsWith('.gz'));
  const archived = files.map((name) => gunzipSync(readFileSync(join(ledger.dir, name)))).join();
  expect(ledger.at('archived').filter(({ id }) => !archived.includes(id))).toEqual([]);
  const live = await db.column(`SELECT id || ' ' || ${column} FROM ${table}`);
  expect(live.sort()).toEqual(
    ledger
      .at('live')
      .map(({ id, value }) => `${id} ${value}`)
      .sort(),
  );
  expect((await db.detachedIds()).sort()).toEqual(
    ledger
      .at('detached')
      .map(({ id }) => id)
      .sort(),
  );
}
