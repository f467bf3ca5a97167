-- What the guard for ctid adds to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NEXT ROW(105, 'ctid'::text, 'walle.check_ctid'::regproc); -- no function picks rows by ctid alone
END $$;

CREATE OR REPLACE FUNCTION walle.configure_further(policy walle.policy, changes jsonb)
RETURNS TABLE (setting text, value text, previous text)
LANGUAGE plpgsql AS $$
BEGIN
  setting := 'ctid_guard';
  previous := walle.has_ctid_guard(policy.parent)::text;
  PERFORM walle.switch_ctid_guard(policy, (changes ->> setting)::boolean);
  value := walle.has_ctid_guard(policy.parent)::text;
  RETURN NEXT;
  PERFORM walle.report(policy.parent, 'configure', ARRAY[
    walle.outcome_of(NULL, NULL, 'changed', NULL, format('%s from %s to %s', setting, previous, value))])
  WHERE value <> previous;
END $$;

CREATE OR REPLACE FUNCTION walle.before_unmanage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.has_ctid_guard(policy.parent) THEN
    PERFORM walle.add_to_note(policy, '{"ctid_guard": "on"}');
    RAISE WARNING '% loses its guard against an UPDATE or DELETE by ctid alone, until it is managed again',
      policy.parent;
  END IF;
  PERFORM walle.switch_ctid_guard(policy, false);
END $$;

CREATE OR REPLACE FUNCTION walle.after_manage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.take_from_note(policy, 'ctid_guard') IS NOT NULL THEN
    PERFORM walle.switch_ctid_guard(policy, true);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.before_revert(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.switch_ctid_guard(policy, false);
END $$;
