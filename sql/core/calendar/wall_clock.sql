-- A timestamp or date key holds the wall clock of its table's time zone. Its bounds are that clock's reading, counted
-- as if it were UTC, so every day has 24 hours and the policy's calendar_zone is UTC. These go between the two counts.

-- The earliest reading from this moment on. So it never goes back, and the hour that comes twice belongs to its second
-- time, as PostgreSQL has it. A skipped hour belongs to the moment of the jump.
CREATE OR REPLACE FUNCTION walle.wall_clock_ms(ms bigint, zone text) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
  IF ms NOT BETWEEN -2e14 AND 9e15 THEN
    RETURN ms;
  END IF;
  RETURN (SELECT min(public.walle_ms(public.walle_time(later) AT TIME ZONE zone AT TIME ZONE 'UTC') + (later < ms)::int)
          FROM (SELECT ms - 1 UNION ALL SELECT generate_series(ms / 900000 * 900000, ms + 7200000, 900000)) AS t (later)
          WHERE later >= ms - 1);
END $$;

-- Epoch milliseconds as the table's bounds count them.
CREATE OR REPLACE FUNCTION walle.as_bound(policy walle.policy, ms bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN (policy).is_wall_clock THEN walle.wall_clock_ms(ms, (policy).time_zone) ELSE ms END;

CREATE OR REPLACE FUNCTION walle.now_ms(policy walle.policy) RETURNS bigint
LANGUAGE sql VOLATILE
RETURN walle.as_bound(policy, public.walle_ms(walle.now()));

CREATE OR REPLACE FUNCTION walle.moment_of(policy walle.policy, bound bigint) RETURNS timestamptz
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN (policy).is_wall_clock THEN public.walle_time(bound) AT TIME ZONE 'UTC' AT TIME ZONE (policy).time_zone
            ELSE public.walle_time(bound) END;

-- Bounds in epoch milliseconds, as the views show them. A skipped hour gets one, as an empty range has no bounds.
CREATE OR REPLACE FUNCTION walle.epoch_bounds(policy walle.policy, bounds int8range) RETURNS int8range
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN (policy).is_wall_clock AND bounds IS NOT NULL THEN (
              SELECT int8range(first, CASE WHEN last <= first THEN first + 1 ELSE last END)
              FROM public.walle_ms(walle.moment_of(policy, lower(bounds))) AS first,
                   public.walle_ms(walle.moment_of(policy, upper(bounds))) AS last)
            ELSE bounds END;
