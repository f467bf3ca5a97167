// What becomes of a conversion that is interrupted. test/adopt/convert.test.ts kills the command at each step.
import { describe, expect, test } from 'vitest';
import { abortConversion } from '../../../src/adopt/convert';
import { removalSql } from '../../../src/generate/render';
import { emptyDatabase } from '../../support/database';
import { pauseAtDdl } from '../../support/load';
import { walle } from '../../support/programs';
import { LOG, alone, convertLog, createLog, killedAt, paste, shown, withPlainLog } from './interrupted';

const abortLog = (db, table = LOG) =>
  alone(db, (client) => abortConversion(client, { config: {}, table, waitSeconds: 20 }));
const traces = (db) =>
  db.column(`SELECT relname FROM pg_class WHERE relname ~ '_walle_(key|local|misfits)$'
             UNION ALL SELECT conname FROM pg_constraint WHERE conname = 'walle_cutover'`);
const isPartitioned = (db, table = LOG) =>
  db.value(`SELECT relkind = 'p' FROM pg_class WHERE oid = $1::regclass`, [table]);

async function halfConverted(options = {}) {
  const db = await withPlainLog();
  await killedAt(db, 'CREATE INDEX', 'Log_walle_misfits', () => convertLog(db, options));
  return db;
}

test('it is shown, and goes on under the table’s new name without building anything again', async () => {
  const db = await halfConverted({ width: '1 month' });
  await db.run(`ALTER TABLE ${LOG} RENAME TO log`);
  expect(await shown(db)).toEqual([
    {
      parent: 'app.log',
      operation: 'convert',
      is_running: false,
      phase: 'finding the rows dated after the cutover',
      resume_command: `walle convert --table app.log --key at --width '1 month' --no-cron`,
      abort_command: 'walle convert --table app.log --abort',
    },
  ]);
  expect(await convertLog(db, { table: 'app.log' })).not.toMatch(/Undoing|Setting the cutover|Building/);
  expect([await isPartitioned(db, 'app.log'), await db.count('app.log')]).toEqual([true, 51]);
  expect([await traces(db), await db.count('walle.operation')]).toEqual([[], 0]);
});

test('killed at each step, it is aborted without a trace', { tags: 'slow' }, async () => {
  const db = await withPlainLog();
  const rows = await db.checksum(LOG);
  for (const [tag, identity, phase] of [
    ['CREATE INDEX', 'Log_walle_key', 'building the wider primary key'],
    ['CREATE INDEX', 'Log_walle_local', 'building the index that keeps the old key unique'],
    ['CREATE INDEX', 'Log_walle_misfits', 'finding the rows dated after the cutover'],
    ['CREATE TABLE', 'My Log"$', 'swapping in the partitioned table'],
  ]) {
    expect((await killedAt(db, tag, identity, () => convertLog(db))).message).toContain('The table is whole');
    expect(await shown(db)).toMatchObject([{ phase }]);
    await abortLog(db);
    expect([await traces(db), await db.count('walle.operation'), await db.checksum(LOG)]).toEqual([[], 0, rows]);
  }
});

test('the commands that it shows can be pasted', { tags: 'slow' }, async () => {
  const db = await halfConverted();
  const [{ resume_command, abort_command }] = await shown(db);
  expect([(await paste(db, abort_command)).code, await traces(db)]).toEqual([0, []]);
  expect([(await paste(db, resume_command)).code, await isPartitioned(db)]).toEqual([0, true]);
});

test('status shows it, though nothing is managed yet', { tags: 'slow' }, async () => {
  const db = await emptyDatabase();
  await createLog(db);
  await killedAt(db, 'CREATE INDEX', 'Log_walle_key', () => convertLog(db));
  const [{ abort_command }] = await shown(db);
  expect(await walle(db, ['status'])).toMatchObject({ code: 0, stdout: expect.stringContaining(abort_command) });
  expect(JSON.parse((await walle(db, ['status', '--json'])).stdout).operations).toMatchObject([{ table: LOG }]);
});

test('while it runs, it is shown as running, and keeps a second one and an abort out', { tags: 'slow' }, async () => {
  const db = await withPlainLog();
  const pause = await pauseAtDdl(db, 'CREATE INDEX', 'Log_walle_key');
  const first = convertLog(db);
  await pause.reached();
  expect(await shown(db)).toMatchObject([{ is_running: true, phase: 'building the wider primary key' }]);
  await expect(convertLog(db)).rejects.toThrow('another walle command is working on');
  await expect(abortLog(db)).rejects.toThrow('another walle command is working on');
  await pause.resume();
  await first;
  expect([await isPartitioned(db), await shown(db)]).toEqual([true, []]);
});

describe('a row that the catalog does not bear out', { tags: 'slow' }, () => {
  test.each([
    ['its CHECK was dropped', `ALTER TABLE ${LOG} DROP CONSTRAINT walle_cutover`],
    ['its table was made anew', `DROP TABLE ${LOG}; CREATE TABLE ${LOG} (at timestamptz)`],
  ])('is not shown and is in no one’s way, if %s', async (_, sql) => {
    const db = await halfConverted();
    await db.run(sql);
    expect(await shown(db)).toEqual([]);
    expect(await convertLog(db)).toContain('Setting the cutover');
    expect([await isPartitioned(db), await traces(db), await db.count('walle.operation')]).toEqual([true, [], 0]);
  });
});

test('an uninstall undoes it', { tags: 'slow' }, async () => {
  const db = await halfConverted();
  await db.run(removalSql());
  expect([await traces(db), await db.exists('walle.operation'), await db.count(LOG)]).toEqual([[], false, 51]);
});
