import { expect } from 'vitest';

/** Archived rows must be in neither place. That the files hold them shows when their day is restored. */
export async function expectRowsInPlace(ledger) {
  const { db, table, column } = ledger;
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
