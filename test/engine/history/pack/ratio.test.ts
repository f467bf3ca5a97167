import { expect, test } from 'vitest';
import { installedDatabase } from '../../../support/database';

test.for([
  ['a month', `'2026-01-01Z'`],
  ['a converted table', 'MINVALUE'],
])('the days of %s divide its size by their rows', { tags: 'slow' }, async ([, from]) => {
  const db = await installedDatabase({ ensure: false });
  await db.run(`CREATE TABLE log (at timestamptz, note text) PARTITION BY RANGE (at);
    CREATE TABLE old PARTITION OF log FOR VALUES FROM (${from}) TO ('2026-02-01Z');
    CREATE INDEX ON old (at);
    INSERT INTO log SELECT timestamptz '2026-01-10Z' + n * interval '1 s', repeat('x', 99) FROM generate_series(1, 15000) n;
    INSERT INTO log SELECT timestamptz '2026-01-31Z' + n * interval '1 s', repeat('x', 99) FROM generate_series(1, 5000) n;
    SELECT walle_manage('log', 0, 'UTC', width => '1 month'), walle_set_retention(1, 'pack', parent => 'log')`);
  const size = await db.value(`SELECT pg_total_relation_size('old')`);
  await db.run(`CALL walle_run_maintenance(parent => 'log')`);
  const days = await db.rows(`SELECT day, live_bytes::float8 / ${size} AS part, ratio > 5 AS has_shrunk
    FROM walle_packed WHERE ratio IS NOT NULL OR live_bytes > 0 ORDER BY day`);
  expect(days).toEqual([
    { day: '2026-01-10', part: expect.closeTo(0.75, 1), has_shrunk: true },
    { day: '2026-01-31', part: expect.closeTo(0.25, 1), has_shrunk: true },
  ]);
});
