// What the copy of a split or a revert needs of PostgreSQL beyond its manual. See sql/convert/copy/log.sql.
import { expect, test } from 'vitest';
import { BARE, emptyDatabase } from '../../support/database';

test('a row trigger knows the places of its rows, and a column’s name as it is now', async () => {
  const db = await emptyDatabase(BARE);
  await db.run(`CREATE TABLE t (at integer); INSERT INTO t VALUES (1); CREATE TABLE seen (was tid, becomes tid, name text);
    CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      INSERT INTO seen SELECT OLD.ctid, NEW.ctid, object_names[3]
      FROM pg_identify_object_as_address('pg_class'::regclass, TG_RELID, 1);
      RETURN NULL;
    END $$;
    CREATE TRIGGER see AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION see()`);
  const writer = await db.another();
  await writer.run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
  await db.run('ALTER TABLE t RENAME at TO moment');
  await writer.run('UPDATE t SET moment = 2; COMMIT');
  expect(await db.rows('TABLE seen')).toEqual([{ was: '(0,1)', becomes: '(0,2)', name: 'moment' }]);
});
