-- What summaries add to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_steps() RETURNS SETOF walle.step
LANGUAGE plpgsql STABLE AS $$
BEGIN
  -- Due if a closed day is new or has changed. It is last, as a day that has to go is summarized on its way.
  RETURN NEXT ROW(120, 'summarize'::text, 'walle.due_summarize'::regproc, 'walle.do_summarize'::regproc,
                  '{upkeep,slow,unclaimed,repeats}'::text[]);
END $$;

CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NEXT ROW(155, 'summaries'::text, 'walle.check_summaries'::regproc);
END $$;

CREATE OR REPLACE FUNCTION walle.before_rows_go(
  policy walle.policy, going walle.partition[], stage text, device text DEFAULT NULL
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  IF stage = 'erased' THEN
    RETURN QUERY SELECT o.* FROM walle.summaries_of(policy) AS s, walle.erase_from_summary(policy, s, device) AS o;
  ELSIF EXISTS (SELECT FROM walle.summary s WHERE s.table_id = policy.id) AND stage = 'unseen' THEN
    RETURN NEXT walle.outcome_of(NULL, NULL, 'deferred', NULL, 'summaries come first');
  ELSIF EXISTS (SELECT FROM walle.summary s WHERE s.table_id = policy.id) AND going <> '{}' THEN
    RETURN QUERY SELECT * FROM walle.keep_summaries_of(policy, going, stage);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.when_table_is(policy walle.policy, event text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.note_final_days(s) FROM walle.summaries_of(policy) AS s WHERE event = 'let go';
END $$;

CREATE OR REPLACE FUNCTION walle.require_possible(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require(isempty(s.final), 'time_zone', quote_literal(policy.time_zone), format(
    '%L, in which the summary %s has days whose rows are gone; walle_remove_summary ends it',
    previous.time_zone, s.name))
  FROM walle.summaries_of(policy) AS s WHERE policy.calendar_zone <> previous.calendar_zone;
END $$;
