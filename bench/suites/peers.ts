import { FIRST_IMEI, FLEET_COLUMNS, copyChunks, copyInto, fleetRows } from '../../dev/fleet';
import { queryValue } from '../../src/db/query';
import { Agreement } from '../agreement';
import type { Arena, Entry } from '../arena';
import { PARTMAN, TIMESCALE, WALLE, dayMs, plainTable, withPlainTable } from '../contenders';
import { packerOf, type RowSource } from '../packing';
import { convertTable, makeHypertable, splitTable } from '../partitioning';
import { insertsDuring } from '../positions';
import { READINGS, READING_DEVICES, createReadings, midnight } from '../readings';
import { Results, interleaved, rotated, serverTime, timed } from '../results';
import type { Suite } from '../suite';
import { READINGS_DAILY, summarize } from '../summarizing';
import { measureUpkeep, upkeepMeasures } from './scale';

const PEER = 'the peer';
const [FROM, UNTIL] = [dayMs(-1), dayMs(0)];
const COLUMNS = FLEET_COLUMNS.join(', ');

const PACK = 'pack a day, against TimescaleDB';
const PARTITION = 'convert and split a year, against TimescaleDB';
const SUMMARIZE = 'summarize that year, against TimescaleDB';
const LATEST = 'walle_latest_of for 200 devices with live rows, among 30 days, against a lateral join';
const LATEST_OF_YEAR = 'walle_latest_of for 200 devices in that year, against a lateral join';
const LATEST_OF_DAY = 'walle_latest_of for 200 devices in points, with three days, against a lateral join';

const columnOf = ({ name }: Entry): string => (name === WALLE.name ? name : PEER);

/** Each is a query and the columns of it that are compared. The ids and a time of insertion differ by contender. */
const PACKED_READS: Record<string, (rows: RowSource) => [sql: string, compared: string]> = {
  'one device’s packed day': (rows) => [`SELECT * FROM ${rows(FROM, UNTIL, FIRST_IMEI + 7)}`, COLUMNS],
  'a packed day grouped by device': (rows) => [
    `SELECT tracker_device_imei, count(*), max(tracker_device_speed_kh) FROM ${rows(FROM, UNTIL)} GROUP BY 1`,
    '*',
  ],
  'a packed day counted': (rows) => [`SELECT count(*) FROM ${rows(FROM, UNTIL)}`, '*'],
  'the newest packed row of 500 devices': (rows) => [
    `SELECT * FROM generate_series(${FIRST_IMEI}, ${FIRST_IMEI + 499}) AS d,
       LATERAL (SELECT timestamp, tracker_device_speed_kh FROM ${rows(FROM, UNTIL, 'd')}
                ORDER BY timestamp DESC LIMIT 1) AS newest`,
    '*',
  ],
};

interface Devices {
  table: string;
  key: string;
  column: string;
  first: number;
}

const IN_READINGS: Devices = { ...READINGS, column: 'device_id', first: 0 };

async function measureLatest(results: Results, measure: string, { client }: Entry, devices: Devices): Promise<void> {
  const { table, key, column, first } = devices;
  const each = (newest: string): string =>
    `SELECT newest.* FROM generate_series(${first}, ${first + READING_DEVICES - 1}) AS d, LATERAL ${newest} AS newest`;
  const ways = Object.entries({
    [WALLE.name]: each(`walle_latest_of(NULL::${table}, d)`),
    [PEER]: each(`(SELECT * FROM ${table} WHERE ${column} = d ORDER BY ${key} DESC LIMIT 1)`),
  });
  const agreement = new Agreement();
  for (const [name, sql] of ways) await agreement.check(measure, { client, name }, sql);
  for (const [[name, sql]] of interleaved(ways, 5)) results.add(measure, name, await serverTime(client, sql));
}

async function loadDay(results: Results, entries: Entry[], rows: number): Promise<void> {
  const fleet = { devices: 2000, rows, fromMs: FROM, untilMs: UNTIL };
  const chunks = Array.from(copyChunks(fleetRows(fleet)), (chunk) => Buffer.from(chunk));
  for (const entry of entries) {
    await entry.client.query('CHECKPOINT');
    const ms = await timed(() => copyInto(entry.client, `points (${COLUMNS})`, chunks));
    results.add('COPY the day', columnOf(entry), ms);
    await entry.client.query('VACUUM ANALYZE points');
  }
}

/** Every round but the last is rolled back, so that the day is loaded only once. No round's time has the commit. */
async function packDay(results: Results, entries: Entry[], rows: number, rounds: number): Promise<void> {
  for (const { client, contender } of entries) await packerOf(contender).prepare?.(client);
  for (const [entry, round] of interleaved(entries, rounds)) {
    const { client, contender } = entry;
    await client.query('BEGIN');
    results.add(PACK, columnOf(entry), await timed(() => packerOf(contender).pack(client, -1)));
    await client.query(round === rounds - 1 ? 'COMMIT' : 'ROLLBACK');
  }
  const agreement = new Agreement();
  for (const entry of entries) {
    const packer = packerOf(entry.contender);
    await entry.client.query('VACUUM ANALYZE');
    results.add('bytes a packed row', columnOf(entry), (await packer.bytes(entry.client)) / rows);
    if ((await agreement.check(PACK, entry, `SELECT ${COLUMNS} FROM ${packer.rows(FROM, UNTIL)}`)) !== rows)
      throw new Error(`${entry.name} has lost or doubled rows`);
  }
}

async function readPackedDay(results: Results, entries: Entry[]): Promise<void> {
  const agreement = new Agreement();
  for (const [measure, read] of Object.entries(PACKED_READS)) {
    for (const [entry, round] of interleaved(entries, 7)) {
      const [sql, compared] = read(packerOf(entry.contender).rows);
      if (round === 0) await agreement.check(measure, entry, `SELECT ${compared} FROM (${sql}) AS read`);
      results.add(measure, columnOf(entry), await serverTime(entry.client, sql));
    }
  }
}

async function partitionYear(results: Results, entry: Entry, rows: number): Promise<void> {
  const { client, url, name } = entry;
  const work = async (): Promise<unknown> =>
    name === TIMESCALE.name
      ? makeHypertable(client, READINGS)
      : convertTable(client, READINGS).then(() => splitTable(client, READINGS));
  await client.query('CHECKPOINT');
  const { stored, failed, worstMs } = await insertsDuring(
    url,
    async () => results.add(PARTITION, columnOf(entry), await timed(work)),
    `INSERT INTO readings VALUES (-1, clock_timestamp()) RETURNING false AS "isPlain"`,
  );
  results.add('the worst insert wait while the year is partitioned', columnOf(entry), worstMs);
  if (failed > 0) throw new Error(`${failed} inserts failed with ${name}`);
  if (Number(await queryValue(client, 'SELECT count(*) FROM readings')) !== rows + stored)
    throw new Error(`${name} has lost or doubled rows`);
  await client.query('VACUUM ANALYZE readings');
}

async function measureYear(results: Results, arena: Arena, rows: number, days: number, rounds: number): Promise<void> {
  const agreement = new Agreement();
  const contenders = withPlainTable((client) => createReadings(client, rows, days));
  const summarized = 'SELECT day::date, device_id, readings, least, most, battery FROM readings_daily';
  for (let round = 0; round < rounds; round++) {
    await arena.with(contenders, [0, 0], async (entries) => {
      for (const entry of rotated(entries, round)) {
        await partitionYear(results, entry, rows);
        await agreement.check(PARTITION, entry, `SELECT * FROM readings WHERE at < ${midnight(0)}`);
        results.add(SUMMARIZE, columnOf(entry), await timed(() => summarize(entry, READINGS_DAILY)));
        await agreement.check(SUMMARIZE, entry, summarized);
        if (round > 0 || entry.name !== WALLE.name) continue;
        await measureLatest(results, LATEST_OF_YEAR, entry, IN_READINGS);
      }
    });
  }
}

/** The lateral join reads every partition, so its time, and with it the ratio, depends on how many there are. */
function measureMonth(results: Results, arena: Arena, rows: number): Promise<void> {
  const month = plainTable(WALLE.name, (client) => createReadings(client, rows, 30));
  return arena.with([month], [0, 0], async (entries) => {
    for (const entry of entries) {
      await convertTable(entry.client, READINGS);
      await splitTable(entry.client, READINGS);
      await entry.client.query('VACUUM ANALYZE readings');
      await measureLatest(results, LATEST, entry, IN_READINGS);
    }
  });
}

async function measureDay(results: Results, entries: Entry[], rows: number, rounds: number): Promise<void> {
  await loadDay(results, entries, rows);
  const devices = { table: 'points', key: 'timestamp', column: 'tracker_device_imei', first: FIRST_IMEI };
  for (const entry of entries.filter(({ contender }) => contender === WALLE))
    await measureLatest(results, LATEST_OF_DAY, entry, devices);
  await packDay(results, entries, rows, rounds);
  await readPackedDay(results, entries);
}

/** The main jobs, each beside the peer that does it best. */
export const peers: Suite = {
  name: 'peers',
  async run(arena, full) {
    const [rows, days, rounds] = full ? [1_000_000, 365, 3] : [50_000, 30, 2];
    const taken = new Results('');
    await measureUpkeep(taken, arena, [WALLE, PARTMAN], days, columnOf);
    await arena.with([WALLE, TIMESCALE], [-1, 1], (entries) => measureDay(taken, entries, rows, rounds));
    await measureYear(taken, arena, rows, days, rounds);
    await measureMonth(taken, arena, rows / 10);

    const { create, idle, coldIdle } = upkeepMeasures(days);
    const sizes = `A day of ${rows.toLocaleString('en')} rows in points, and a year of ${days} days with as many narrow rows`;
    return [
      taken.excerpt(`${sizes}, in ms; ratios to the peer`, PEER, [
        [create, `create a day among ${days}, against pg_partman`],
        [idle, 'a run with nothing due, against pg_partman'],
        PACK,
        PARTITION,
        SUMMARIZE,
        LATEST,
      ]),
      taken.excerpt('More from that run, in ms unless stated; the peer is TimescaleDB unless stated', PEER, [
        'COPY the day',
        'bytes a packed row',
        ...Object.keys(PACKED_READS),
        'the worst insert wait while the year is partitioned',
        [coldIdle, 'a run with nothing due in a new session, against pg_partman'],
        LATEST_OF_YEAR,
        LATEST_OF_DAY,
      ]),
    ];
  },
};
