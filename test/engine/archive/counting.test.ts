// Which files count, case by case. test/engine/model/archives.test.ts tries them in any order.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { archiveDay, archiveOlderThan, restoreDay } from '../../../src';
import { folderWith, walle } from '../../support/programs';
import { DAYS, History, TABLE } from '../model/archives/history';
import { STEPS } from '../model/archives/steps';

const [FIRST, SECOND] = DAYS;
const LAST_OF_TABLE = '2026-02-06';
const SLOW = { tags: 'slow' };

const MOVE = { kind: 'move', day: FIRST, to: SECOND };
const INTO_HOURS = [{ kind: 'width', width: '8 hours' }, 'split'];
const LATE = { kind: 'insert', day: FIRST, hour: 9 };

async function play(history, ...steps) {
  for (const step of steps) await STEPS[step.kind ?? step](history, step);
  await history.expectLedger();
  return history.db.count(TABLE);
}

describe('a converted table that was copied by days', () => {
  test('and split into hours restores once without a key', async () => {
    const history = await History.begin({ hasKey: false, isConverted: true });
    expect(await play(history, 'copyAll', ...INTO_HOURS, 'dropAll', 'restoreAll')).toBe(12);
  });

  test.for([
    ['split into hours', INTO_HOURS],
    ['left whole', []],
    ['packed', [{ kind: 'expire', mode: 'pack' }]],
  ])('whose first day moves to the next, and is %s, restores each row once', SLOW, async ([, steps]) => {
    const history = await History.begin({ hasKey: true, isConverted: true });
    expect(await play(history, 'copyAll', MOVE, ...steps, 'dropAll', 'restoreAll')).toBe(12);
  });

  test('and then into one file restores each day from that', SLOW, async () => {
    const history = await History.begin({ hasKey: false, isConverted: true });
    await play(history, 'copyAll', MOVE);
    await archiveDay(LAST_OF_TABLE, { ...history.options, drop: true });
    expect(await restoreDay(SECOND, history.options)).toMatchObject({ rowsInFiles: 6, rowsRestored: 6 });
    expect(await restoreDay(FIRST, history.options)).toMatchObject({ rowsRestored: 0 });
    await restoreDay(LAST_OF_TABLE, history.options);
    await history.expectLedger();
  });
});

test('a table in one file gives way to later files of its days, and names them', SLOW, async () => {
  const history = await History.begin({ hasKey: false, isConverted: true });
  await archiveDay(LAST_OF_TABLE, history.options);
  await play(history, MOVE, 'dropAll');
  const { stdout } = await walle(history.db, ['restore', LAST_OF_TABLE, '--dir', history.dir, '--table', TABLE]);
  expect(stdout).toContain(`The days ${FIRST}..${DAYS.at(-1)} were archived again`);
  expect(stdout).toContain(`walle release ${LAST_OF_TABLE} --table '${TABLE}'`);
  expect(await play(history, 'restoreAll')).toBe(12);
});

test.for([
  ['retention, and an equal one', false, { kind: 'expire', mode: 'drop' }],
  ['DROP TABLE, and another', true, { kind: 'dropByHand', day: FIRST }],
])('a copy still counts after %s that comes late', SLOW, async ([, hasKey, loss]) => {
  const history = await History.begin({ hasKey, isConverted: false });
  expect(await play(history, 'copyAll', loss, LATE, 'dropAll', 'restoreAll', 'restoreAll')).toBe(13);
});

test('a late row beside a copy that has expired is another row, however equal', SLOW, async () => {
  const history = await History.begin({ hasKey: false, isConverted: false });
  expect(await play(history, 'copyAll', { kind: 'expire', mode: 'drop' }, LATE, 'restoreAll')).toBe(13);
});

describe('with two folders', () => {
  async function copiedThenDroppedElsewhere() {
    const history = await History.begin({ hasKey: false, isConverted: true });
    await play(history, 'copyAll', LATE, ...INTO_HOURS);
    const elsewhere = { ...history.options, dir: folderWith() };
    await archiveDay(FIRST, { ...elsewhere, drop: true });
    await restoreDay(FIRST, history.options);
    return { history, elsewhere };
  }

  test('restoring from both gives each row once', SLOW, async () => {
    const { history, elsewhere } = await copiedThenDroppedElsewhere();
    expect(await restoreDay(FIRST, elsewhere)).toMatchObject({ rowsInFiles: 4, rowsRestored: 1 });
    await history.expectLedger();
  });

  test('an archive of the restored older state replaces no newer file', SLOW, async () => {
    const { history, elsewhere } = await copiedThenDroppedElsewhere();
    await archiveDay(FIRST, { ...elsewhere, drop: true });
    expect(await restoreDay(FIRST, elsewhere)).toMatchObject({ replacedFiles: [], rowsRestored: 4 });
    await history.expectLedger();
  });
});

test('a change of time zone between two archives brings back no deleted row', SLOW, async () => {
  const history = await History.begin({ hasKey: false, isConverted: true });
  await play(history, 'copyAll', { kind: 'remove', day: SECOND, hour: 1 });
  await history.call('configure', `time_zone => 'America/Chicago'`);
  await STEPS.dropAll(history);
  expect(await play(history, 'restoreAll')).toBe(11);
});

/** Leaves the files and the database as schema version 15 would have. */
async function copiedInFormat2() {
  const history = await History.begin({ hasKey: false, isConverted: true });
  await STEPS.copyAll(history);
  for (const name of readdirSync(history.dir).filter((each) => /^[^.].*\.json$/.test(each))) {
    const { continues, ...manifest } = JSON.parse(readFileSync(join(history.dir, name), 'utf8'));
    const replaces = continues.map(({ sourceId }) => sourceId).filter((id) => !manifest.sourceId.startsWith(id));
    writeFileSync(join(history.dir, name), JSON.stringify({ ...manifest, formatVersion: 2, replaces }));
  }
  await history.db.run('UPDATE walle.archive SET span = NULL');
  return history;
}

test.for([
  ['before', [MOVE, 'copyAll']],
  ['after', ['copyAll', MOVE]],
])('a file of format 2 gives way if its day is emptied %s the first run since the upgrade', SLOW, async ([, steps]) => {
  expect(await play(await copiedInFormat2(), ...steps, 'split', 'dropAll', 'restoreAll')).toBe(12);
});

test('files of format 2 are not written again, and later ones replace them', SLOW, async () => {
  const history = await copiedInFormat2();
  await play(history, LATE);
  expect((await archiveOlderThan(9, history.options)).map(({ manifest }) => manifest.day)).toEqual([FIRST]);
  expect(await play(history, MOVE, ...INTO_HOURS, 'dropAll', 'restoreAll')).toBe(13);
});

test('a table that was reverted and converted again restores its own files, and names the older', SLOW, async () => {
  const history = await History.begin({ hasKey: false, isConverted: false });
  const succeed = async (...words) =>
    expect(await walle(history.db, [...words, '--table', TABLE])).toMatchObject({ code: 0 });
  await play(history, 'copyAll', { kind: 'archive', day: SECOND, drop: true }, { kind: 'remove', day: FIRST, hour: 1 });
  await succeed('revert');
  await succeed('convert', '--key', 'at', '--no-cron');
  await STEPS.dropAll(history);
  expect(await restoreDay(FIRST, history.options)).toMatchObject({ rowsRestored: 2, foreignFiles: [{}] });
  history.ledger.restore(FIRST);
  expect(await play(history, 'restoreAll')).toBe(11);
});

test('a detached wide table stays if any of the days that are tried together would not restore', SLOW, async () => {
  const history = await History.begin({ hasKey: false, isConverted: true });
  await play(history, { kind: 'update', day: SECOND, hour: 9 }, { kind: 'expire', mode: 'detach' });
  await history.db.run(`ALTER TABLE ${TABLE} ADD CONSTRAINT untouched CHECK (value = 0)`);
  await expect(STEPS.dropAll(history)).rejects.toThrow(/old stays, because its archive would not restore.*untouched/);
  await history.expectLedger();
});
