import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ownCluster } from '../support/database';
import { keepRunning } from '../support/load';
import { dumpOf, walle } from '../support/programs';
import { plainDatabase } from '../support/shapes';
import { ITEMS, loadZabbix, startZabbix } from './support/zabbix';

const DAY = 86_400;
const TRENDS = ['trends', 'trends_uint'];
const TABLES = [...ITEMS.map(({ table }) => table), ...TRENDS];
const DELETED_ITEM = 1;
const now = () => Math.floor(Date.now() / 1000);
const daysAgo = (days) => new Date((now() - days * DAY) * 1000).toISOString().slice(0, 10);

/** A value each hour, from `fromDays` until `untilDays` ago. They are marked by 0, which the sender never sends. */
const addPast = (db, table, item, fromDays, untilDays) =>
  db.run(`INSERT INTO ${table} (itemid, clock, value)
    SELECT ${item}, clock, '0' FROM generate_series(${now() - fromDays * DAY}, ${now() - untilDays * DAY}, 3600) AS clock`);

/** They count no values, so that the sum of all counts is what was sent. */
const addPastTrends = (db, table) =>
  db.run(`INSERT INTO ${table} (itemid, clock, num, value_avg)
    SELECT ${ITEMS[0].id}, clock, 0, clock FROM generate_series(${now() - 5 * DAY}, ${now() - DAY}, 3600) AS clock`);

/** Its server records statements, so that each conversion rehearses what Zabbix has really sent. */
async function zabbixDatabase() {
  const cluster = await ownCluster({ shared_preload_libraries: 'pg_stat_statements' });
  const db = await plainDatabase(cluster.url);
  await loadZabbix(db);
  await db.sudo('CREATE EXTENSION pg_stat_statements; SELECT pg_stat_statements_reset()');
  return db;
}

/** Returns what it printed. */
async function succeed(db, ...args) {
  const result = await walle(db, args);
  expect(result, result.stdout).toMatchObject({ code: 0, stderr: '' });
  return result.stdout;
}

const convert = (db, tables, ...flags) =>
  succeed(db, 'convert', '--no-cron', '--table', tables, '--key', 'clock', ...flags);

/** Gives each item the values 1, 2, 3 and so on. */
function senderTo(zabbix) {
  const sender = {
    last: 0,
    task: async () => {
      const value = ++sender.last;
      const accepted = await zabbix.send(ITEMS.map(({ table }) => ({ key: table, value: String(value) })));
      if (accepted !== ITEMS.length) throw new Error(`Zabbix accepted ${accepted} values of round ${value}`);
      await sleep(10);
    },
  };
  return sender;
}

test('Zabbix loses no value while its tables are converted, packed and reverted', { timeout: 600_000 }, async () => {
  const db = await zabbixDatabase();
  const schema = await dumpOf(db, '--schema-only');
  for (const { table, id } of ITEMS) await addPast(db, table, id, 5, 1);
  for (const table of TRENDS) await addPastTrends(db, table);
  const pastRows = await db.count('history');
  const began = now() - 7200;
  const pastOf = (table) => `SELECT '${table}' AS name, r::text FROM ${table} AS r WHERE clock < ${began}`;
  const past = `(${TABLES.map(pastOf).join(' UNION ALL ')})`;
  const pastBefore = await db.checksum(past);
  const zabbix = await startZabbix(db);
  const sender = senderTo(zabbix);
  const load = await keepRunning(db, sender.task);
  await expect.poll(() => db.count('history')).toBeGreaterThan(pastRows);
  const partitioned = () => db.column(`SELECT relname FROM pg_class WHERE relkind = 'p' ORDER BY 1`);

  // Zabbix writes trends only once an hour, and when it stops, so only the history has statements to try.
  const printed = await convert(db, 'history*', '--retention', '31', '--split');
  for (const { table } of ITEMS) expect(printed).toMatch(new RegExp(`^${table}: .*Tried \\d+ statements?`, 'm'));
  await convert(db, 'trends*', '--retention', '365', '--split');
  expect(await partitioned()).toEqual(TABLES.toSorted());

  const everyTable = ['--table', 'history*', '--table', 'trends*'];
  await succeed(db, 'pack', `${daysAgo(4)}..${daysAgo(2)}`, ...everyTable);
  expect(await db.count('walle_packed WHERE row_count = 24')).toBe(3 * TABLES.length);
  expect(await db.rows(`SELECT check_name, detail FROM walle_health() WHERE status = 'fail'`)).toEqual([]);

  await succeed(db, 'revert', ...everyTable);
  await succeed(db, 'uninstall');
  const storedByThen = await db.count('history');
  await expect.poll(() => db.count('history')).toBeGreaterThan(storedByThen);
  expect(await load.stop()).toEqual([]);
  await zabbix.stop();

  expect(zabbix.log()).not.toMatch(/query failed/);
  expect(await dumpOf(db, '--schema-only')).toBe(schema);
  expect(await db.checksum(past)).toEqual(pastBefore);
  const sent = Array.from({ length: sender.last }, (_, at) => at + 1);
  for (const { table } of ITEMS) {
    const values = await db.column(`SELECT value::integer FROM ${table} ORDER BY 1`);
    expect(values, table).toEqual([...Array(pastRows).fill(0), ...sent]);
  }
  for (const table of TRENDS) expect(await db.value(`SELECT sum(num) FROM ${table}`), table).toBe(sender.last);
  console.log(`Zabbix stored all of ${sender.last * ITEMS.length} values.`);
});

test('its housekeeper purges a converted table, and takes no other row', { timeout: 600_000 }, async () => {
  const db = await zabbixDatabase();
  const [{ id }] = ITEMS;
  await addPast(db, 'history', DELETED_ITEM, 10, 0);
  // A run removes at most four hours of an item's expired values.
  await addPast(db, 'history', id, 32.25, 32);
  await addPast(db, 'history', id, 10, 0);
  const kept = `(SELECT * FROM history WHERE itemid = ${id} AND clock > ${now() - 31 * DAY})`;
  const rowsToKeep = await db.checksum(kept);
  await db.run(`INSERT INTO housekeeper VALUES (1, 'history', 'itemid', ${DELETED_ITEM})`);
  const zabbix = await startZabbix(db);
  await zabbix.keepHouse();
  expect(await db.count(`pg_stat_statements WHERE query LIKE 'delete from history %ctid%'`)).toBe(1);
  expect(await db.count(`history WHERE itemid = ${DELETED_ITEM}`)).toBeGreaterThan(100);

  // Once the rows are in many partitions, those of the two items have the same ctids.
  expect(await convert(db, 'history', '--split')).toMatch(/Tried \d+ statements?/);
  const unsafePurge = 'DELETE FROM history WHERE ctid IN (SELECT ctid FROM history WHERE itemid = 0 LIMIT 100)';
  await expect(db.run(unsafePurge), 'the guard is on').rejects.toThrow(/ctid/);

  for (let run = 0; run < 10 && (await db.checksum('history')) !== rowsToKeep; run++) await zabbix.keepHouse();
  expect(zabbix.log()).not.toMatch(/query failed/);
  expect(await db.checksum('history')).toBe(rowsToKeep);
});
