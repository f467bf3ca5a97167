// A table drawn at random is converted, split, packed and reverted, and walle is uninstalled. pg_dump must then print
// what it prints for a twin that got the same writes and migrations, and never met walle.
import { expect, test } from 'vitest';
import { DAY } from '../../support/database';
import { KEYS } from '../../support/keys';
import { clientProgram } from '../../support/programs';
import { drawFeatures } from './round-trip/features';
import { MIGRATIONS } from './round-trip/migrations';
import { Site } from './round-trip/site';
import { DrawnTable } from './round-trip/table';
import { Dice } from './twin/dice';

const FIRST_SEED = Number(process.env.WALLE_SEED ?? 1);
const TABLES = Number(process.env.WALLE_TABLES ?? (process.env.WALLE_SOAK ? 100 : 3));

/** With the days that rows are spread over, in six stretches that each have a partition or more. */
const STRETCHES = { '1 day': 1, '12 hours': 1, '1 week': 7, '1 month': 31 };

class Trip {
  today = Math.floor(Date.now() / DAY) * DAY;

  constructor(
    private dice,
    public site,
    keyKind,
  ) {
    this.table = new DrawnTable(dice, keyKind, dice.pick(['UTC', 'America/Chicago']));
    this.width = dice.pick(['1 day', '1 day', keyKind === 'date' ? '1 day' : '12 hours', '1 week', '1 month']);
    this.stretch = STRETCHES[this.width];
    this.migrations = dice.oneIn(2) ? dice.shuffle(Object.values(MIGRATIONS)) : [];
  }

  /** Rows for each stretch, and now and then some from broken clocks. */
  write(count) {
    const { table, today, dice } = this;
    return this.site.both([
      table.insertSql(count, today - 6 * this.stretch * DAY, today + DAY),
      dice.oneIn(3) && table.insertSql(2, 5 * DAY, 9 * DAY),
      dice.oneIn(3) && table.insertSql(2, today + 900 * DAY, today + 909 * DAY),
    ]);
  }

  async migrate() {
    for (const migration of this.migrations.splice(0, 3))
      await this.site.both(migration(this.table, this.dice, this.site));
  }

  async convert() {
    const { table, dice } = this;
    const { unit } = KEYS[table.keyKind];
    const flags = {
      '--table': `${table}`,
      '--key': table.key.name,
      '--time-zone': table.zone,
      '--width': this.width,
      ...(unit && { '--key-unit': unit }),
      ...(dice.oneIn(2) && { '--device-column': table.device.name }),
      ...(dice.oneIn(4) && { '--partition-schema': dice.pick(['public', 'Old "days"']) }),
    };
    await this.site.walle('convert', '--no-cron', ...Object.entries(flags).flat());
  }

  /** The old rows are then still in their one partition. */
  async convertAndRevertAtOnce() {
    await this.convert();
    await this.site.walle('revert', '--table', `${this.table}`);
  }

  async uninstallAndManageAgain() {
    const { site, table } = this;
    await site.walle('uninstall');
    await site.walle('manage', `${table}`, '--no-cron', '--time-zone', table.zone);
  }

  async expire(stretchesKept, mode) {
    await this.site.run('SELECT walle_set_retention($1, $2, $3)', [
      stretchesKept * this.stretch,
      mode,
      `${this.table}`,
    ]);
    await this.site.run('CALL walle_run_maintenance()');
  }

  async take() {
    const { site, table, dice } = this;
    const hasSummary = dice.oneIn(4);
    await site.both([...table.createSql(), ...drawFeatures(table, dice, site)]);
    await this.write(120);
    if (dice.oneIn(5)) await this.convertAndRevertAtOnce();
    await this.convert();
    await this.migrate();
    await site.walle('split', '--table', `${table}`);
    await site.both([`DELETE FROM ${table} WHERE ${table.device.name} = 7`]);
    const summary = table.beside('counts');
    if (hasSummary)
      await site.run(`SELECT walle_set_summary('counts', 'SELECT count(*) FROM day_rows', $1)`, [`${table}`]);
    await this.expire(3, 'pack');
    expect(await site.db.count('walle_packed')).toBeGreaterThan(0);
    if (dice.oneIn(3)) await this.expire(1, 'detach');
    await this.write(20);
    await this.migrate();
    if (dice.oneIn(5)) await site.dumpAndRestore();
    if (dice.oneIn(4)) await this.uninstallAndManageAgain();
    await site.walle('revert', '--table', `${table}`);
    await site.walle('uninstall');
    if (hasSummary) await site.run(`DROP TABLE ${summary}`);
    await site.expectAlike(table);
  }
}

test.skipIf(!clientProgram('pg_dump')).for(Array.from({ length: TABLES }, (_, at) => FIRST_SEED + at))(
  'a table comes back as it was: seed %i',
  { tags: ['slow', 'versions'], timeout: 300_000 },
  async (seed) => {
    const dice = new Dice(`round trip ${seed}`);
    const site = await Site.create({ hasTablespace: dice.oneIn(5) });
    const kinds = Object.keys(KEYS);
    await new Trip(dice, site, kinds[seed % kinds.length]).take().catch((error) => {
      error.message += `\nAfter\n${site.trail.join('\n')}`;
      throw error;
    });
  },
);
