// What becomes of walle index and walle reindex when they are interrupted.
import { expect, test } from 'vitest';
import { abortReindex, reindex } from '../../../src/adopt/reindex';
import { abortIndex, buildIndex } from '../../../src/index-build/build';
import { readStatement } from '../../../src/index-build/statement';
import { NO_PROGRESS } from '../../../src/progress';
import { installedDatabase } from '../../support/database';
import { pauseAtDdl } from '../../support/load';
import { LOG, alone, killedAt, paste, shown } from './interrupted';

const OPTIONS = { waitSeconds: 20, progress: NO_PROGRESS, table: LOG, onStep() {} };
const STATEMENT = `CREATE INDEX "it's" ON ${LOG} (n) WHERE n % 2 = 0`;
const index = (db, text = STATEMENT) => alone(db, (client) => buildIndex(client, readStatement(text), OPTIONS));
const indexes = (db, condition = 'true') =>
  db.count(`pg_index JOIN pg_class c ON c.oid = indrelid WHERE relnamespace = 'app'::regnamespace AND ${condition}`);

async function withManagedLog() {
  const db = await installedDatabase({ ensure: false });
  await db.run(`CREATE SCHEMA app; CREATE TABLE ${LOG} (at timestamptz NOT NULL, n integer) PARTITION BY RANGE (at);
                SELECT walle_manage('${LOG}', days_ahead => 1)`);
  return db;
}

test('each unfinished index is shown for as long as it has pieces, and can be undone after a rename', async () => {
  const db = await withManagedLog();
  await killedAt(db, 'CREATE INDEX', '20260310', () => index(db));
  await killedAt(db, 'CREATE INDEX', '20260310', () => index(db, `CREATE INDEX other ON ${LOG} (n, at)`));
  expect(await shown(db)).toMatchObject([{ is_running: false }, { resume_command: expect.stringContaining('other') }]);
  const others = await db.column(`SELECT oid::regclass::text FROM pg_class WHERE relname ~ '_other_'`);
  await db.run(`DROP INDEX ${others.join(', ')}; ALTER TABLE ${LOG} RENAME TO log; ALTER TABLE app.log RENAME n TO m`);
  expect(await shown(db)).toMatchObject([
    { abort_command: String.raw`walle index 'CREATE INDEX "it'\''s" ON app.log (n) WHERE n % 2 = 0' --abort` },
  ]);
  await alone(db, (client) => abortIndex(client, readStatement(STATEMENT.replace(LOG, 'app.log')), OPTIONS));
  expect([await indexes(db), await shown(db)]).toEqual([0, []]);
});

test.each([
  ['a piece', '20260310'],
  ['the link', `^app."it''s"$`],
])('an index that was killed at %s is finished by the command that is shown', { tags: 'slow' }, async (_, identity) => {
  const db = await withManagedLog();
  await killedAt(db, 'CREATE INDEX', identity, () => index(db));
  const [{ resume_command }] = await shown(db);
  expect(await paste(db, resume_command)).toMatchObject({ code: 0, stdout: expect.stringContaining('Built') });
  const tables = await db.count(`pg_partition_tree('${LOG}')`);
  expect([await indexes(db), await indexes(db, 'indisvalid'), await db.count('walle.operation')]).toEqual([
    tables,
    tables,
    0,
  ]);
});

test('unmanaging says what an unfinished index has left', { tags: 'slow' }, async () => {
  const db = await withManagedLog();
  await killedAt(db, 'CREATE INDEX', '20260310', () => index(db));
  await db.call(`walle_unmanage('${LOG}')`);
  for (const statement of db.notices.join().match(/DROP INDEX [^;]*/g)) await db.run(statement);
  expect([await indexes(db), await db.count('walle.operation')]).toEqual([0, 0]);
});

test('a reindex keeps other operations out, and once killed is aborted or goes on', { tags: 'slow' }, async () => {
  const db = await withManagedLog();
  await db.call(`walle_set_index('n', 'btree (n)', parent => '${LOG}')`);
  const pause = await pauseAtDdl(db, 'CREATE INDEX', '20260310');
  const killed = expect(alone(db, (client) => reindex(client, OPTIONS))).rejects.toThrow('"walle reindex" again');
  const pid = await pause.reached();
  expect(await shown(db)).toMatchObject([{ operation: 'reindex', is_running: true }]);
  await expect(index(db)).rejects.toThrow('another walle command is working on');
  await db.sudo('SELECT pg_terminate_backend($1, 10000)', [pid]);
  await Promise.all([killed, pause.resume()]);
  const [{ is_running, resume_command }] = await shown(db);
  await db.sudo(`UPDATE pg_index SET indisvalid = false WHERE indrelid = 'app."My Log_20260310"'::regclass`);
  expect([is_running, await indexes(db, 'NOT indisvalid')]).toEqual([false, 1]);

  await alone(db, (client) => abortReindex(client, OPTIONS));
  expect([await indexes(db, 'NOT indisvalid'), await shown(db)]).toEqual([0, []]);
  expect((await paste(db, resume_command)).code).toBe(0);
  expect([await indexes(db, 'indisvalid'), await shown(db)]).toEqual([
    await db.count(`pg_inherits WHERE inhparent = '${LOG}'::regclass`),
    [],
  ]);
});
