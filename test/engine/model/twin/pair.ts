import { DAY, installedDatabase, ms } from '../../../support/database';
import { KEYS, KEY_TYPES, unitArgument } from '../../../support/keys';
import { TYPES, USER_TYPES } from './tables';

const IGNORE_CASE = `CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`;

/** A managed table and its plain twin. Each row has a number `n`, which no migration touches. */
export class Pair {
  /** The columns that migrations work on. One `isFresh` or `isSwapped` until a run has seen it. */
  columns = ['integer', 'real', 'varchar(12)', 'mood', 'percent', 'integer[]'].map((type, at) => ({
    name: `c${at}`,
    type,
  }));
  /** The days that have rows. */
  days = ['2025-12-31', '2026-02-26', '2026-02-27', '2026-03-02', '2026-03-10'];
  rowsMade = 0;
  namesMade = 0;
  migrations = 0;
  /** Where rows were after the last step. */
  places = [];
  /** What has been done, for the report of a failure. */
  trail = [];

  constructor(
    public db,
    public table,
    public width,
  ) {}

  static async create(table, width) {
    const db = await installedDatabase();
    const pair = new Pair(db, table, width);
    const { name, deviceType } = table;
    const key = KEYS[table.keyKind];
    const columns = ['n bigint', ...pair.columns.map((column) => `${column.name} ${column.type}`)];
    await db.run(`${USER_TYPES}; ${KEY_TYPES}`);
    if (name === 'points') {
      await db.run(`ALTER TABLE points ${columns.map((column) => `ADD ${column}`)}`);
    } else {
      const hasIcu = table.ignoresCase && (await db.count(`pg_collation WHERE collname = 'und-x-icu'`)) > 0;
      if (hasIcu) await db.run(IGNORE_CASE);
      await db.run(`CREATE TABLE ${name} (at ${key.type} NOT NULL, device ${deviceType} ${hasIcu ? 'COLLATE any_case' : ''},
          ${columns} ${table.hasUniqueKey ? ', PRIMARY KEY (n, at)' : ''}) PARTITION BY RANGE (at);
        CREATE INDEX ON ${name} (device, at);
        SELECT walle_manage('${name}', days_ahead => 1, device_column => 'device' ${unitArgument(key)})`);
    }
    await db.run(`SELECT walle_configure(width => '${width}', parent => '${name}');
      CREATE TABLE twin (LIKE ${name} INCLUDING DEFAULTS)`);
    pair.version = Number(await db.value('SHOW server_version_num'));
    return pair;
  }

  /** Runs a statement that is worth telling in the report of a failure. */
  run(sql, session = this.db) {
    this.trail.push(sql.replace(/\s+/g, ' '));
    return session.run(sql);
  }

  /** The statement that calls one of walle's functions for this table. */
  call = (name, ...values) => `SELECT * FROM walle_${name}(${[...values, `parent => '${this.table.name}'`]})`;

  get maintenance() {
    return `CALL walle_run_maintenance(parent => '${this.table.name}')`;
  }

  /** A further day, so many before the first or after the last. */
  addDay(distance) {
    const [day] = new Date(ms(this.days.at(distance < 0 ? 0 : -1)) + distance * DAY).toISOString().split('T');
    this.days = [...this.days, day].sort();
    return day;
  }

  keyAt = (milliseconds) => KEYS[this.table.keyKind].at(`walle_time(${milliseconds})`, 'UTC');
  /** The lowest key that is not before then. */
  keyFrom = (milliseconds) => this.keyAt(`${milliseconds} + ${KEYS[this.table.keyKind].ms - 1}`);
  deviceOf = (value) => `${value}::${this.table.deviceType}`;

  /** Rows from the first to the last millisecond of a day, for both tables. */
  insertSql(day, count) {
    const { name, key, device, devices, required } = this.table;
    const first = this.rowsMade + 1;
    this.rowsMade += count;
    const values = {
      n: 'n',
      [key]: this.keyAt(`${ms(day)} + (n - ${first}) * ${DAY - 1} / ${count - 1}`),
      [device]: `(ARRAY[${devices.map(this.deviceOf)}])[1 + n % ${devices.length}]`,
      ...required,
      ...Object.fromEntries(this.columns.map((column) => [column.name, this.valueSql(column)])),
    };
    return `WITH new AS (INSERT INTO twin (${Object.keys(values)}) SELECT ${Object.values(values)}
        FROM generate_series(${first}::bigint, ${this.rowsMade}) AS n RETURNING *)
      INSERT INTO ${name} TABLE new`;
  }

  valueSql({ type, isRequired }, n = 'n') {
    const value = `(${TYPES[type].value.replace(/\bn\b/g, n)})::${type}`;
    return isRequired ? `coalesce(${value}, ${TYPES[type].constant})` : value;
  }

  /** History as an item of FROM. The arguments are SQL, and `columns` is a list of names. */
  history = ({ from, until, device, columns }) => {
    const { name } = this.table;
    const given = [from, until, device, columns && `columns => '{${columns}}'`].filter(Boolean).join(', ');
    return name === 'points' ? `walle_history(${given})` : `walle_history_of(NULL::${name}, ${given})`;
  };

  /** What that means, said of the twin. */
  twin = ({ from, until, device, columns }) => {
    const { key, device: column } = this.table;
    return `(SELECT ${columns ? [key, column, ...columns] : '*'} FROM twin
      WHERE (${from} IS NULL OR twin.${key} >= ${this.keyFrom(from)}) AND (${until} IS NULL OR twin.${key} < ${this.keyFrom(until)})
        ${device ? `AND (${device} IS NULL OR twin.${column} = ${device})` : ''})`;
  };

  packedDays = () =>
    this.db.column(`SELECT day FROM walle_packed WHERE parent = '${this.table.name}'::regclass AND row_count > 0
                    ORDER BY day`);

  async findPlaces() {
    const { name, key } = this.table;
    const strays = `SELECT FROM ${name}_default`;
    const start = (day) => this.keyAt(`walle_ms(${day}::timestamp AT TIME ZONE 'UTC')`);
    const [found] = await this.db.rows(`SELECT
      EXISTS (SELECT FROM ${name} WHERE tableoid <> '${name}_default'::regclass) AS live,
      EXISTS (${strays}) AS stray,
      EXISTS (SELECT FROM walle_detached) AS detached,
      EXISTS (SELECT FROM walle_packed WHERE row_count > 0) AS packed,
      EXISTS (${strays}, walle_packed WHERE ${key} >= ${start('day')} AND ${key} < ${start('(day + 1)')}) AS late`);
    this.places = Object.keys(found).filter((place) => found[place]);
  }
}
