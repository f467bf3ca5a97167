-- The sum by which the stored rows are compared with the original ones.

-- A query that sums up numbered rows in any order.
CREATE OR REPLACE FUNCTION walle.digest_sql(fields walle.field[], query text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT jsonb_build_object(''rows'', count(*), ''digest'', sum(%s)) FROM (%s) AS rows',
                walle.row_hash_sql(fields), query)
$$;

-- A value is hashed as it is where its type's hash takes in every bit. That of a bigint or a timestamp folds it in
-- half, and that of a float takes negative zero for zero, so those and all others are hashed in their binary form.
-- A record's hash is a weighted sum of its values' hashes. It is mixed once more, as a seed, or the sum over all rows
-- would not notice two rows that had swapped a value.
CREATE OR REPLACE FUNCTION walle.row_hash_sql(fields walle.field[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('hashint8extended(0, hash_record_extended(ROW(%s), 0))',
                concat_ws(', ', string_agg(exact, ', ' ORDER BY f.place),
                          walle.binary_sql(array_agg(f) FILTER (WHERE exact IS NULL))))
  FROM unnest(fields) AS f,
       LATERAL (SELECT CASE WHEN f.type = ANY ('{bool,int2,int4,date,uuid}'::regtype[]) THEN 'c' || f.place
                            WHEN f.type = ANY ('{text,varchar}'::regtype[]) THEN format('c%s COLLATE "C"', f.place)
                       END) AS hashed (exact)
$$;

CREATE OR REPLACE FUNCTION walle.binary_sql(fields walle.field[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('record_send(ROW(%s))',
                string_agg(concat('c', f.place, CASE WHEN t.typsend = 0 THEN '::text' END), ', ' ORDER BY f.place))
  FROM unnest(fields) AS f
  JOIN pg_type own ON own.oid = f.type
  JOIN pg_type t ON t.oid = CASE WHEN f.is_array THEN own.typelem ELSE own.oid END
$$;

-- The workers are made to sum up the rows themselves. The settings stay away from the catalog queries, whose plans
-- would be cached with them.
CREATE OR REPLACE FUNCTION walle.digest(query text) RETURNS jsonb
LANGUAGE sql SET min_parallel_table_scan_size = '1MB' SET parallel_setup_cost = 0 SET parallel_tuple_cost = 1000 AS $$
  SELECT walle.value_of(query, NULL::jsonb)
$$;
