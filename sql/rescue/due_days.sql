-- The days that maintenance owes to stranded rows, newest first and at most 40: any from 30 days back
-- to the horizon, an older one at 1,000 rows, never an expired one. Where the application makes days, a stranded row
-- would make its CREATE TABLE fail, so any date is owed. Rows are counted by the quarter hour, which lies within one
-- day in every time zone.
CREATE OR REPLACE FUNCTION walle.days_to_rescue(policy walle.policy) RETURNS date[]
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  plausible int8range := walle.plausible_bounds(policy);
  wanted int8multirange := int8multirange(int8range(walle.cutoff(policy), walle.horizon(policy)) * plausible);
  counts jsonb;
BEGIN
  IF policy.shared_with_application THEN
    wanted := int8multirange(int8range(walle.day_start('0001-01-02', 'UTC'), walle.day_start('9999-12-31', 'UTC')))
              - int8multirange(walle.late_bounds(policy));
  END IF;
  IF walle.has_rows(walle.default_partition(policy.parent), walle.within_any_sql(policy.parent, wanted)) IS NOT TRUE THEN
    RETURN ARRAY[]::date[];
  END IF;
  counts := walle.value_of(format($sql$
    SELECT jsonb_agg(counted)
    FROM (SELECT floor(%s / 900000.0)::bigint AS quarter, count(*) FILTER (WHERE %s <> 'gps_week_rollover') AS late_rows
          FROM %s WHERE %s GROUP BY 1) AS counted
    $sql$, walle.key_ms_sql(policy.parent), walle.cause_sql(policy), walle.default_partition(policy.parent),
    walle.within_any_sql(policy.parent, wanted)), counts);
  RETURN ARRAY(
    SELECT day FROM jsonb_to_recordset(counts) AS q (quarter bigint, late_rows bigint), walle.day_of(q.quarter * 900000, policy.time_zone) AS day
    GROUP BY day HAVING day >= walle.today(policy) - 30 OR sum(q.late_rows) >= 1000 OR policy.shared_with_application
    ORDER BY day > walle.today(policy) + policy.days_ahead, day DESC LIMIT 40);
END $$;
