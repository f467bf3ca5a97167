-- A table of many days with no index on its key would be scanned once for each day. Instead, one scan notes on which
-- pages each day has rows, and only those are read for it.

CREATE OR REPLACE FUNCTION walle.needs_page_map(relation regclass, key walle.key) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT c.relkind = 'r' AND has_table_privilege(relation, 'SELECT') AND NOT walle.is_distributed(relation)
    AND NOT walle.has_index_on(relation, key.column_name)
  FROM pg_class c WHERE c.oid = relation
$$;

-- For each of these days, by its ISO date: the `pages` that have its rows, and the number of those `rows` and the hash
-- of their `versions`, by which a reader can tell that they are still there. Only rows that meet the condition count.
CREATE OR REPLACE FUNCTION walle.map_pages(
  relation regclass, key walle.key, zone text, days date[], condition text, with_versions boolean DEFAULT true
) RETURNS jsonb
LANGUAGE sql SET jit = off SET row_security = off AS $$
  WITH edges AS (
      SELECT day, row_number() OVER (ORDER BY day) AS bucket,
             walle.key_literal(walle.day_start(day, zone), key) AS first
      FROM (SELECT unnest(days) UNION SELECT unnest(days) + 1) AS edges (day)),
    scan AS MATERIALIZED (
      SELECT walle.value_unlocked(format($sql$
        SELECT jsonb_object_agg(bucket, jsonb_build_object('pages', pages, 'rows', rows, 'versions', versions::text))
        FROM (SELECT bucket, range_agg(int8range(page, page + 1)) AS pages, sum(rows) AS rows, sum(hash) AS versions
              FROM (SELECT width_bucket(%I, ARRAY[%s]), (min(ctid)::text::point)[0]::bigint, count(*), sum(%s)
                    FROM %s WHERE %s GROUP BY 1, split_part(ctid::text, ',', 1)) AS pages (bucket, page, rows, hash)
              GROUP BY 1) AS buckets$sql$,
        key.column_name, string_agg(first, ', ' ORDER BY day),
        CASE WHEN with_versions THEN walle.version_hash_sql() ELSE '0' END, relation,
        walle.giving_way_sql(format('%1$I >= %2$s AND %1$I < %3$s AND %4$s', key.column_name,
                                    (array_agg(first ORDER BY day))[1], (array_agg(first ORDER BY day DESC))[1],
                                    condition))), NULL::jsonb) AS buckets
      FROM edges)
  SELECT jsonb_object_agg(walle.iso(day),
                          coalesce(buckets -> bucket::text, '{"pages": "{}", "rows": 0, "versions": "0"}'))
  FROM edges, scan WHERE day = ANY (days)
$$;

-- What follows FROM, for the rows on a day's pages that meet the condition. `place` is from walle.map_pages.
CREATE OR REPLACE FUNCTION walle.mapped_rows_sql(relation regclass, place jsonb, condition text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format($sql$(
    SELECT walle_rows.*
    FROM (SELECT format('(%%s,0)', lower(run))::tid, format('(%%s,0)', upper(run))::tid
          FROM unnest(%L::int8multirange) AS run OFFSET 0) AS walle_run (first, next),
         LATERAL (SELECT *, ctid, xmin FROM %s
                  WHERE ctid >= walle_run.first AND ctid < walle_run.next AND (%s) IS TRUE OFFSET 0) AS walle_rows
    ) AS rows$sql$, place ->> 'pages', relation, condition)
$$;
