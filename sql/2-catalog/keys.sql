CREATE OR REPLACE FUNCTION walle.key_of(parent regclass, OUT column_name name, OUT is_time boolean)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  SELECT a.attname, a.atttypid = 'timestamptz'::regtype INTO column_name, is_time
  FROM pg_partitioned_table t JOIN pg_attribute a ON a.attrelid = t.partrelid AND a.attnum = t.partattrs[0]
  WHERE t.partrelid = parent AND t.partstrat = 'r' AND t.partnatts = 1
    AND a.atttypid IN ('bigint'::regtype, 'timestamptz'::regtype);
END $$;

-- The SQL condition for "this row's key is within these bounds".
CREATE OR REPLACE FUNCTION walle.within_sql(parent regclass, bounds int8range) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  key record := walle.key_of(parent);
  key_sql text := quote_ident(key.column_name);
BEGIN
  RETURN '(' || concat_ws(' AND ', key_sql || ' IS NOT NULL',
    key_sql || ' >= ' || walle.key_literal(lower(bounds), key.is_time),
    key_sql || ' < ' || walle.key_literal(upper(bounds), key.is_time)) || ')';
END $$;

CREATE OR REPLACE FUNCTION walle.within_any_sql(parent regclass, ranges int8multirange) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT '(' || coalesce(string_agg(walle.within_sql(parent, bounds), ' OR '), 'false') || ')'
  FROM unnest(ranges) AS bounds
$$;

CREATE OR REPLACE FUNCTION walle.key_ms_sql(parent regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN is_time THEN walle.epoch_ms_sql(column_name) ELSE quote_ident(column_name) END
  FROM walle.key_of(parent)
$$;
