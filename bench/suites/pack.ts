import type { Client } from 'pg';
import { loadAvl } from '../../dev/avl';
import { FIRST_IMEI, copyChunks, copyInto, fleetRows, loadFleet, FLEET_COLUMNS } from '../../dev/fleet';
import { withConnection } from '../../src/db/connect';
import { queryValue } from '../../src/db/query';
import type { Entry } from '../arena';
import { WALLE, dayMs, isoDay } from '../contenders';
import { Results, serverTime, timed } from '../results';
import type { Suite } from '../suite';

const [FROM, UNTIL] = [dayMs(-1), dayMs(0)];
const NOON = (FROM + UNTIL) / 2;
const PACKED_TABLE = `points_packed_${isoDay(-1).replaceAll('-', '')}`;
const THREE = ['tracker_device_imei', 'tracker_device_speed_kh', 'tracker_device_battery'] as const;

const live = (from: number, until: number): string => `points WHERE timestamp >= ${from} AND timestamp < ${until}`;
const summary = (from: string, speed: string = THREE[1], battery: string = THREE[2]): string =>
  `SELECT ${THREE[0]}, count(*), max(${speed}), avg(${battery}) FROM ${from} GROUP BY 1`;

const ONE_DEVICE = {
  live: `SELECT * FROM ${live(FROM, UNTIL)} AND tracker_device_imei = ${FIRST_IMEI + 7}`,
  packed: `SELECT * FROM walle_history(${FROM}, ${UNTIL}, ${FIRST_IMEI + 7})`,
};
const QUERIES: Record<string, typeof ONE_DEVICE> = {
  'one device’s day, ms': ONE_DEVICE,
  'summary in plain SQL, ms': {
    live: summary(live(FROM, UNTIL)),
    packed: summary(
      `(SELECT ${THREE.join()}, generate_series(1, walle_rows), unnest("${THREE[1]}[]") AS speed,
               unnest("${THREE[2]}[]") AS battery FROM ${PACKED_TABLE}) AS rows`,
      `coalesce(speed, ${THREE[1]})`,
      `coalesce(battery, ${THREE[2]})`,
    ),
  },
  'summary, with columns, ms': {
    live: summary(live(FROM, UNTIL)),
    packed: summary(`walle_history(${FROM}, ${UNTIL}, columns => '{${THREE.join()}}')`),
  },
  'summary, without columns, ms': {
    live: summary(live(FROM, UNTIL)),
    packed: summary(`walle_history(${FROM}, ${UNTIL})`),
  },
  'ten minutes of the fleet, ms': {
    live: `SELECT * FROM ${live(NOON, NOON + 600_000)}`,
    packed: `SELECT * FROM walle_history(${NOON}, ${NOON + 600_000})`,
  },
};

/** Page accesses so far in this transaction, of the days, with their indexes and TOAST. */
const PAGES = `
  WITH tables AS (SELECT unnest(ARRAY[oid, reltoastrelid]) AS id FROM pg_class WHERE relname LIKE 'points\\_%' AND relkind = 'r')
  SELECT sum(pg_stat_get_xact_blocks_fetched(id))::float8
  FROM (TABLE tables UNION SELECT indexrelid FROM pg_index JOIN tables ON id = indrelid) AS all_of_them`;

async function pagesOfDays(client: Client, sql: string): Promise<number> {
  await client.query('BEGIN');
  const before = await queryValue<number>(client, PAGES);
  await client.query(sql);
  const after = await queryValue<number>(client, PAGES);
  await client.query('COMMIT');
  return after - before;
}

async function pagesWithCatalog(client: Client, sql: string): Promise<number> {
  const [{ Plan }] = await queryValue<[{ Plan: Record<'Shared Hit Blocks' | 'Shared Read Blocks', number> }]>(
    client,
    `EXPLAIN (ANALYZE, BUFFERS, TIMING false, FORMAT JSON) ${sql}`,
  );
  return Plan['Shared Hit Blocks'] + Plan['Shared Read Blocks'];
}

async function measureQueries(client: Client, results: Results, state: 'live' | 'packed'): Promise<void> {
  for (const [measure, forms] of Object.entries(QUERIES)) {
    await serverTime(client, forms[state]);
    for (let round = 0; round < 3; round++) results.add(measure, state, await serverTime(client, forms[state]));
  }
  results.add('one device’s day, pages of the day', state, await pagesOfDays(client, ONE_DEVICE[state]));
  results.add('the same with the catalog’s', state, await pagesWithCatalog(client, ONE_DEVICE[state]));
}

async function measureSize(client: Client, results: Results, measure: string, days: string): Promise<void> {
  for (const [state, column] of Object.entries({ live: 'live_bytes', packed: 'bytes' })) {
    const sql = `SELECT (sum(${column}) / sum(row_count))::float8 FROM walle_packed WHERE day ${days}`;
    results.add(measure, state, await queryValue<number>(client, sql));
  }
}

/** Linux's figure for the session's process, which includes the shared buffers that it has touched. */
const PEAK_MB = `SELECT (substring(pg_read_file('/proc/self/status', 0, 9999, true) FROM 'VmHWM:\\s*(\\d+)')::float8 * 1024 / 1e6)`;

async function measureMemory({ client, url }: Entry, results: Results, rows: number): Promise<void> {
  const days = [
    { name: 'the usual day', devices: rows / 500, rows },
    { name: 'ten times the rows', devices: rows / 500, rows: rows * 10 },
    { name: 'three times the rows, all of one device', devices: 1, rows: rows * 3 },
  ];
  // Packing reads no index, and they would only slow the loading.
  await client.query('SELECT FROM walle_index_templates, walle_remove_index(suffix)');
  for (const [at, { name, ...size }] of days.entries()) {
    const day = -1 - at;
    await client.query('SELECT FROM walle_create_partition($1)', [isoDay(day)]);
    await loadFleet(client, { ...size, fromMs: dayMs(day), untilMs: dayMs(day + 1) });
    await withConnection({ connectionString: url }, async (fresh) => {
      const ms = await timed(() => fresh.query('SELECT walle_pack_partition($1)', [isoDay(day)]));
      const packed = await queryValue<string>(fresh, 'SELECT row_count FROM walle_packed WHERE day = $1', [
        isoDay(day),
      ]);
      if (Number(packed) !== size.rows) throw new Error(`${name} was not packed`);
      results.add(name, 'seconds', ms / 1000);
      results.add(name, 'peak memory, MB', (await queryValue<number | null>(fresh, PEAK_MB)) ?? NaN);
    });
  }
}

export const pack: Suite = {
  name: 'pack',
  async run(arena, full) {
    const rows = full ? 1_000_000 : 200_000;
    const results = new Results(`A day of ${rows.toLocaleString('en')} generated rows, live and packed`, 'live');
    await arena.with([WALLE], [-1, 0], async (entries) => {
      for (const { client } of entries) {
        // Made beforehand, so that COPY is not timed with the generator.
        const chunks = [...copyChunks(fleetRows({ devices: rows / 500, rows, fromMs: FROM, untilMs: UNTIL }))];
        const speed = 'seconds to COPY, or to pack and compare';
        results.add(
          speed,
          'live',
          (await timed(() => copyInto(client, `points (${FLEET_COLUMNS.join()})`, chunks))) / 1000,
        );
        await client.query('VACUUM ANALYZE points');
        await measureQueries(client, results, 'live');
        results.add(
          speed,
          'packed',
          (await timed(() => client.query('SELECT walle_pack_partition($1)', [isoDay(-1)]))) / 1000,
        );
        await client.query(`VACUUM ANALYZE ${PACKED_TABLE}`);
        await measureQueries(client, results, 'packed');
        await measureSize(client, results, 'bytes a row', `= '${isoDay(-1)}'`);

        if (!process.env.WALLE_AVL_DIR) continue;
        await client.query(`SELECT walle_create_partitions('2016-11-24', '2016-11-28')`);
        await loadAvl(client, process.env.WALLE_AVL_DIR, '2016-11');
        await client.query(`SELECT walle_pack_partition(date '2016-11-24' + n) FROM generate_series(0, 4) AS n`);
        await client.query('VACUUM');
        await measureSize(client, results, 'bytes a row, real bus positions', `< '2017-01-01'`);
      }
    });
    const memory = new Results('Packing larger days');
    await arena.with([WALLE], [0, 1], async (entries) => {
      for (const entry of entries) await measureMemory(entry, memory, rows);
    });
    return [results, memory];
  },
};
