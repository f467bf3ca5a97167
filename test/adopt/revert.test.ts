import { expect, test } from 'vitest';
import { stepUntil, withTrips } from '../engine/convert/reverting';
import { convertTable } from '../engine/convert/plain';
import { PACKED_DAY, packedDatabase } from '../support/packing';
import { walle } from '../support/programs';

const SLOW = { tags: 'slow' };

test('points becomes plain with its packed rows and its summary, and walle goes on without it', SLOW, async () => {
  const db = await packedDatabase(`SELECT walle_set_summary('fixes', 'SELECT count(*) FROM day_rows')`);
  await db.maintain();
  const rows = await db.checksum('walle_history(NULL, NULL)');
  expect((await walle(db, ['revert', '--dry-run'])).stdout).toMatch(
    /300 packed[^]*needs about [^]*nothing was changed/,
  );
  expect(await db.count()).toBe(0);

  expect(await walle(db, ['revert'])).toMatchObject({ code: 0, stdout: expect.stringContaining('no longer managed') });
  expect(await db.checksum()).toBe(rows);
  expect(await db.indexes('points')).toEqual(expect.arrayContaining(['idx_points_imei_ts', 'points_pkey']));
  expect(await db.value(`SELECT count FROM fixes WHERE day = '${PACKED_DAY}'`)).toBe(300);
  expect(await db.count(`pg_attribute WHERE attrelid = 'points'::regclass AND attoptions::text ~ 'n_distinct'`)).toBe(
    0,
  );

  await db.maintain();
  expect(await walle(db, ['revert'])).toMatchObject({ code: 0, stdout: expect.stringContaining('nothing to revert') });
  for (const command of [['install', '--no-cron'], ['status']]) expect((await walle(db, command)).code).toBe(0);
  expect(await db.value(`SELECT relkind FROM pg_class WHERE relname = 'points'`)).toBe('r');
});

test('a pattern checks all tables first, goes on after an interruption, and passes when repeated', SLOW, async () => {
  const db = await withTrips('CREATE TABLE trips_two (id serial PRIMARY KEY, at timestamptz NOT NULL)');
  await convertTable(db, 'trips_two');
  await db.run(`INSERT INTO trips_two VALUES (1, '2026-03-10'), (1, '2026-03-12')`);
  const command = ['revert', '--table', 'trips*'];
  expect(await walle(db, command)).toMatchObject({ code: 1, stderr: expect.stringContaining('no table was changed') });
  expect(await db.count('walle_operations')).toBe(0);

  await db.run(`DELETE FROM trips_two WHERE at = '2026-03-12'`);
  await stepUntil(db, 'trips', null);
  await db.run(`SELECT walle.swap_in_plain('trips')`);
  for (const other of [['uninstall'], ['convert', '--table', 'trips', '--key', 'at', '--no-cron']])
    expect((await walle(db, other)).stderr).toContain('walle revert --table public.trips');
  const { stdout } = await walle(db, ['status']);
  expect([stdout.includes('go on: walle revert --table public.trips'), stdout.includes('undo:')]).toEqual([
    true,
    false,
  ]);
  expect((await walle(db, command)).code).toBe(0);
  expect(
    await db.column(`SELECT relname FROM pg_class WHERE relname ~ '^(trips|walle_rev)' AND relkind IN ('r', 'p')
                          ORDER BY 1`),
  ).toEqual(['trips', 'trips_two']);
  expect((await walle(db, command)).stdout.match(/nothing to revert/g)).toHaveLength(2);
});
