-- The sum by which the stored rows are compared with the original ones.

-- A query that sums up numbered rows in any order.
CREATE OR REPLACE FUNCTION walle.digest_sql(fields walle.field[], query text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT jsonb_build_object(''rows'', count(*), ''digest'', sum(%s)) FROM (%s) AS rows',
                walle.row_hash_sql(fields), query)
$$;

-- The wide numbers are hashed one by one, and all other values as a record. A record's hash is a weighted sum of its
-- values' hashes. The whole is mixed once more, as a seed, or the sum over all rows would not notice two rows that had
-- swapped a value.
CREATE OR REPLACE FUNCTION walle.row_hash_sql(fields walle.field[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('hashint8extended(0, %s)', concat_ws(
    ' # ', string_agg(hash, ' # ' ORDER BY f.place),
    'hash_record_extended(ROW('
      || string_agg(walle.hashable_sql(f), ', ' ORDER BY f.place) FILTER (WHERE hash IS NULL) || '), 0)'))
  FROM unnest(fields) AS f, walle.number_hash_sql(f) AS hash
$$;

-- A hash of every bit of a bigint or a float and of its place, without the cost of a binary form; NULL for other types.
-- The hash of a bigint folds it in half, but takes a seed whole. That of a float knows only one zero and one NaN.
CREATE OR REPLACE FUNCTION walle.number_hash_sql(field walle.field) RETURNS text
LANGUAGE sql STABLE
RETURN format(CASE WHEN (field).type = 'bigint'::regtype THEN 'coalesce(hashint8extended(%1$s, c%1$s), 0)'
                   WHEN (field).type = ANY ('{float4,float8}'::regtype[])
                     THEN 'coalesce(hashfloat8extended(nullif(nullif(c%1$s, 0), ''NaN''), %1$s), '
                          'hashtextextended(encode(%2$s(c%1$s), ''hex''), %1$s), 0)' END,
              (field).place, CASE (field).type WHEN 'float4'::regtype THEN 'float4send' ELSE 'float8send' END);

-- A value as it is where its type's hash takes in every bit, and otherwise its binary form. A base type's own function
-- makes that at half the cost of a record's, if it may be called.
CREATE OR REPLACE FUNCTION walle.hashable_sql(field walle.field) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN field.type = ANY ('{bool,int2,int4,date,uuid}'::regtype[]) THEN 'c' || field.place
              WHEN field.type = ANY ('{text,varchar}'::regtype[]) THEN format('c%s COLLATE "C"', field.place)
              WHEN t.typtype = 'b' AND NOT field.is_array AND p.pronamespace = t.typnamespace
                AND has_function_privilege(p.oid, 'EXECUTE') THEN format('%s(c%s)', t.typsend, field.place)
              ELSE walle.binary_sql(ARRAY[field]) END
  FROM pg_type t LEFT JOIN pg_proc p ON p.oid = t.typsend WHERE t.oid = field.type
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
