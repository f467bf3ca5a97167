import { DAY, ms } from '../../../support/database';

/** A whole row with its columns' names. Without its NULLs, it also suits `columns =>`. */
const ROW = 'jsonb_strip_nulls(to_jsonb(h))::text';

const rowsOf = (source, range) => `SELECT ${ROW} FROM ${source(range)} AS h`;
const ofEach = (range) => ({ ...range, device: 'd.wanted' });

async function inFunction(session, { source, range }, definition) {
  const body = definition(rowsOf(source, { ...range, from: '$1', until: '$2' }));
  await session.run(`CREATE OR REPLACE FUNCTION pg_temp.wrapped(bigint, bigint) RETURNS SETOF text ${body}`);
  return session.column(`SELECT * FROM pg_temp.wrapped(${range.from}, ${range.until})`);
}

const AGAIN = 'again: ';

/** The right answers if a change commits while a query runs, or between the two executions of a prepared one. */
export const eitherOf = (before, after) => [
  before,
  after,
  [...before.filter((row) => !row.startsWith(AGAIN)), ...after.filter((row) => row.startsWith(AGAIN))],
];

async function prepared(session, { source, range, pair }, mode) {
  await session.run(`SET LOCAL plan_cache_mode = ${mode}; PREPARE once (bigint, bigint, ${pair.table.deviceType}) AS
    ${rowsOf(source, { ...range, from: '$1', until: '$2', device: '$3' })}`);
  return [
    ...(await session.column(`EXECUTE once (${range.from}, ${range.until}, ${range.device ?? 'NULL'})`)),
    ...(await session.column(`EXECUTE once (${range.from}, NULL, NULL)`)).map((row) => `${AGAIN}${row}`),
  ];
}

/** Each runs in a transaction, over a `source` that is history or the twin, and returns texts in no order. */
export const QUERIES = {
  plain: (session, { source, range }) => session.column(rowsOf(source, range)),
  filtered: (session, { source, range, pair }) =>
    session.column(`${rowsOf(source, range)} WHERE h.${pair.table.device} IS NULL OR h.n % 3 = 0`),
  subquery: (session, { source, range, devices }) =>
    session.column(`SELECT d.place || found
      FROM (SELECT d.place, unnest(ARRAY(${rowsOf(source, ofEach(range))})) AS found FROM ${devices}) AS d`),
  lateral: (session, { source, range, devices, pair }) =>
    session.column(`SELECT d.place || found FROM ${devices},
      LATERAL (${rowsOf(source, ofEach(range))} ORDER BY h.${pair.table.key} DESC, h.n LIMIT 2) AS l (found)`),
  // Without an order, only the number of rows is certain.
  'lateral cut short': (session, { source, range, devices }) =>
    session.column(`SELECT d.place::text FROM ${devices}, LATERAL (${rowsOf(source, ofEach(range))} LIMIT 3) AS l`),
  async 'nested loop'(session, { source, range }) {
    await session.run(
      'SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off; SET LOCAL enable_material = off',
    );
    // The outer join keeps history on the inner side, where it is scanned again for each row.
    const found = await session.column(`SELECT r || found FROM generate_series(0, 2) AS r
      LEFT JOIN (SELECT h.n, ${ROW} AS found FROM ${source(range)} AS h) AS inside ON inside.n % 4 = r`);
    return found.filter(Boolean);
  },
  exists: (session, { source, range, devices }) =>
    session.column(`SELECT d.place::text FROM ${devices} WHERE EXISTS (SELECT FROM ${source(ofEach(range))} AS h)`),
  'bounds from a CTE': (session, { source, range }) =>
    session.column(`WITH bounds AS MATERIALIZED (SELECT ${range.from} AS low, ${range.until} AS high),
      found AS (${rowsOf(source, { ...range, from: '(SELECT low FROM bounds)', until: '(SELECT high FROM bounds)' })})
      TABLE found`),
  async 'scroll cursor'(session, { source, range }) {
    await session.run(`DECLARE c SCROLL CURSOR FOR ${rowsOf(source, range)}; MOVE 5 IN c; MOVE ABSOLUTE 0 IN c`);
    return [...(await session.column('FETCH ALL c')), ...(await session.column('FETCH BACKWARD ALL c'))];
  },
  async 'held cursor'(session, { source, range }) {
    await session.run(`DECLARE c CURSOR WITH HOLD FOR ${rowsOf(source, range)}`);
    const first = await session.column('FETCH 4 c');
    await session.run('COMMIT; BEGIN');
    return [...first, ...(await session.column('FETCH ALL c'))];
  },
  'generic plan': (session, query) => prepared(session, query, 'force_generic_plan'),
  'custom plan': (session, query) => prepared(session, query, 'force_custom_plan'),
  'SQL function': (session, query) => inFunction(session, query, (sql) => `LANGUAGE sql STABLE AS $$ ${sql} $$`),
  'PL/pgSQL function': (session, query) =>
    inFunction(session, query, (sql) => `LANGUAGE plpgsql SECURITY DEFINER AS $$ BEGIN RETURN QUERY ${sql}; END $$`),
  async parallel(session, { source, range, pair }) {
    await session.run(`SET LOCAL ${pair.version < 160000 ? 'force_parallel_mode' : 'debug_parallel_query'} = on;
      SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0; SET LOCAL min_parallel_table_scan_size = 0`);
    return session.column(rowsOf(source, range));
  },
};

/** Bounds at, next to or within days that have rows, or open. Perhaps a device too. */
export function drawRange(pair, dice) {
  const [first, last] = [dice.pick(pair.days), dice.pick(pair.days)].sort().map(ms);
  const bound = (moment) => `${dice.oneIn(3) ? 'NULL' : moment}::bigint`;
  const { devices, asked } = pair.table;
  return {
    from: bound(first + dice.pick([0, 0, 1, -DAY, DAY / 3])),
    until: bound(last + DAY - dice.pick([0, 0, 1, -DAY, DAY / 3])),
    device: dice.oneIn(3) ? pair.deviceOf(dice.pick([...devices, ...asked])) : undefined,
  };
}

/** A query that may meet a migration must not `nameColumns`. */
export function drawQuery(pair, dice, { nameColumns = true, kind = dice.deal(QUERIES) } = {}) {
  const range = drawRange(pair, dice);
  const named = dice.shuffle(pair.columns).slice(0, nameColumns ? 2 : 0);
  if (dice.oneIn(4)) range.columns = ['n', ...named.map(({ name }) => name)];
  const wanted = [...pair.table.devices, ...pair.table.asked].map(pair.deviceOf);
  const devices = `unnest(ARRAY[${wanted}]) WITH ORDINALITY AS d (wanted, place)`;
  return { kind, range, devices, pair, isolation: dice.pick(['READ COMMITTED', 'REPEATABLE READ']) };
}

export const everything = (pair) => ({
  kind: 'plain',
  range: { from: 'NULL::bigint', until: 'NULL::bigint' },
  pair,
  isolation: 'READ COMMITTED',
});

export const describe = ({ kind, isolation, range, pair }) => `${kind}, ${isolation}, over ${pair.history(range)}`;

/** Gives `rows` or an `error`. `meanwhile` comes when the transaction has its snapshot, and no lock yet. */
export async function ask(session, query, source, meanwhile?) {
  try {
    await session.run(`BEGIN ISOLATION LEVEL ${query.isolation}; SET LOCAL statement_timeout = '60s'; SELECT 1`);
    await meanwhile?.();
    return { rows: await QUERIES[query.kind](session, { ...query, source }) };
  } catch (error) {
    return { error };
  } finally {
    await session.run('COMMIT; CLOSE ALL; DEALLOCATE ALL');
  }
}

export async function askTwin(query) {
  const { rows, error } = await ask(query.pair.db, query, query.pair.twin);
  if (error) throw error;
  return rows;
}

/** Opens a cursor, whose transaction keeps its locks until the returned function has read the rest. */
export async function beginReading(session, query) {
  await session.run(`BEGIN ISOLATION LEVEL ${query.isolation};
    DECLARE c CURSOR FOR ${rowsOf(query.pair.history, query.range)}`);
  const first = await session.column('FETCH 2 c');
  return () =>
    session
      .column('FETCH ALL c')
      .then(
        (rest) => ({ rows: [...first, ...rest] }),
        (error) => ({ error }),
      )
      .finally(() => session.run('COMMIT'));
}
