// Unfinished operations in a database that is restored from a dump, or upgraded.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { removalSql } from '../../../src/generate/render';
import { buildIndex } from '../../../src/index-build/build';
import { readStatement } from '../../../src/index-build/statement';
import { NO_PROGRESS } from '../../../src/progress';
import { emptyDatabase } from '../../support/database';
import { ROOT, clientProgram, execute, folderWith, psql } from '../../support/programs';
import { leftovers, revertTable, stepUntil, withHistory } from '../convert/reverting';
import { withWidePartition } from '../convert/wide';
import { LOG, alone, convertLog, createLog, killedAt, paste, setUpMaintenance, shown } from './interrupted';

async function restoredCopyOf(db) {
  const [file, copy] = [join(folderWith(), 'dump'), await emptyDatabase({ template: 'template0' })];
  expect((await execute(clientProgram('pg_dump'), ['-Fc', '-f', file, db.url])).code).toBe(0);
  expect(await execute(clientProgram('pg_restore'), ['-d', copy.superuserUrl, file])).toMatchObject({ code: 0 });
  return copy;
}

test.skipIf(!clientProgram('pg_dump'))(
  'a conversion, a split and an index go on in a restored database, though a table was renamed before the dump',
  { tags: 'slow' },
  async () => {
    const { db, stepUntil: splitUntil } = await withWidePartition({ first: '2026-03-08' });
    await setUpMaintenance(db);
    await createLog(db);
    await killedAt(db, 'CREATE INDEX', 'Log_walle_misfits', () => convertLog(db));
    const statement = readStatement('CREATE INDEX by_device ON readings (device)');
    await killedAt(db, 'CREATE INDEX', 'old_by_device', () =>
      alone(db, (client) => buildIndex(client, statement, { waitSeconds: 20, progress: NO_PROGRESS })),
    );
    await splitUntil('indexing');
    await db.run(`ALTER TABLE ${LOG} RENAME TO log; CREATE TABLE ${LOG} (at date)`);

    const copy = await restoredCopyOf(db);
    const operations = await shown(copy);
    expect([operations.map(({ operation }) => operation), operations]).toEqual([
      ['convert', 'index', 'split'],
      await shown(db),
    ]);
    for (const { resume_command } of operations) {
      expect(await paste(copy, resume_command)).toMatchObject({
        code: 0,
        stdout: expect.not.stringContaining('Setting the cutover'),
      });
    }
    expect([await copy.count('walle.operation'), await copy.exists('old'), await copy.exists('by_device')]).toEqual([
      0,
      false,
      true,
    ]);
    expect([await copy.checksum('readings'), await copy.checksum('app.log'), await copy.count('ONLY app.log')]).toEqual(
      [await db.checksum('twin'), await db.checksum('app.log'), 0],
    );
  },
);

test.skipIf(!clientProgram('pg_dump'))(
  'a revert goes on in a database that was dumped before its swap, or after it',
  { tags: 'slow' },
  async () => {
    const db = await withHistory();
    await stepUntil(db, 'trips', null);
    const before = await restoredCopyOf(db);
    await db.call(`walle.swap_in_plain('trips')`);
    for (const copy of [before, await restoredCopyOf(db)]) {
      expect(await shown(copy)).toMatchObject([{ parent: 'trips', operation: 'revert', is_running: false }]);
      expect(await revertTable(copy, 'trips')).toBe(true);
      expect([await leftovers(copy), await copy.checksum('ONLY trips')]).toEqual([[], await copy.checksum('twin')]);
    }
  },
);

describe.skipIf(!clientProgram('psql'))('a conversion that schema version 15 left unfinished', { tags: 'slow' }, () => {
  async function halfConverted() {
    const db = await emptyDatabase();
    const script = join(ROOT, 'test/fixtures/release-4/install.sql');
    expect(await psql(db, '-v', 'points=off', '-f', script)).toMatchObject({ code: 0 });
    await createLog(db);
    const steps = await db.column(
      `SELECT statement FROM walle.conversion_steps(walle.plan_conversion($1, 'at', NULL, 'Asia/Tokyo'), true)`,
      [LOG],
    );
    for (const statement of steps.slice(0, -1)) await db.run(statement);
    return db;
  }

  test('is shown after an upgrade, and goes on with what it has built and in its time zone', async () => {
    const db = await halfConverted();
    await db.install({ points: false });
    expect(await shown(db)).toMatchObject([{ resume_command: `walle convert --table '${LOG}' --key at` }]);
    expect(await convertLog(db)).not.toMatch(/Undoing|Setting the cutover|Building the wider/);
    expect([await db.value('SELECT time_zone FROM walle_policies'), await db.count(LOG)]).toEqual(['Asia/Tokyo', 51]);
  });

  test('begins anew if its comment has been changed', async () => {
    const db = await halfConverted();
    await db.run(`COMMENT ON CONSTRAINT walle_cutover ON ${LOG} IS 'what is this?'`);
    expect(await convertLog(db)).toContain('Undoing an earlier attempt');
    expect([await db.count(`ONLY ${LOG}`), await db.count(LOG)]).toEqual([0, 51]);
  });

  test('is undone by an uninstall', async () => {
    const db = await halfConverted();
    await db.run(removalSql());
    expect([await db.indexes('My Log'), await db.exists('walle.migration')]).toEqual([['My Log_pkey'], false]);
  });
});
