import { expect, test } from 'vitest';
import { abort } from '../../../src/online/driver';
import { installedDatabase } from '../../support/database';

test('an operation follows its table, is running only while it is driven, and goes with the table', async () => {
  const db = await installedDatabase();
  const shown = () => db.rows('SELECT parent::text, is_running, phase, done, resume_command FROM walle_operations');
  await db.run(`CREATE TABLE log (at date);
    SELECT walle.begin_operation('log', 'revert', 'copying', arguments => '{--key,a b}');
    ALTER TABLE log RENAME TO "it's"`);
  const row = { parent: `"it's"`, is_running: false, phase: 'copying', done: null };
  expect(await shown()).toEqual([
    { ...row, resume_command: String.raw`walle revert --table 'public."it'\''s"' --key 'a b'` },
  ]);

  await db.run(`DO $$ DECLARE o walle.operation := walle.operation_on('"it''s"', 'revert');
                BEGIN o.done := 3; PERFORM walle.save_operation(o); END $$`);
  const other = await db.another();
  const whileDriven = (client, kind, work) => abort(client, { kind, table: `"it's"` }, { waitSeconds: 1 }, work);
  expect(await whileDriven(other.client, 'revert', shown)).toMatchObject([{ is_running: true, done: 3 }]);
  expect(await whileDriven(other.client, 'index', shown)).toMatchObject([{ is_running: false }]);
  await expect(whileDriven(other.client, 'revert', () => whileDriven(db.client, 'split', shown))).rejects.toThrow(
    'another walle command is working on',
  );

  await db.run(`DROP TABLE "it's"; CREATE TABLE "it's" (at date)`);
  expect(await shown()).toEqual([]);
});

test('only the table’s owner changes its row, and a monitor sees the view alone', async () => {
  const db = await installedDatabase({ ensure: false });
  const [monitor, other] = [await db.createRole(), await db.createRole()];
  await db.run(`SELECT walle.begin_operation('points', 'reindex', 'begun'), walle_grant_monitoring('${monitor}')`);
  const watching = await db.another(monitor);
  expect(await watching.column('SELECT operation FROM walle_operations')).toEqual(['reindex']);
  await expect(watching.run('DELETE FROM walle.operation')).rejects.toThrow('permission denied');
  await db.sudo(`ALTER TABLE points OWNER TO ${other}`);
  for (const call of [
    `walle.begin_operation('points', 'reindex', 'again')`,
    `walle.save_operation(walle.operation_on('points', 'reindex'))`,
    `walle.end_operation('points', 'reindex')`,
  ])
    await expect(db.run(`SELECT ${call}`)).rejects.toThrow(`belongs to role ${other}`);
});
