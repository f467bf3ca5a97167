import { expect, test } from 'vitest';
import { installedDatabase } from '../../support/database';

test('a cast to the type that a value has leaves no trace, and keeps the parser from rearranging', async () => {
  const db = await installedDatabase({ ensure: false });
  await db.run('CREATE TABLE t (unit varchar(9), n integer, ") AND " boolean, note text)');
  async function printed(condition) {
    await db.run(`ALTER TABLE t DROP CONSTRAINT IF EXISTS k, ADD CONSTRAINT k CHECK (${condition})`);
    return db.value(`SELECT pg_get_expr(conbin, conrelid) FROM pg_constraint WHERE conname = 'k'`);
  }
  for (const condition of [
    `unit IN ('a', 'b')`,
    `unit NOT IN ('it''s', '') OR unit = ANY (ARRAY['c'::text])`,
    `n BETWEEN 1 AND 5 AND ") AND " AND note <> ') OR '`,
    `n NOT BETWEEN 1 AND 5 OR isfinite(to_timestamp(n)) OR note = '''::character varying])::text[]'`,
  ]) {
    const first = await printed(condition);
    expect(await printed(first), condition).not.toBe(first);
    expect(await printed(await db.value('SELECT walle.reparsable($1)', [first]))).toBe(first);
  }
});
