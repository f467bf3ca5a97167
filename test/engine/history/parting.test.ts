import { expect, test } from 'vitest';
import { WalleClient } from '../../../src';
import { installedDatabase } from '../../support/database';
import { poolFor } from '../../support/pools';

const TABLE = `"a b"."it's"`;

test('unmanaging says which rows stay outside the table, and its dry run the same', async () => {
  const db = await installedDatabase();
  await db.run(`CREATE SCHEMA "a b"; CREATE TABLE ${TABLE} (device integer, at timestamptz) PARTITION BY RANGE (at)`);
  await db.call('walle_manage($1, days_ahead => 1, catch_all => false)', [TABLE]);
  await db.call(`walle_create_partitions('2026-03-01', '2026-03-04', $1)`, [TABLE]);
  await db.run(`INSERT INTO ${TABLE} SELECT n % 3, timestamptz '2026-03-01Z' + n * interval '1 minute'
                FROM generate_series(0, 4 * 1440 - 1) AS n`);
  for (const day of ['2026-03-01', '2026-03-02']) await db.call('walle_pack_partition($1, $2)', [day, TABLE]);
  await db.call(`walle_set_retention(6, 'detach', $1)`, [TABLE]);
  await db.call('walle_enforce_retention(false, $1)', [TABLE]);

  const client = new WalleClient(poolFor(db));
  const events = await db.count('walle_events');
  const [trial, ...foreseen] = await client.unmanage(TABLE, { dryRun: true });
  expect([trial.outcome, await db.count('walle_policies'), await db.count('walle_events')]).toEqual([
    'would unmanage',
    2,
    events,
  ]);
  const [done, ...notes] = await client.unmanage(TABLE);
  expect([done.outcome, notes]).toEqual(['unmanaged', foreseen]);
  expect(notes.map(({ outcome, rowCount, detail }) => [outcome, rowCount, detail])).toEqual([
    [
      'note',
      null,
      expect.stringMatching(/no more days and expires none; rows dated from 2026-03-12 on will be refused/),
    ],
    ['unseen', 2880, expect.stringMatching(/2,880 rows of 2 packed days \(2026-03-01 to 2026-03-02\).*"it's_packed"/)],
    ['unseen', 1440, expect.stringMatching(/1,440 rows of 1 detached table .*"a b"."it's_20260303"/)],
    ['note', null, expect.stringContaining(`walle revert --table '"a b"."it'\\''s"'`)],
  ]);
  expect(await db.count(TABLE)).toBe(1440);
});

test('the dry run of unmanaging refuses what the call does', { tags: 'slow' }, async () => {
  const db = await installedDatabase();
  await db.run('CREATE VIEW recent AS SELECT * FROM walle_history(0, 1)');
  await expect(db.call(`walle.preview_unmanage('points')`)).rejects.toThrow(/view (public.)?recent depends on/);
});
