import { expect, test } from 'vitest';
import { WalleClient } from '../../../src';
import { installedDatabase } from '../../support/database';
import { poolFor } from '../../support/pools';

const DAY = '2026-03-04';
const PREVIEW = `walle.preview_drop('points', '${DAY}')`;

async function withDay() {
  const db = await installedDatabase();
  await db.call('walle_create_partition($1)', [DAY]);
  await db.fill(DAY, 1200);
  return db;
}

/** What the dry run says or raises, which the drop must too. */
async function verdictOfBoth(db) {
  const verdict = (call) => db.outcomes(call).catch(({ message }) => message);
  const foreseen = await verdict(PREVIEW);
  expect(await verdict(`walle_drop_partition('${DAY}')`)).toEqual(foreseen);
  return foreseen;
}

test('the dry run of a drop gives rows and bytes, changes nothing, and refuses what the drop does', async () => {
  const db = await withDay();
  await db.call('walle_hold_partition($1)', [DAY]);
  await db.call(`walle_set_summary('tally', 'SELECT count(*) AS n FROM day_rows')`);
  const counts = ['points', 'tally', 'walle.hold', 'walle.dropped', 'walle_events'].map(
    (from) => `(SELECT count(*) FROM ${from})`,
  );
  const state = () => db.value(`SELECT ARRAY[${counts.join()}]`);
  const before = await state();
  const size = await db.value('SELECT total_size FROM walle_partitions WHERE day = $1', [DAY]);
  const client = new WalleClient(poolFor(db));
  expect(await client.dropPartition(DAY, { dryRun: true })).toMatchObject([
    { outcome: 'would drop', rowCount: 1200, detail: expect.stringContaining(`1,200 rows, ${size}; it is held`) },
  ]);
  expect(await state()).toEqual(before);
  await expect(client.dropPartition('2026-03-10', { dryRun: true })).rejects.toThrow(/a day before today/);

  await db.run('CREATE VIEW kept AS TABLE points_20260304');
  expect(await verdictOfBoth(db)).toContain('view public.kept');
  await db.run('DROP VIEW kept');
  await db.call(`walle_set_summary('odd', 'SELECT 1 / (count(*) - 1201) AS n FROM day_rows')`);
  await db.insert([`${DAY}T12:00Z`]);
  expect(await verdictOfBoth(db)).toContain('division by zero');
  await db.call(`walle_remove_summary('odd')`);
  await db.call('walle_pack_partition($1)', [DAY]);
  expect(await verdictOfBoth(db)).toEqual(['kept']);
});

test('it tells of a report that is in the way, and keeps no lock', { tags: 'slow' }, async () => {
  const db = await withDay();
  await db.call(`walle_configure(max_lock_wait => '100 ms')`);
  const report = await db.hold('SELECT count(*) FROM points');
  expect(await verdictOfBoth(db)).toEqual(['blocked']);
  await report.release();
  await db.run('BEGIN');
  expect(await db.outcomes(PREVIEW)).toEqual(['would drop']);
  expect(await db.count(`pg_locks WHERE pid = pg_backend_pid() AND relation::regclass::text LIKE 'points%'`)).toBe(0);
  await db.run('COMMIT');
});
