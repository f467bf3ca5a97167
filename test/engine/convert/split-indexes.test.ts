// A piece is filled without its indexes where that is safe, and the swap must never have to build one.
import { expect, test } from 'vitest';
import { withWidePartition } from './wide';

const PIECE = `'readings_20260309'::regclass`;
const OWN = `pg_index JOIN pg_class ON oid = indexrelid WHERE indrelid = ${PIECE} AND relname !~ '^walle_copy'`;

/** Returns how many indexes a piece had while it was filled. */
async function splitWith(indexes) {
  const { db, step, stepUntil } = await withWidePartition({ first: '2026-03-09' });
  await db.run(indexes);
  await stepUntil('copying');
  const whileCopying = await db.count(OWN);
  await stepUntil('catching up');
  const files = () => db.column(`SELECT relfilenode FROM ${OWN} ORDER BY 1`);
  const built = await files();
  while (await step());

  expect(await files()).toEqual(built);
  const withParents = (table) =>
    db.rows(`SELECT inhparent::regclass::text, replace(relname, '${table}', '') AS name, indisunique, indisprimary,
        indimmediate, reloptions, substring(pg_get_indexdef(indexrelid) FROM ' USING .*') AS definition
      FROM pg_index JOIN pg_class ON oid = indexrelid LEFT JOIN pg_inherits ON inhrelid = oid
      WHERE indrelid = '${table}'::regclass ORDER BY 1`);
  await db.run(`SELECT walle_create_partition('2026-04-01', 'readings')`);
  expect(await withParents('readings_20260309')).toEqual(await withParents('readings_20260401'));
  expect(await db.checksum('readings')).toBe(await db.checksum('twin'));
  return whileCopying;
}

test('indexes on columns are built after the copy, and are those of any other day', async () => {
  const whileCopying = await splitWith(`CREATE INDEX falling ON readings (device DESC, at) WITH (fillfactor = 70);
    ALTER TABLE readings ADD PRIMARY KEY (n, at) INCLUDE (value), ADD UNIQUE (at, device);
    CREATE INDEX rising ON readings (device, at); CREATE UNIQUE INDEX once ON readings (at, n);
    CREATE INDEX rough ON readings USING brin (at timestamptz_minmax_multi_ops (values_per_range = 16))`);
  expect(whileCopying).toBe(0);
});

test.for([
  'CREATE INDEX ON readings ((value + 1))',
  'CREATE INDEX ON readings (value) WHERE value > 0',
  'ALTER TABLE readings ADD PRIMARY KEY (n, at) WITH (fillfactor = 70)',
])('all indexes are kept up during the copy after: %s', { tags: 'slow' }, async (index) => {
  expect(await splitWith(`CREATE INDEX ON readings (device); ${index}`)).toBe(2);
});

test('a step does many small tables, however long its checks have taken', async () => {
  const { db, stepUntil } = await withWidePartition({ first: '2026-03-01' });
  await stepUntil('copying');
  const [{ phase, done }] = await db.rows(`SELECT step.* FROM pg_sleep(0.5) AS slept,
    walle.split_step(CASE WHEN slept::text = '' THEN 'readings'::regclass END, 'old') AS step`);
  expect([phase, Number(done) > 1]).toEqual(['indexing places', true]);
});

test('a plan finds each day that has a row, wherever its midnight is', { tags: 'slow' }, async () => {
  const { db } = await withWidePartition({ first: '2026-03-09' });
  for (const zone of ['UTC', 'Asia/Kathmandu', 'America/Havana', 'Pacific/Kiritimati']) {
    const [{ found, expected }] = await db.rows(`SELECT
        ARRAY(SELECT DISTINCT day::text FROM walle.days_of_moments(policy, moments) AS day ORDER BY 1) AS found,
        ARRAY(SELECT DISTINCT walle.day_of(ms, '${zone}')::text FROM unnest(moments) AS ms ORDER BY 1) AS expected
      FROM jsonb_populate_record(walle.policy_of('readings'), '{"calendar_zone": "${zone}"}') AS policy,
        (SELECT array_agg(walle_ms('2025-03-01Z') + n * 900000::bigint) AS moments
         FROM generate_series(0, 30000) AS n WHERE n % 331 < 9) AS sparse`);
    expect([found, found.length > 90]).toEqual([expected, true]);
  }
});

test.for(['timestamp', 'timestamptz'])('a census counts each %s in its quarter hour, however odd', async (kind) => {
  const { db } = await withWidePartition({ kind, first: '2026-03-09', step: '7 minutes' });
  await db.run(`SET TimeZone = 'Asia/Kathmandu'; SET DateStyle = 'SQL, DMY';
    INSERT INTO twin (n, at) SELECT 0, unnest('{-infinity, 4713-01-01 BC, 0001-01-01, 1999-12-31 23:45,
      2026-03-01 23:59:59.999999, 2026-03-02, 9999-12-31, 294276-12-31, infinity}'::${kind}[])`);
  const counted = await db.rows(`SELECT * FROM walle.census(walle.policy_of('readings'), 'twin') ORDER BY 1`);
  expect(counted).toEqual(
    await db.rows(`SELECT floor(ms / 900000)::bigint * 900000 AS ms, count(*) AS row_count, 0::bigint AS timeless
      FROM twin, walle.plausible_bounds(walle.policy_of('readings')) AS plausible,
        greatest(lower(plausible) - 1, least(upper(plausible), extract(epoch FROM at) * 1000)) AS ms
      GROUP BY 1 ORDER BY 1`),
  );
});
