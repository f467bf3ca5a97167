-- One batch of a step, in one transaction. Whatever goes wrong in it is logged, and the run goes on.

-- `days_left` is NULL once the step is done, or gets no further.
CREATE OR REPLACE FUNCTION walle.take_batch(
  task walle.task, INOUT has_timed_out boolean, OUT outcomes walle.outcome[], OUT days_left date[]
)
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  step walle.step := (SELECT s FROM walle.steps() AS s WHERE s.name = task.step);
  policy walle.policy;
BEGIN
  outcomes := '{}';
  IF has_timed_out AND step.is_slow THEN
    RETURN;
  END IF;
  policy := CASE WHEN step.claims_itself THEN walle.policy_of(task.parent) ELSE walle.claim(task.parent) END;
  IF walle.is_paused(policy) AND NOT step.runs_while_paused THEN
    RETURN; -- the pause began after the survey
  END IF;
  IF step.finds_days_late AND task.days = '{}' THEN
    task.days := walle.days_due(step, policy, walle.partition_list(policy), later => '{}');
  END IF;
  outcomes := walle.do_work(step, policy, task);
  days_left := walle.days_left(step, task.days, outcomes);
EXCEPTION
  WHEN query_canceled THEN
    outcomes := walle.log(task.parent, step.logged_as, walle.timeout_outcome(has_timed_out, SQLERRM));
    has_timed_out := true;
    days_left := CASE WHEN step.is_urgent THEN task.days END;
  WHEN OTHERS THEN
    outcomes := walle.log_step_error(task.parent, step.logged_as, SQLSTATE, SQLERRM);
END $$;

-- A table that has been reverted, unmanaged or dropped since the run began has no work left that could fail.
CREATE OR REPLACE FUNCTION walle.log_step_error(parent regclass, step text, code text, message text)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM walle.policy p WHERE p.parent = log_step_error.parent) THEN
    RETURN '{}'::walle.outcome[];
  END IF;
  RETURN walle.log(parent, step, ARRAY[walle.outcome_of_error(NULL, NULL, code, message)]);
END $$;

-- The work looks at the catalog afresh, since another run may have come after the survey.
CREATE OR REPLACE FUNCTION walle.do_work(step walle.step, policy walle.policy, task walle.task) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  outcomes walle.outcome[];
BEGIN
  EXECUTE format('SELECT %s($1, $2)', step.work) INTO outcomes USING policy, task;
  IF step.logs_itself THEN
    RETURN outcomes;
  END IF;
  RETURN walle.log(task.parent, step.logged_as, outcomes);
END $$;

-- The days for the next batch, or NULL if there is to be none.
CREATE OR REPLACE FUNCTION walle.days_left(step walle.step, days date[], outcomes walle.outcome[]) RETURNS date[]
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  has_more boolean := EXISTS (SELECT FROM unnest(outcomes) AS o WHERE o.outcome = 'deferred' AND o.day IS NULL);
  has_setback boolean := EXISTS (SELECT FROM unnest(outcomes) AS o WHERE walle.is_setback(o.outcome));
  got_further boolean := EXISTS (
    SELECT FROM unnest(outcomes) AS o WHERE o.outcome NOT IN ('blocked', 'deferred') AND o.day = ANY (days));
  tried date[] := ARRAY(SELECT o.day FROM unnest(outcomes) AS o WHERE o.day IS NOT NULL);
BEGIN
  IF step.repeats AND has_more AND NOT has_setback THEN
    RETURN days;
  ELSIF got_further THEN
    RETURN nullif(ARRAY(SELECT day FROM unnest(days) AS day WHERE day <> ALL (tried)), '{}');
  END IF;
  RETURN NULL;
END $$;

-- PL/pgSQL can catch the cancel that statement_timeout sends, which comes once per CALL. Any other is raised again.
CREATE OR REPLACE FUNCTION walle.timeout_outcome(has_timed_out boolean, message text) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  timeout text := current_setting('statement_timeout');
BEGIN
  IF timeout = '0' OR clock_timestamp() < statement_timestamp() + timeout::interval OR has_timed_out THEN
    RAISE EXCEPTION '%', message USING ERRCODE = 'query_canceled';
  END IF;
  RETURN ARRAY[walle.outcome_of_error(NULL, NULL,
                                      '57014',
                                      format('statement_timeout (%s) cut the step short; lift it for the jobs: %s',
                                             timeout, walle.lift_timeout_sql(session_user)))];
END $$;
