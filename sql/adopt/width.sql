-- The width that existing partitions show.

-- How long after the start of a month the moment is, on a clock that is ahead of every time zone's.
CREATE OR REPLACE FUNCTION walle.month_near(ms bigint, OUT month timestamp, OUT since interval)
LANGUAGE sql IMMUTABLE AS $$
  SELECT date_trunc('month', ahead), ahead - date_trunc('month', ahead)
  FROM (SELECT public.walle_time(ms) AT TIME ZONE 'UTC' + interval '14 hours') AS clock (ahead)
$$;

-- The time zone is not known yet, so days and months may begin in any, and be an hour off for a clock change.
CREATE OR REPLACE FUNCTION walle.width_of(bounds int8range) RETURNS interval
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN last.month > first.month AND first.since <= '26 hours'
                   AND last.since - first.since BETWEEN '-1 hour' AND '1 hour' THEN age(last.month, first.month)
              WHEN days > 0 AND abs(seconds - days * 86400) <= 3600 THEN make_interval(days => days::integer)
              ELSE make_interval(secs => seconds) END
  FROM walle.month_near(lower(bounds)) AS first, walle.month_near(upper(bounds)) AS last,
       CAST((upper(bounds) - lower(bounds)) / 1000.0 AS numeric) AS seconds, round(seconds / 86400) AS days
$$;

-- Of the latest three, so that neither one odd piece nor years at an earlier width decide. 30 days equal a month,
-- unless compared as text.
CREATE OR REPLACE FUNCTION walle.usual_width(latest walle.partition[]) RETURNS interval
LANGUAGE sql STABLE AS $$
  SELECT min(width) FROM unnest(latest[:3]) WITH ORDINALITY AS p, walle.width_of(p.bounds) AS width
  GROUP BY width::text ORDER BY count(*) DESC, min(p.ordinality) LIMIT 1
$$;

-- The widest that is no wider, or else the narrowest.
CREATE OR REPLACE FUNCTION walle.nearest_width(width interval) RETURNS text
LANGUAGE sql STABLE STRICT
RETURN coalesce((SELECT name FROM unnest(walle.widths()) AS name WHERE name::interval <= width
                 ORDER BY name::interval DESC LIMIT 1), (walle.widths())[1]);

-- Then hours, weeks and months must be known as such, even if new partitions are days.
CREATE OR REPLACE FUNCTION walle.has_other_than_days(existing walle.partition[]) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT EXISTS (SELECT FROM unnest(existing) AS p, walle.width_of(p.bounds) AS width
                 WHERE width <> '1 day' AND walle.name_of_width(width) IS NOT NULL)
$$;

CREATE OR REPLACE FUNCTION walle.width_in_words(width interval) RETURNS text
LANGUAGE sql STABLE SET intervalstyle = 'postgres_verbose' AS $$
  SELECT coalesce(walle.name_of_width(width), replace(replace(substr(width::text, 3), 'mon', 'month'), 'min', 'minute'))
$$;

CREATE OR REPLACE FUNCTION walle.describe_width(policy walle.policy, width interval, latest walle.partition[])
RETURNS walle.outcome[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  old text := walle.width_in_words(width);
  new text := walle.name_of_width(policy.width);
  weekday text := to_char(walle.day_of(upper((latest[1]).bounds), policy.calendar_zone)::timestamp, 'FMDay');
BEGIN
  IF walle.name_of_width(width) IS NULL THEN
    RETURN walle.remarks(policy, 'note', 'partitions cover ' || old || format(
      ', a width that walle does not offer, so new ones cover %s; it offers %s', new,
      array_to_string(walle.widths(), ', ')));
  END IF;
  RETURN walle.remarks(policy, 'found', 'a width of ' || old || CASE
    WHEN old <> new THEN format('; new partitions cover %s, as stated', new)
    WHEN new = '1 week' AND weekday <> 'Monday'
      THEN format(', from %s on; after one shorter partition, new weeks start on Monday', weekday)
    ELSE '' END);
END $$;
