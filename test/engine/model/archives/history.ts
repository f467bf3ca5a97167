import { expect } from 'vitest';
import { installedDatabase, ms } from '../../../support/database';
import { folderWith } from '../../../support/programs';
import { Ledger, imageOf } from './ledger';

export const TABLE = '"Odd schema"."a ""log"""';
/** The days with rows, which lie in two weeks and two months. Today is the 10th of March. */
export const DAYS = ['2026-01-31', '2026-02-01', '2026-02-02', '2026-02-03'];
export const HOURS = [1, 9, 20];

export const timeOf = (day, hour) => ms(day) + hour * 3_600_000;

/** One table, its folder of archives, and the ledger that says what both should have. */
export class History {
  db;
  ledger;
  dir = folderWith();
  lastId = 0;

  constructor(public hasKey) {
    this.ledger = new Ledger(hasKey);
  }

  /** A converted table has all its days in one partition. */
  static async begin({ hasKey, isConverted }) {
    const history = new History(hasKey);
    const db = (history.db = await installedDatabase({ ensure: false }));
    await db.run(`CREATE SCHEMA "Odd schema";
      CREATE TABLE ${TABLE} (id integer, at timestamptz NOT NULL, device integer, value integer
                             ${hasKey ? ', PRIMARY KEY (id, at)' : ''}) PARTITION BY RANGE (at)`);
    if (isConverted)
      await db.run(`CREATE TABLE old PARTITION OF ${TABLE} FOR VALUES FROM (MINVALUE) TO ('2026-02-07 00:00Z')`);
    await db.run(`SELECT walle_manage($1, 0, 'UTC', width => '1 day', device_column => 'device')`, [TABLE]);
    for (const day of DAYS) for (const hour of HOURS) await history.insert(day, hour);
    return history;
  }

  get options() {
    return { connection: this.db.connection, dir: this.dir, table: TABLE };
  }

  call(name, ...values) {
    return this.db.call(`walle_${name}(${[...values, 'parent => $1']})`, [TABLE]);
  }

  /** Without a key, the rows of one hour are equal. */
  async insert(day, hour) {
    const row = { id: this.hasKey ? ++this.lastId : 0, at: timeOf(day, hour), device: hour, value: 0 };
    await this.call('create_partition', `'${day}'`);
    await this.db.run(`INSERT INTO ${TABLE} VALUES ($1, walle_time($2), $3, $4)`, Object.values(row));
    this.ledger.add(row);
  }

  /** The partitions that reach into the time before the 7th of February. */
  partitions() {
    return this.db.rows(
      `SELECT relation::text, kind, coalesce(from_ms, 0) AS from, to_ms AS until FROM walle_partitions
       WHERE parent = $1::regclass AND kind NOT IN ('past', 'future', 'default') AND coalesce(from_ms, 0) < $2
       ORDER BY 3`,
      [TABLE, ms('2026-02-07')],
    );
  }

  async expectLedger() {
    const images = async (from) =>
      (await this.db.column(`SELECT concat_ws(' ', id, walle_ms(at), device, value) FROM ${from}`)).sort();
    const { rows } = this.ledger;
    expect({ live: await images(TABLE), all: await images(`walle_history_of(NULL::${TABLE}, NULL, NULL)`) }).toEqual({
      live: rows
        .filter(({ place }) => place === 'live')
        .map(imageOf)
        .sort(),
      all: rows.map(imageOf).sort(),
    });
  }
}
