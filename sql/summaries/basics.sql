-- A summary is a query over `day_rows`, whose result for each day is kept in an ordinary table.

CREATE OR REPLACE FUNCTION walle.summaries_of(policy walle.policy) RETURNS SETOF walle.summary
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY SELECT * FROM walle.summary s WHERE s.table_id = policy.id ORDER BY s.name;
END $$;

CREATE OR REPLACE FUNCTION walle.has_summaries(policy walle.policy) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM walle.summary s WHERE s.table_id = policy.id);
END $$;

CREATE OR REPLACE FUNCTION walle.summary_table(summary walle.summary) RETURNS text
LANGUAGE sql STABLE
RETURN format('%I.%I', (summary).schema_name, (summary).name);

CREATE OR REPLACE FUNCTION walle.as_days(VARIADIC days date[]) RETURNS datemultirange
LANGUAGE plpgsql IMMUTABLE SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN (SELECT coalesce(range_agg(daterange(day, day + 1)), '{}') FROM unnest(days) AS day);
END $$;

CREATE OR REPLACE FUNCTION walle.each_day(days datemultirange) RETURNS SETOF date
LANGUAGE sql IMMUTABLE AS $$
  SELECT unnest(walle.days_between(lower(run), upper(run) - 1)) FROM unnest(days) AS run
$$;

CREATE OR REPLACE FUNCTION walle.days_within(policy walle.policy, bounds int8range) RETURNS datemultirange
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN isempty(bounds) THEN '{}' ELSE datemultirange(daterange(
  walle.day_of(lower(bounds), (policy).calendar_zone),
  walle.day_of(upper(bounds) - 1, (policy).calendar_zone) + 1)) END;

CREATE OR REPLACE FUNCTION walle.summarized_days(summary walle.summary, within datemultirange) RETURNS date[]
LANGUAGE plpgsql SET row_security = off AS $$
BEGIN
  IF (to_regclass(walle.summary_table(summary)) IS NOT NULL AND NOT isempty(within)) IS NOT TRUE THEN
    RETURN NULL;
  END IF;
  RETURN walle.value_of(
    format('SELECT array_agg(DISTINCT day) FROM %s WHERE day >= %L AND day < %L', walle.summary_table(summary),
           coalesce(walle.iso(lower(within)), '-infinity'), coalesce(walle.iso(upper(within)), 'infinity')),
    NULL::date[]);
END $$;
