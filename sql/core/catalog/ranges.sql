-- The SQL condition for "this row's key is within these bounds".
CREATE OR REPLACE FUNCTION walle.within_sql(parent regclass, bounds int8range) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  key walle.key := walle.key_of(parent);
  key_sql text := quote_ident(key.column_name);
BEGIN
  RETURN '(' || concat_ws(' AND ', key_sql || ' IS NOT NULL',
    key_sql || ' >= ' || walle.key_literal(lower(bounds), key),
    key_sql || ' < ' || walle.key_literal(upper(bounds), key)) || ')';
END $$;

CREATE OR REPLACE FUNCTION walle.within_any_sql(parent regclass, ranges int8multirange) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT '(' || coalesce(string_agg(walle.within_sql(parent, bounds), ' OR '), 'false') || ')'
          FROM unnest(ranges) AS bounds);
END $$;

-- Ranges that cover the keys of a query's rows closely: one for each plausible day, and one on either side of those.
CREATE OR REPLACE FUNCTION walle.span_of(policy walle.policy, query text) RETURNS int8multirange
LANGUAGE sql STABLE AS $$
  SELECT coalesce(walle.value_as_seen(format($sql$
    SELECT range_agg(int8range(CASE WHEN first > -2e14 THEN floor(least(first, 9e15))::bigint END,
                               CASE WHEN last < 9e15 THEN floor(greatest(last, -2e14))::bigint + 1 END))
    FROM (SELECT min(ms) AS first, max(ms) AS last FROM (SELECT %s FROM (%s) AS rows) AS keys (ms)
          WHERE ms IS NOT NULL GROUP BY floor(greatest(%s - 1, least(%s, ms)) / 86400000)) AS days$sql$,
    walle.key_ms_sql(walle.key_of(policy.parent)), query, lower(plausible), upper(plausible)),
    NULL::int8multirange), '{}')
  FROM walle.plausible_bounds(policy) AS plausible
$$;
