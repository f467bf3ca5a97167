-- What summaries add to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_steps() RETURNS SETOF walle.step
LANGUAGE plpgsql STABLE AS $$
BEGIN
  -- Due if a closed day is new or has changed. It is last, as a day that has to go is summarized on its way.
  RETURN NEXT walle.step_of(120, 'summarize', 'walle.due_summarize', 'walle.do_summarize',
                            is_upkeep => true, is_slow => true, claims_itself => true, repeats => true);
END $$;

CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NEXT ROW(155, 'summaries'::text, 'walle.check_summaries'::regproc);
END $$;

CREATE OR REPLACE FUNCTION walle.are_drops_watched(policy walle.policy, OUT are_watched boolean)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  are_watched := are_watched OR walle.has_summaries(policy);
END $$;

CREATE OR REPLACE FUNCTION walle.prepare_drop(policy walle.policy, going walle.partition[], deadline timestamptz)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.has_summaries(policy) THEN
    RETURN QUERY SELECT * FROM walle.summarize_last(policy, going, deadline);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.confirm_drop(policy walle.policy, going walle.partition[])
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.has_summaries(policy) THEN
    RETURN QUERY SELECT * FROM walle.finish_summaries_of(policy, going);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.after_strays_deleted(policy walle.policy, going walle.partition[], counts jsonb)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.make_final(policy, going, counts) WHERE walle.has_summaries(policy);
END $$;

CREATE OR REPLACE FUNCTION walle.after_removal(policy walle.policy, removed jsonb) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.has_summaries(policy) THEN
    PERFORM walle.lower_counts(policy, removed);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.before_restore(policy walle.policy) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
BEGIN
  PERFORM walle.claim_summaries(policy) WHERE walle.has_summaries(policy);
END $$;

CREATE OR REPLACE FUNCTION walle.after_restore(policy walle.policy, day date, restored bigint, whole int8multirange)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.has_summaries(policy) THEN
    PERFORM walle.welcome_back(policy, day, restored, whole);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.after_erase(policy walle.policy, device text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT o.* FROM walle.summaries_of(policy) AS s, walle.erase_from_summary(policy, s, device) AS o;
END $$;

CREATE OR REPLACE FUNCTION walle.before_unmanage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.leave_summary_note(s) FROM walle.summaries_of(policy) AS s;
END $$;

CREATE OR REPLACE FUNCTION walle.require_possible(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.recut_days(previous, policy, s)
  FROM walle.summaries_of(policy) AS s WHERE policy.calendar_zone <> previous.calendar_zone;
END $$;

CREATE OR REPLACE FUNCTION walle.before_revert(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.leave_summary_note(s) FROM walle.summaries_of(policy) AS s;
END $$;
