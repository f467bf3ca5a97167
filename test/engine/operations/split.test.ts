// The driver's part in a split. test/engine/convert has the split's own tests.
import { expect, test } from 'vitest';
import { abortSplit, split } from '../../../src/adopt/split';
import { NO_PROGRESS } from '../../../src/progress';
import { withWidePartition } from '../convert/wide';
import { alone, killedAt, shown } from './interrupted';

const OPTIONS = { table: 'readings', waitSeconds: 20, progress: NO_PROGRESS, onBegin() {}, onSplit() {} };

/** Stops the driver as soon as a step of a phase that is not among those `seen` has committed. */
async function splitUntilNewPhase(db, seen) {
  const onPhase = (phase) => {
    if (seen.includes(phase)) return;
    seen.push(phase);
    throw new Error('stopped');
  };
  return alone(db, (client) => split(client, { ...OPTIONS, onPhase })).then(
    () => false,
    (error) => (expect(error.message).toMatch(/^stopped\. The table is whole.*"walle split" again/), true),
  );
}

test.each(['goes on', 'is aborted'])('a split that is stopped in each phase %s', { tags: 'slow' }, async (next) => {
  const { db, both, leftovers } = await withWidePartition({ first: '2026-03-08' });
  await db.run(`CREATE TABLE devices (id integer PRIMARY KEY); INSERT INTO devices SELECT generate_series(0, 4);
                ALTER TABLE readings ADD FOREIGN KEY (device) REFERENCES devices`);
  const seen = [];
  while (await splitUntilNewPhase(db, seen)) {
    expect(await shown(db)).toMatchObject([{ operation: 'split', is_running: false, phase: seen.at(-1) }]);
    await both(`DELETE FROM § WHERE n = ${seen.length}`);
    if (next === 'goes on') continue;
    expect(await alone(db, (client) => abortSplit(client, OPTIONS))).toBe(true);
    expect([await leftovers(), await shown(db), await db.exists('old')]).toEqual([[], [], true]);
  }
  expect(seen).toEqual(expect.arrayContaining(['beginning', 'copying', 'indexing', 'adding keys', 'checking keys']));
  expect([await db.exists('old'), await leftovers(), await shown(db)]).toEqual([false, [], []]);
  expect(await db.checksum('readings')).toBe(await db.checksum('twin'));
});

test('a split that is killed in its swap goes on', { tags: 'slow' }, async () => {
  const { db } = await withWidePartition({ first: '2026-03-08' });
  const splitIt = () => alone(db, (client) => split(client, OPTIONS));
  await killedAt(db, 'ALTER TABLE', '^public.readings$', splitIt);
  expect(await shown(db)).toMatchObject([{ phase: 'swapping' }]);
  expect([await splitIt(), await db.checksum('readings')]).toEqual([1, await db.checksum('twin')]);
});
