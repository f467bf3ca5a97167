-- Whether a day's result is stored. walle cannot know why rows have gone, so each day records how many rows its figures
-- were made from, and they are not replaced from fewer.

-- All NULL if there is none. A plan that was made while the table was small is kept while a refresh fills it.
CREATE OR REPLACE FUNCTION walle.saved_count(summary walle.summary, day date) RETURNS walle.summary_count
LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
BEGIN
  RETURN (SELECT c FROM walle.summary_count c
          WHERE (c.table_id, c.name, c.day) = (summary.table_id, summary.name, saved_count.day));
END $$;

-- A day without figures has none to lose, and counts as made from no rows.
CREATE OR REPLACE FUNCTION walle.count_of(summary walle.summary, day date) RETURNS walle.summary_count
LANGUAGE plpgsql STABLE SET row_security = off AS $$
DECLARE
  counted walle.summary_count := walle.saved_count(summary, day);
BEGIN
  IF counted.day IS NULL THEN
    counted := ROW(summary.table_id, summary.name, day, NULL, CASE WHEN walle.is_final(summary, day) THEN 0 END,
                   0, false, false);
  END IF;
  IF counted.source_rows IS NULL AND walle.summarized_days(summary, walle.as_days(day)) IS NULL THEN
    counted.source_rows := 0;
  END IF;
  RETURN counted;
END $$;

-- Is the day final? So is one that had expired before the summary was set, if it has only strays.
CREATE OR REPLACE FUNCTION walle.is_final(summary walle.summary, day date) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF summary.final @> day OR NOT summary.maybe_dropped @> day THEN
    RETURN summary.final @> day;
  END IF;
  RETURN NOT EXISTS (
    SELECT FROM walle.policy AS policy, walle.day_bounds(is_final.day, policy.calendar_zone) AS wanted,
                LATERAL (SELECT p.bounds FROM walle.partitions(policy) AS p WHERE p.kind = 'range'
                         UNION ALL
                         SELECT t.bounds FROM walle.part t WHERE t.table_id = policy.id) AS place
    WHERE policy.id = summary.table_id AND place.bounds && wanted);
END $$;

-- Once a day has been seen short, new rows that level its count are no proof that the old ones are back.
CREATE OR REPLACE FUNCTION walle.has_lost_no_rows(counted walle.summary_count, present bigint) RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN (present >= (counted).source_rows AND ((counted).is_away OR NOT (counted).is_short)) IS TRUE;

CREATE OR REPLACE FUNCTION walle.may_replace(summary walle.summary, day date, source_rows bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN walle.has_lost_no_rows(walle.count_of(summary, day), source_rows) AND NOT walle.is_final(summary, day);
END $$;

-- `result_sql` gives the day's result, in these `columns`, from `source_rows` rows. It is run once at most.
CREATE OR REPLACE FUNCTION walle.store_day(
  policy walle.policy, summary walle.summary, day date, result_sql text, columns name[], source_rows bigint,
  accepts_fewer boolean
) RETURNS walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  counted walle.summary_count := walle.count_of(summary, day);
  is_final boolean := walle.is_final(summary, day);
  stored bigint;
BEGIN
  IF accepts_fewer AND (NOT is_final OR walle.summarized_days(summary, walle.as_days(day)) IS NULL)
     OR NOT is_final AND walle.has_lost_no_rows(counted, source_rows) THEN
    stored := walle.replace_figures(summary, day, result_sql, columns);
  ELSIF NOT is_final AND source_rows >= coalesce(counted.source_rows, 0) THEN
    stored := walle.confirm_figures(summary, day, result_sql, columns);
  END IF;
  IF stored IS NULL THEN
    RETURN walle.keep_figures(policy, counted, source_rows, is_final);
  END IF;
  PERFORM walle.save_count(ROW(policy.id, summary.name, day, source_rows, source_rows, 0, false, false));
  RETURN walle.outcome_of(day, summary.name, 'summarized', stored, walle.iso(day));
END $$;

-- The days that walle.store_day has dealt with are no longer due. This is noted once for many days, as each version of
-- a summary's row slows every later read of it in the transaction.
CREATE OR REPLACE FUNCTION walle.note_done(policy walle.policy, outcomes walle.outcome[]) RETURNS void
LANGUAGE sql AS $$
  UPDATE walle.summary s
  SET due = s.due - done.days, error = CASE WHEN NOT done.days @> s.error_day THEN s.error END,
      maybe_dropped = s.maybe_dropped - done.stored
  FROM (SELECT o.partition_name, walle.as_days(VARIADIC array_agg(o.day)),
               walle.as_days(VARIADIC array_agg(o.day) FILTER (WHERE o.outcome = 'summarized'))
        FROM unnest(outcomes) AS o WHERE NOT walle.is_setback(o.outcome) GROUP BY 1) AS done (name, days, stored)
  WHERE (s.table_id, s.name) = (policy.id, done.name)
$$;

-- Returns the number of rows that the summary has for the day.
CREATE OR REPLACE FUNCTION walle.replace_figures(summary walle.summary, day date, result_sql text, columns name[])
RETURNS bigint
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(format('DELETE FROM %s WHERE day = %L', walle.summary_table(summary), walle.iso(day)));
  RETURN walle.execute(format('INSERT INTO %s (day, %s) SELECT %L, * FROM (%s) AS result', walle.summary_table(summary),
                              walle.column_list(columns), walle.iso(day), result_sql), path => summary.path);
END $$;

-- The same, if the result is exactly what is stored, and otherwise NULL. That settles a day whose count is in doubt.
CREATE OR REPLACE FUNCTION walle.confirm_figures(summary walle.summary, day date, result_sql text, columns name[])
RETURNS bigint
LANGUAGE sql SET extra_float_digits = 3 AS $$
  SELECT nullif(walle.execute(format(
    'SELECT FROM (%s FROM %s WHERE day = %L) AS old, (%1$s FROM (%4$s) AS result) AS new, generate_series(0, old.n) '
    'WHERE old.digest IS NOT DISTINCT FROM new.digest',
    format('SELECT count(*) AS n, sum(hashtextextended(ROW(%s)::text COLLATE "C", 0)) AS digest',
           walle.column_list(columns)),
    walle.summary_table(summary), walle.iso(day), result_sql), path => summary.path), 0) - 1
$$;

-- The figures stay as they are. Rows that have come since the last count are missed.
CREATE OR REPLACE FUNCTION walle.keep_figures(
  policy walle.policy, counted walle.summary_count, present bigint, is_final boolean
) RETURNS walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  arrived bigint := present - counted.seen_rows;
  reason text := CASE WHEN is_final THEN 'its rows are gone, so it is final'
                      ELSE walle.describe_short_day(policy, counted, present) END;
BEGIN
  IF NOT is_final AND NOT counted.is_short THEN
    PERFORM walle.log(policy.parent, 'summarize',
                      ARRAY[walle.outcome_of(counted.day, counted.name, 'short', present, reason)]);
    counted.is_short := true;
  END IF;
  counted.is_away := counted.is_away AND (arrived > 0) IS NOT TRUE;
  counted.seen_rows := present;
  PERFORM walle.save_count(counted), walle.count_missed(policy, counted.name, counted.day, arrived);
  RETURN walle.outcome_of(counted.day, counted.name, 'kept', NULL, reason);
END $$;

CREATE OR REPLACE FUNCTION walle.describe_short_day(policy walle.policy, counted walle.summary_count, present bigint)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('the figures of %s stay, as %s; if that is a correction, accept it: %s', day,
                CASE WHEN counted.source_rows IS NULL THEN format('its %s rows now give others', present)
                     WHEN present >= counted.source_rows THEN 'some of the rows that they were made from are gone'
                     ELSE format('they were made from %s rows, and it now has %s', counted.source_rows, present) END,
                walle.call_hint(policy, 'walle_refresh_summary', format('%L, %L, %2$L', counted.name, day)))
  FROM walle.iso(counted.day) AS day
$$;

-- An error is kept for health, and leaves the day due. The run goes on with the summary's other days, unless it
-- has given way.
CREATE OR REPLACE FUNCTION walle.note_failure(summary walle.summary, day date, code text, message text)
RETURNS walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  failure walle.outcome := walle.outcome_of_error(
    day, summary.name, replace(code, '40001', '55P03'),
    format('the summary %s of %s: %s', summary.name, walle.iso(day),
           walle.without_row_text(summary, day, code, message)));
BEGIN
  UPDATE walle.summary s
  SET due = s.due + walle.as_days(day), failed_in = statement_timestamp(),
      skipped = walle.skipped_days(s)
                + CASE WHEN failure.outcome = 'blocked' THEN '{(,)}' ELSE walle.as_days(day) END,
      error = CASE failure.outcome WHEN 'failed' THEN failure.detail ELSE s.error END,
      error_day = CASE failure.outcome WHEN 'failed' THEN day ELSE s.error_day END
  WHERE (s.table_id, s.name) = (summary.table_id, summary.name);
  RETURN failure;
END $$;

-- The days that this run does not try again.
CREATE OR REPLACE FUNCTION walle.skipped_days(summary walle.summary) RETURNS datemultirange
LANGUAGE sql STABLE
RETURN CASE WHEN (summary).failed_in >= statement_timestamp() THEN (summary).skipped ELSE '{}' END;
