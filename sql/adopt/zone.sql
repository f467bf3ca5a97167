-- The time zone that existing bounds imply.

-- The zones that fit the most partitions, counted from the latest, with the likeliest first. `misfit` is the latest
-- partition that they do not fit.
CREATE TYPE walle.zone_fit AS (names text[], misfit regclass);

-- Hours may be counted by the wall clock or, as walle does, from the start of the day, which is not always midnight.
CREATE OR REPLACE FUNCTION walle.is_cut_in(zone text, ms bigint, moment timestamptz, step_ms bigint, is_month boolean)
RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN (NOT is_month OR extract(day FROM moment AT TIME ZONE zone) = 1)
  AND (extract(epoch FROM (moment AT TIME ZONE zone)::time) * 1000 % step_ms = 0
       OR least(ms - walle.day_start(walle.day_of(ms, zone), zone), 86399999) % step_ms = 0);

-- For each zone, the place in `latest` of the first partition that contradicts it. Odd pieces of a day say nothing.
CREATE OR REPLACE FUNCTION walle.zone_misfits(latest walle.partition[]) RETURNS TABLE (zone text, place bigint)
LANGUAGE sql STABLE SET jit = off AS $$
  WITH cuts AS MATERIALIZED (
    SELECT p.ordinality, ms, public.walle_time(ms) AS moment, date_trunc('month', width) = width AS is_month,
           (extract(epoch FROM least(width, '1 day')) * 1000)::bigint AS step_ms
    FROM unnest(latest) WITH ORDINALITY AS p, walle.width_of(p.bounds) AS width,
         unnest(ARRAY[lower(p.bounds), upper(p.bounds)]) AS ms
    WHERE width >= '1 day' OR walle.name_of_width(width) IS NOT NULL ORDER BY p.ordinality)
  SELECT z.name, (SELECT c.ordinality FROM cuts c
                  WHERE NOT walle.is_cut_in(z.name, c.ms, c.moment, c.step_ms, c.is_month) LIMIT 1)
  FROM (SELECT name FROM pg_timezone_names WHERE name ~ '/' AND name !~ '^(posix|right|SystemV)/|^Etc/\D*0?$'
        UNION SELECT 'UTC') AS z
$$;

-- Where bounds leave a choice, the zone in which the names are right wins, then UTC, the session's, and a large one.
-- The bounds of a wall clock imply no zone.
CREATE OR REPLACE FUNCTION walle.fitting_zones(policy walle.policy, latest walle.partition[]) RETURNS walle.zone_fit
LANGUAGE plpgsql STABLE AS $$
DECLARE
  likely text[] := ARRAY['UTC', current_setting('timezone')] || '{Europe/London, Europe/Berlin, Europe/Athens,
    Europe/Moscow, America/New_York, America/Chicago, America/Denver, America/Los_Angeles, America/Sao_Paulo,
    Asia/Dubai, Asia/Kolkata, Asia/Bangkok, Asia/Shanghai, Asia/Tokyo, Australia/Sydney, Pacific/Auckland}'::text[];
  fit walle.zone_fit;
BEGIN
  IF latest <> '{}' AND NOT policy.is_wall_clock THEN
    SELECT array_agg(best.zone ORDER BY walle.pattern_of_name(policy.parent, latest[1], best.zone) IS NULL,
                                        array_position(likely, best.zone), best.zone COLLATE "C")
             FILTER (WHERE best.place IS DISTINCT FROM 1),
           (latest[min(best.place)]).relation
    INTO fit
    FROM (SELECT * FROM walle.zone_misfits(latest) AS m ORDER BY m.place DESC FETCH FIRST ROW WITH TIES) AS best;
  END IF;
  RETURN fit;
END $$;

CREATE OR REPLACE FUNCTION walle.describe_zone(
  policy walle.policy, fit walle.zone_fit, latest walle.partition[], stated jsonb
) RETURNS walle.outcome[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  other text := walle.call_hint(policy, 'walle_configure', 'time_zone => ''Area/City''');
  others text := nullif(walle.first_few(fit.names[2:]), '');
BEGIN
  IF latest = '{}' OR stated ? 'time_zone' AND (policy.is_wall_clock OR policy.time_zone = ANY (fit.names)) THEN
    RETURN ARRAY[]::walle.outcome[];
  ELSIF policy.is_wall_clock THEN
    RETURN walle.remarks(policy, 'note', format(
      'the key shows no time zone, and is taken for %s. If it holds a local time: %s', policy.time_zone, other));
  ELSIF (policy.time_zone = ANY (fit.names)) IS NOT TRUE THEN
    RETURN walle.remarks(policy, 'note', format(
      'the bounds of %s fit %s; new partitions follow %s, after a shorter one if need be', (latest[1]).relation,
      coalesce('the time zone ' || fit.names[1], 'no time zone'), policy.time_zone));
  END IF;
  RETURN walle.remarks(policy, 'found', concat(
    'the time zone ', policy.time_zone, ', in the partitions after ' || fit.misfit || ', as no zone fits them all',
    '. Several fit the bounds, also ' || others || '. For another: ' || other));
END $$;
