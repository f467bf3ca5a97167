import { expect, test } from 'vitest';
import { abort } from '../../../src/online/driver';
import { installedDatabase } from '../../support/database';

test('an operation follows its table, is running only while it is driven, and goes with the table', async () => {
  const db = await installedDatabase();
  const shown = () => db.rows('SELECT parent::text, is_running, phase, done, resume_command FROM walle_operations');
  await db.run(`CREATE TABLE log (at date NOT NULL) PARTITION BY RANGE (at); SELECT walle_manage('log', 0);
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
