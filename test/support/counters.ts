import { expect } from 'vitest';

/** PostgreSQL 14 shows a session's statistics counters only up to a second later. They arrive in order. */
export async function awaitCounters(db) {
  if (Number(await db.value('SHOW server_version_num')) >= 150_000) return;
  await db.run('CREATE TEMPORARY TABLE counted (); INSERT INTO counted DEFAULT VALUES');
  const shown = () => db.value(`SELECT pg_stat_get_tuples_inserted('counted'::regclass)`);
  await expect.poll(shown, { timeout: 30_000 }).toBe(1);
  await db.run('DROP TABLE counted');
}
