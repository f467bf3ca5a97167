CREATE OR REPLACE FUNCTION walle.key_literal(ms bigint, is_time boolean) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET datestyle = 'ISO' SET timezone = 'UTC' AS $$
BEGIN
  RETURN CASE WHEN is_time THEN format('%L::timestamptz', public.walle_time(ms)) ELSE format('%L::bigint', ms) END;
END $$;

-- The SQL for a timestamptz column in milliseconds. Citus workers need it built in and immutable.
CREATE OR REPLACE FUNCTION walle.epoch_ms_sql(column_name name) RETURNS text
LANGUAGE sql STABLE
RETURN format('(date_part(''epoch'', %I AT TIME ZONE ''UTC'') * 1000)', column_name);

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

-- Ranges that cover the keys of a query's rows closely: one for each plausible day, and one on either side of those.
CREATE OR REPLACE FUNCTION walle.span_of(policy walle.policy, query text) RETURNS int8multirange
LANGUAGE sql STABLE AS $$
  SELECT coalesce(walle.value_of(format($sql$
    SELECT range_agg(int8range(CASE WHEN first > -2e14 THEN floor(least(first, 9e15))::bigint END,
                               CASE WHEN last < 9e15 THEN floor(greatest(last, -2e14))::bigint + 1 END))
    FROM (SELECT min(ms)::numeric AS first, max(ms)::numeric AS last FROM (SELECT %s FROM (%s) AS rows) AS keys (ms)
          WHERE ms IS NOT NULL GROUP BY floor(greatest(%s - 1, least(%s, ms)) / 86400000)) AS days$sql$,
    walle.key_ms_sql(policy.parent), query, lower(plausible), upper(plausible)), NULL::int8multirange), '{}')
  FROM walle.plausible_bounds(policy) AS plausible
$$;

-- The condition for a key from one bound and before another, each of which is SQL for milliseconds or for NULL. It
-- prunes whether or not they are constants, and relies on no search_path.
CREATE OR REPLACE FUNCTION walle.range_sql(is_time boolean, key text, from_ms text, until_ms text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(replace(CASE WHEN is_time
    THEN '%1$s @>=) coalesce(public.walle_time(%2$s), ''-infinity'') '
         'AND %1$s @<=) coalesce(public.walle_time(%3$s), ''infinity'') '
         'AND (%3$s IS NULL OR %1$s @<) public.walle_time(%3$s))'
    ELSE '%1$s @>=) coalesce(%2$s, %4$L) AND %1$s @<=) coalesce(%3$s @-) 1, %5$L)' END, '@', 'OPERATOR(pg_catalog.'),
    key, from_ms, until_ms, -9223372036854775807 - 1, 9223372036854775807)
$$;

-- A key as a bigint of milliseconds, even an infinite one.
CREATE OR REPLACE FUNCTION walle.any_key_ms_sql(is_time boolean, key text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN NOT is_time THEN key
              ELSE format('CASE WHEN pg_catalog.isfinite(%s) THEN public.walle_ms(%1$s) '
                          'WHEN %1$s OPERATOR(pg_catalog.>) ''epoch'' THEN %2$L::bigint ELSE %3$L END',
                          key, 9223372036854775807, -9223372036854775807 - 1) END
$$;
