-- What converting, splitting and reverting add to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_steps() RETURNS SETOF walle.step
LANGUAGE plpgsql STABLE AS $$
BEGIN
  -- Due if an interrupted split or revert has left foreign keys on its copies, or a log that has outgrown them.
  RETURN NEXT walle.step_of(65, 'idle copy', 'walle.due_idle_copy', 'walle.do_idle_copy');
END $$;

CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NEXT ROW(55, 'split'::text, 'walle.check_split'::regproc); -- no wide partition keeps expired rows
END $$;

CREATE OR REPLACE FUNCTION walle.before_unmanage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.abort_split(policy), walle.abort_copy(policy), walle.leave_origin_in_note(policy);
END $$;

CREATE OR REPLACE FUNCTION walle.after_manage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.take_origin_from_note(policy);
END $$;

CREATE OR REPLACE FUNCTION walle.before_forget(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.abort_split(policy), walle.abort_copy(policy);
END $$;

CREATE OR REPLACE FUNCTION walle.after_erase(policy walle.policy, device text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.erase_copies(policy, device);
END $$;
