-- A day's counts follow what walle itself does to its rows, so that this passes neither for a purge nor for late rows.

CREATE OR REPLACE FUNCTION walle.save_count(counted walle.summary_count) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO walle.summary_count SELECT counted.*
  ON CONFLICT (table_id, name, day) DO UPDATE
  SET (source_rows, seen_rows, missed_rows, is_short, is_away)
    = (excluded.source_rows, excluded.seen_rows, excluded.missed_rows, excluded.is_short, excluded.is_away);
END $$;

CREATE OR REPLACE FUNCTION walle.count_missed(policy walle.policy, summary_name text, day date, missed bigint)
RETURNS void
LANGUAGE sql AS $$
  INSERT INTO walle.summary_count AS c (table_id, name, day, missed_rows)
  SELECT policy.id, summary_name, day, missed WHERE missed > 0
  ON CONFLICT (table_id, name, day) DO UPDATE SET missed_rows = c.missed_rows + missed;
  SELECT walle.log(policy.parent, 'summarize', ARRAY[walle.outcome_of(
    day, summary_name, 'missed', missed,
    format('%s rows came too late for the figures of %s', missed, walle.iso(day)))])
  WHERE missed > 0;
$$;

CREATE OR REPLACE FUNCTION walle.missed_rows(summary walle.summary) RETURNS bigint
LANGUAGE sql STABLE AS $$
  SELECT coalesce(sum(c.missed_rows), 0) FROM walle.summary_count c
  WHERE (c.table_id, c.name) = (summary.table_id, summary.name)
$$;

-- The days whose figures are kept until someone accepts a correction.
CREATE OR REPLACE FUNCTION walle.short_days(summary walle.summary) RETURNS date[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT c.day FROM walle.summary_count c
               WHERE (c.table_id, c.name) = (summary.table_id, summary.name) AND c.is_short
                 AND NOT summary.final @> c.day ORDER BY c.day)
$$;

-- For rows that walle has removed on purpose, by day. The days are computed anew from the rest.
CREATE OR REPLACE FUNCTION walle.lower_counts(policy walle.policy, removed jsonb) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.claim_summaries(policy);
  WITH lowered AS (
    UPDATE walle.summary_count c
    SET source_rows = c.source_rows - least(c.source_rows, r.value::bigint), -- NULL stays NULL
        seen_rows = c.seen_rows - least(c.seen_rows, r.value::bigint)
    FROM jsonb_each_text(removed) AS r WHERE c.table_id = policy.id AND c.day = r.key::date RETURNING c.name, c.day)
  UPDATE walle.summary s SET due = s.due + walle.as_days(VARIADIC ARRAY(SELECT day FROM lowered WHERE name = s.name))
  WHERE s.table_id = policy.id;
$$;

-- Days in another time zone have other rows. Only a summary that can be computed anew in full can follow.
CREATE OR REPLACE FUNCTION walle.recut_days(previous walle.policy, policy walle.policy, summary walle.summary)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.claim_summaries(policy);
  PERFORM walle.require(
    isempty(summary.final) AND isempty(walle.lasting_days(previous, summary, counts_rows => true)), 'time_zone',
    quote_literal(policy.time_zone),
    format('%L, in which the summary %s has days whose rows are gone; walle_remove_summary ends it',
           previous.time_zone, summary.name));
  UPDATE walle.summary_count c SET source_rows = 0 WHERE (c.table_id, c.name) = (policy.id, summary.name);
END $$;

-- The stored days that cannot be computed again. A purge may be too recent to have been seen, so before a step that
-- cannot be undone it `counts_rows`, a week at a time.
CREATE OR REPLACE FUNCTION walle.lasting_days(policy walle.policy, summary walle.summary, counts_rows boolean)
RETURNS datemultirange
LANGUAGE plpgsql AS $$
DECLARE
  stored datemultirange := walle.as_days(VARIADIC walle.summarized_days(summary, '{(,)}'));
  lasting datemultirange :=
    stored - (walle.days_seen(policy) - summary.final - walle.as_days(VARIADIC walle.short_days(summary)));
BEGIN
  RETURN lasting + walle.as_days(VARIADIC ARRAY(
    SELECT day
    FROM (SELECT array_agg(day) FROM walle.each_day(stored - lasting) AS day WHERE counts_rows
          GROUP BY date_trunc('week', day)) AS weeks (days),
         walle.day_stamps(policy, NULL, (SELECT range_merge(range_agg(walle.day_bounds(day, policy.calendar_zone)))
                                         FROM unnest(days) AS day)) AS stamps,
         unnest(days) AS day
    WHERE NOT walle.may_replace(summary, day, coalesce(split_part(stamps ->> walle.iso(day), '/', 1)::bigint, 0))));
END $$;

-- The due days among these whose figures have no rows behind them any more, as when an erasure has taken them all.
CREATE OR REPLACE FUNCTION walle.emptied_days(policy walle.policy, going walle.partition[]) RETURNS walle.summary_day[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT ROW(c.name, c.day, false, NULL)::walle.summary_day
               FROM walle.summaries_of(policy) AS s JOIN walle.summary_count c USING (table_id, name)
               WHERE c.source_rows = 0 AND (s.due - s.final) @> c.day
                 AND walle.day_bounds(c.day, policy.calendar_zone) && ANY (ARRAY(SELECT bounds FROM unnest(going))))
$$;
