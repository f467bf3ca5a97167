-- Which days walle_summary computes, and one such day. Nothing here writes.

CREATE OR REPLACE FUNCTION walle.summary_in(target regclass) RETURNS walle.summary
LANGUAGE plpgsql STABLE AS $$
DECLARE
  summary walle.summary;
BEGIN
  SELECT s.* INTO summary FROM walle.summary s, pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.oid = target AND s.schema_name = n.nspname AND s.name = c.relname;
  PERFORM walle.require(FOUND, 'the first argument', target::text, 'of the type of a summary in walle_summaries');
  RETURN summary;
END $$;

-- Today and the due days, of those wanted. A changed partition of many days is scanned to tell which of them are due.
CREATE OR REPLACE FUNCTION walle.days_to_compute(policy walle.policy, summary walle.summary, wanted datemultirange)
RETURNS datemultirange
LANGUAGE plpgsql AS $$
DECLARE
  due datemultirange := walle.due_days(policy, summary) * wanted;
BEGIN
  PERFORM walle.require_summarizable(policy);
  IF NOT due <@ summary.due THEN
    BEGIN
      PERFORM walle.forget_caller(policy);
      due := walle.due_days(policy, summary, scans => true) * wanted;
      RAISE SQLSTATE 'WAEND'; -- frees the locks
    EXCEPTION WHEN SQLSTATE 'WAEND' THEN NULL;
    END;
  END IF;
  RETURN due + walle.as_days(walle.today(policy)) * wanted;
END $$;

-- A year's panel works as soon as its summary is set. More would be computed again at each call, for minutes.
CREATE OR REPLACE FUNCTION walle.require_few_days(summary walle.summary, days date[]) RETURNS void
LANGUAGE plpgsql STABLE AS $$
DECLARE
  most CONSTANT integer := 400;
BEGIN
  IF cardinality(days) > most THEN
    RAISE EXCEPTION '% days of the summary % would have to be computed, and the most for one call is %',
      cardinality(days), summary.name, most USING ERRCODE = 'WA003',
      HINT = format('Ask for fewer days, wait for maintenance, or store them now: '
                    'SELECT * FROM walle_refresh_summary(%L);', summary.name);
  END IF;
END $$;

-- A day's rows as a run would leave them. Being stable, it counts and computes under one snapshot.
CREATE OR REPLACE FUNCTION walle.day_at_this_moment(shape anyelement, target regclass, policy walle.policy, day date)
RETURNS SETOF anyelement
LANGUAGE plpgsql STABLE SET row_security = off SET jit = off SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
  summary walle.summary := walle.summary_in(target);
  bounds int8range := walle.day_bounds(day, policy.calendar_zone);
  rows_sql text := walle.all_rows_sql(policy, bounds);
  query text := format('SELECT * FROM %s WHERE day = %L', target, walle.iso(day));
BEGIN
  PERFORM walle.require_unaltered(policy.parent), walle.require_no_stand_in(summary);
  PERFORM walle.start_again(policy.parent) WHERE walle.has_lost_partition(policy.parent, bounds);
  IF day = walle.today(policy) OR day < walle.today(policy) AND walle.may_replace(
    summary, day, walle.value_as_seen(format('SELECT count(*) FROM (%s) AS rows', rows_sql), NULL::bigint)) THEN
    query := walle.as_stored_sql(summary, target, day, walle.day_query_sql(summary, rows_sql));
  END IF;
  PERFORM set_config('timezone', policy.time_zone, true), set_config('search_path', summary.path, true);
  -- A whole row holds its long values itself, and so outlasts the lock on the table that they came from.
  RETURN QUERY EXECUTE pg_catalog.format(
    'SELECT (whole).* FROM (SELECT ROW(r.*)::%s AS whole FROM (%s) AS r OFFSET 0) AS rows', target, query);
END $$;

-- The result of `query` with the columns of the summary's table. One that the user has added is NULL, unless it is
-- generated. Since the last run a migration may have changed a result's type, so each value must survive its cast.
CREATE OR REPLACE FUNCTION walle.as_stored_sql(summary walle.summary, target regclass, day date, query text)
RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  lacking name := (SELECT min(name::text) FROM unnest(summary.columns) AS name
                   WHERE walle.column_type(target, name) IS NULL);
BEGIN
  IF lacking IS NOT NULL THEN
    RAISE EXCEPTION 'its query has a column %, which its table lacks', quote_ident(lacking) USING ERRCODE = 'WA003';
  END IF;
  RETURN (
    SELECT format('SELECT %s FROM (SELECT %L::date AS day, * FROM (%s) AS result OFFSET 0) AS result WHERE %s',
                  string_agg(CASE WHEN is_given THEN quote_ident(a.attname)
                                  WHEN a.attgenerated <> '' THEN pg_get_expr(d.adbin, d.adrelid)
                                  ELSE format('(NULL::%s).%I', target, a.attname) END, ', ' ORDER BY a.attnum),
                  walle.iso(day), query,
                  string_agg(format('walle.survives_cast(%L, %1$I::text COLLATE "C", %1$I::%s::text)', a.attname,
                                    format_type(a.atttypid, a.atttypmod)), ' AND ') FILTER (WHERE is_given))
    FROM pg_attribute a LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum),
         LATERAL (SELECT a.attname = 'day' OR a.attname = ANY (summary.columns)) AS c (is_given)
    WHERE a.attrelid = target AND a.attnum > 0 AND NOT a.attisdropped);
END $$;

CREATE OR REPLACE FUNCTION walle.survives_cast(column_name text, given text, after_cast text) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF given IS DISTINCT FROM after_cast THEN
    RAISE EXCEPTION 'its column % has a new type, which its table gets when a day is next stored',
      quote_ident(column_name) USING ERRCODE = 'WA003';
  END IF;
  RETURN true;
END $$;
