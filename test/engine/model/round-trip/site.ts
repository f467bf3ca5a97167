// Two databases that get the same statements. walle is used in one of them, and the other is the reference.
import { expect, onTestFinished } from 'vitest';
import { withConnection } from '../../../../src/db/connect';
import { copyOf } from '../../../support/changes';
import { Session, emptyDatabase, server, uniqueName } from '../../../support/database';
import { dumpOf, walle } from '../../../support/programs';

/** It is dropped after the databases that are made later. */
async function newTablespace() {
  const name = uniqueName();
  const admin = await Session.open(server.url);
  await admin.run('SET allow_in_place_tablespaces = on');
  await admin.run(`CREATE TABLESPACE ${name} OWNER ${server.owner} LOCATION ''`);
  onTestFinished(() => admin.run(`DROP TABLESPACE ${name}`));
  return name;
}

export class Site {
  /** What was done, for the message of a failure. */
  trail = [];

  static async create({ hasTablespace }) {
    const site = new Site();
    site.tablespace = hasTablespace && (await newTablespace());
    [site.db, site.twin] = [await emptyDatabase(), await emptyDatabase()];
    for (const db of [site.db, site.twin])
      await db.sudo('CREATE ACCESS METHOD other_heap TYPE TABLE HANDLER heap_tableam_handler');
    return site;
  }

  tablespaceSql = (dice) => (this.tablespace && dice.oneIn(2) ? `TABLESPACE ${this.tablespace}` : '');

  /** In a new session each time, since a session keeps numbers of a sequence that has a cache. */
  async both(statements) {
    const script = statements.filter(Boolean).join(';\n');
    this.trail.push(`${script};`);
    for (const db of [this.twin, this.db]) await withConnection(db.connection, (client) => client.query(script));
  }

  async walle(...args) {
    this.trail.push(`-- walle ${args.join(' ')}`);
    const { code, stdout, stderr } = await walle(this.db, args);
    expect(code, stdout + stderr).toBe(0);
  }

  run(sql, values = []) {
    this.trail.push(`${sql}; -- only with walle: ${values}`);
    return this.db.run(sql, values);
  }

  async dumpAndRestore() {
    this.trail.push('-- dump and restore');
    [this.db, this.twin] = [await copyOf(this.db), await copyOf(this.twin)];
  }

  async expectAlike(table) {
    expect(await dumpOf(this.db)).toBe(await dumpOf(this.twin));
    // A dump leaves out generated columns.
    expect(await this.db.checksum(`${table}`)).toBe(await this.twin.checksum(`${table}`));
  }
}
