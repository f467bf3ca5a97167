-- A row's arrival in milliseconds, or NULL for a table that does not record it.
CREATE OR REPLACE FUNCTION walle.arrival_ms_sql(policy walle.policy) RETURNS text
LANGUAGE sql STABLE
RETURN CASE WHEN walle.column_type((policy).parent, (policy).arrival_column) IS DISTINCT FROM 'timestamptz'::regtype THEN 'NULL::float8'
            ELSE walle.epoch_ms_sql((policy).arrival_column) END;

-- The SQL for why a row's key is outside every day. The GPS week number wraps every 1,024 weeks;
-- a receiver that missed it is that much behind, give or take a month of buffering.
CREATE OR REPLACE FUNCTION walle.cause_sql(policy walle.policy) RETURNS text
LANGUAGE sql VOLATILE AS $$
  SELECT format($sql$CASE
      WHEN %1$s < 0 THEN 'negative'
      WHEN %1$s BETWEEN %3$s / 1000 AND (%5$s + 366 * %6$s) / 1000 THEN 'seconds'
      WHEN %1$s < 366 * %6$s THEN 'zero'
      WHEN %1$s BETWEEN %3$s::bigint * 1000 AND %4$s::bigint * 1000 THEN 'microseconds'
      WHEN %1$s > %5$s + 3600000 THEN 'future'
      WHEN (%2$s - %1$s) / %6$s BETWEEN 7168 - 2 AND 7168 + 31
        OR (%2$s - %1$s) / %6$s BETWEEN 14336 - 2 AND 14336 + 31 THEN 'gps_week_rollover'
      WHEN %1$s < %3$s OR %1$s IS NULL THEN 'unknown'
      ELSE 'late' END$sql$,
    walle.key_ms_sql(policy.parent), format('coalesce(%s, %s)', walle.arrival_ms_sql(policy), now_ms),
    lower(plausible), upper(plausible), now_ms, '86400000::bigint')
  FROM public.walle_ms(walle.now()) AS now_ms, walle.plausible_bounds(policy) AS plausible
$$;

CREATE OR REPLACE FUNCTION walle.strays_in(policy walle.policy, catch_all regclass)
RETURNS TABLE (device text, cause text, row_count bigint, first_key text, last_key text, last_arrival timestamptz)
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  key name := (walle.key_of(policy.parent)).column_name;
  query text := format('SELECT %s::text, %s, count(*), min(%I)::text, max(%I)::text, max(%s::timestamptz) FROM %s GROUP BY 1, 2',
    walle.column_or_null_sql(policy.parent, policy.device_column), walle.cause_sql(policy), key, key,
    walle.column_or_null_sql(policy.parent, policy.arrival_column), catch_all);
BEGIN
  PERFORM walle.begin_work(policy.parent);
  PERFORM set_config('search_path', walle.user_path(), true);
  RETURN QUERY EXECUTE query;
END $$;

CREATE OR REPLACE FUNCTION walle.column_or_null_sql(relation regclass, column_name name) RETURNS text
LANGUAGE sql STABLE
RETURN CASE WHEN walle.column_type(relation, column_name) IS NULL THEN 'NULL' ELSE quote_ident(column_name) END;
