-- The days that maintenance owes to stranded rows, newest first and at most 40: any from 30 days back
-- to the horizon, an older one at 1,000 rows, never an expired one. Rows are counted by the quarter
-- hour, which lies within one day in every time zone.
CREATE OR REPLACE FUNCTION walle.days_to_rescue(policy walle.policy) RETURNS date[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
  wanted int8range := int8range(walle.cutoff(policy), walle.horizon(policy)) * walle.plausible_bounds(policy);
  quarters bigint[];
  counts bigint[];
  days date[] := ARRAY[]::date[];
BEGIN
  IF NOT isempty(wanted) AND walle.has_stranded_rows(policy.parent, wanted) THEN
    EXECUTE format($sql$
      SELECT coalesce(array_agg(quarter), '{}'), coalesce(array_agg(late_rows), '{}')
      FROM (SELECT floor(%s / 900000)::bigint AS quarter, count(*) FILTER (WHERE %s <> 'gps_week_rollover') AS late_rows
            FROM %s WHERE %s GROUP BY 1) AS counted
      $sql$, walle.key_ms_sql(policy.parent), walle.cause_sql(policy), walle.default_partition(policy.parent),
      walle.within_sql(policy.parent, wanted)) INTO quarters, counts;
    days := ARRAY(
      SELECT day FROM unnest(quarters, counts) AS q (quarter, late_rows),
                      walle.day_of(q.quarter * 900000, policy.time_zone) AS day
      GROUP BY day HAVING day >= walle.today(policy) - 30 OR sum(q.late_rows) >= 1000
      ORDER BY day DESC LIMIT 40);
  END IF;
  RETURN days;
END $$;
