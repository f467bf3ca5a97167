-- Where clocks go back over midnight PostgreSQL picks the second midnight, but the day began at the first.
CREATE OR REPLACE FUNCTION walle.day_start(day date, zone text) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
  midnight timestamptz := day::timestamp AT TIME ZONE zone;
  earlier timestamptz := midnight - interval '1 hour';
BEGIN
  RETURN public.walle_ms(CASE WHEN (earlier AT TIME ZONE zone)::date = day THEN earlier ELSE midnight END);
END $$;

-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.day_bounds(day date, zone text) RETURNS int8range
LANGUAGE sql IMMUTABLE
RETURN int8range(walle.day_start(day, zone), walle.day_start(day + 1, zone));

CREATE OR REPLACE FUNCTION walle.day_of(ms bigint, zone text) RETURNS date
LANGUAGE sql IMMUTABLE
RETURN (public.walle_time(ms) AT TIME ZONE zone)::date;

-- A day cut at another hour goes by the day it mostly covers; anything wider by the last day it reaches.
CREATE OR REPLACE FUNCTION walle.day_of_bounds(bounds int8range, zone text) RETURNS date
LANGUAGE sql IMMUTABLE
RETURN walle.day_of(
  CASE WHEN upper(bounds)::numeric - lower(bounds) <= 25 * 3600000
       THEN lower(bounds) + (upper(bounds) - lower(bounds)) / 2
       ELSE upper(bounds) - 1 END,
  zone);

-- Called by src/cli.
CREATE OR REPLACE FUNCTION walle.today(policy walle.policy) RETURNS date
LANGUAGE sql VOLATILE
RETURN (walle.now() AT TIME ZONE (policy).time_zone)::date;

-- The end of the last day that maintenance keeps ready.
CREATE OR REPLACE FUNCTION walle.horizon(policy walle.policy) RETURNS bigint
LANGUAGE sql VOLATILE
RETURN walle.day_start(walle.today(policy) + (policy).days_ahead + 1, (policy).calendar_zone);

CREATE OR REPLACE FUNCTION walle.days_ahead_bounds(policy walle.policy) RETURNS int8range
LANGUAGE sql VOLATILE
RETURN int8range(walle.day_start(walle.today(policy), (policy).calendar_zone), walle.horizon(policy));

-- What ends at or before the cutoff has expired. NULL while retention is off.
CREATE OR REPLACE FUNCTION walle.cutoff(policy walle.policy) RETURNS bigint
LANGUAGE sql VOLATILE
RETURN walle.day_start(walle.today(policy) - (policy).keep_days, (policy).calendar_zone);

-- In UTC, so that a change of time zone does not move the catch-all partitions.
CREATE OR REPLACE FUNCTION walle.plausible_bounds(policy walle.policy) RETURNS int8range
LANGUAGE sql IMMUTABLE
RETURN int8range(((policy).plausible_from - date '1970-01-01') * 86400000::bigint,
                 ((policy).plausible_until - date '1970-01-01') * 86400000::bigint);

CREATE OR REPLACE FUNCTION walle.days_between(first_day date, last_day date) RETURNS date[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT first_day + n FROM generate_series(0, last_day - first_day) AS n);

CREATE OR REPLACE FUNCTION walle.describe_bounds(bounds int8range, policy walle.policy DEFAULT NULL) RETURNS text
LANGUAGE sql STABLE SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
  SELECT replace(format('%s to %s', coalesce(public.walle_time(lower(bounds)), '-infinity'),
                                    coalesce(public.walle_time(upper(bounds)), 'infinity')),
                 CASE WHEN policy.is_wall_clock THEN '+00' ELSE '' END, '')
$$;

CREATE OR REPLACE FUNCTION walle.is_whole_day(bounds int8range, zone text) RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN bounds <@ int8range(0, 1e15::bigint)
              THEN bounds = walle.day_bounds(walle.day_of_bounds(bounds, zone), zone)
            ELSE false END;

-- A late row expires by its key. One that is over a year beyond the cutoff is more likely a reset clock,
-- so it waits like any broken clock until its arrival has expired. Empty while retention is off.
CREATE OR REPLACE FUNCTION walle.late_bounds(policy walle.policy) RETURNS int8range
LANGUAGE sql VOLATILE
RETURN (SELECT CASE WHEN cutoff IS NULL THEN 'empty' ELSE int8range(cutoff - 366 * 86400000::bigint, cutoff) END
        FROM walle.cutoff(policy) AS cutoff);
