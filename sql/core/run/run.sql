-- A run surveys the tables, and then takes each step that is due, with a commit after every batch.
-- A procedure that commits can have no SET clause, so the procedures use qualified names and no operators.

CREATE OR REPLACE PROCEDURE public.walle_run_maintenance(work text DEFAULT 'all', parent regclass DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
  CALL walle.run_maintenance(work, parent);
END $$;
COMMENT ON PROCEDURE public.walle_run_maintenance IS
  'Does all due work for every managed table, or for one, with a commit per step. work: all, create or upkeep.';

CREATE OR REPLACE PROCEDURE walle.run_maintenance(work text, parent regclass)
LANGUAGE plpgsql AS $$
DECLARE
  last_event bigint := walle.last_event();
  has_timed_out boolean := false;
  tasks walle.task[];
  task walle.task;
BEGIN
  CALL walle.next_transaction();
  BEGIN
    tasks := walle.survey_tables(work, parent);
  EXCEPTION WHEN query_canceled THEN
    PERFORM walle.log(parent, 'survey', walle.timeout_outcome(has_timed_out, SQLERRM));
    has_timed_out := true;
    tasks := walle.survey_tables(work, parent);
  END;
  IF tasks IS NULL THEN
    RETURN;
  END IF;
  CALL walle.next_transaction();
  FOREACH task IN ARRAY tasks LOOP
    CALL walle.take_step(task, has_timed_out);
  END LOOP;
  PERFORM walle.close_run(tasks, work, parent, last_event, has_timed_out);
  COMMIT;
  PERFORM walle.raise_setbacks(last_event, must_finish => false);
END $$;

-- Repeats a step, batch by batch, for as long as it gets anywhere with its days. The client hears of a batch only after
-- its commit: one that has stopped reading would otherwise keep the locks held.
CREATE OR REPLACE PROCEDURE walle.take_step(task walle.task, INOUT has_timed_out boolean)
LANGUAGE plpgsql AS $$
DECLARE
  batch record;
  result walle.outcome;
BEGIN
  WHILE task.days IS NOT NULL LOOP
    batch := walle.take_batch(task, has_timed_out);
    CALL walle.next_transaction();
    FOREACH result IN ARRAY batch.outcomes LOOP
      IF walle.is_setback(result.outcome) THEN
        RAISE WARNING '%', walle.describe_outcome(result);
      ELSIF pg_catalog.textne(result.outcome, 'deferred') THEN
        RAISE NOTICE '%', walle.describe_outcome(result);
      END IF;
    END LOOP;
    has_timed_out := batch.has_timed_out;
    task.days := batch.days_left;
  END LOOP;
END $$;

-- One batch of a step, in one transaction. Its work looks at the catalog afresh, since another run may have come after
-- the survey. `days_left` is NULL once the step is done, or gets no further.
CREATE OR REPLACE FUNCTION walle.take_batch(
  task walle.task, INOUT has_timed_out boolean, OUT outcomes walle.outcome[], OUT days_left date[]
)
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  step walle.step := (SELECT s FROM walle.steps() AS s WHERE s.name = task.step);
  logged_as text := CASE WHEN 'logs as create' = ANY (step.traits) THEN 'create' ELSE step.name END;
  policy walle.policy;
BEGIN
  outcomes := '{}';
  IF has_timed_out AND 'slow' = ANY (step.traits) THEN
    RETURN;
  END IF;
  policy := CASE WHEN 'unclaimed' = ANY (step.traits) THEN walle.policy_of(task.parent)
                 ELSE walle.claim(task.parent) END;
  IF walle.is_paused(policy) AND 'unpaused' <> ALL (step.traits) THEN
    RETURN; -- the pause began after the survey
  ELSIF 'late' = ANY (step.traits) AND task.days = '{}' THEN
    task.days := walle.days_due(step, policy, walle.partition_list(policy), '{}');
  END IF;
  EXECUTE format('SELECT %s($1, $2)', step.work) INTO outcomes USING policy, task;
  IF 'logs itself' <> ALL (step.traits) THEN
    outcomes := walle.log(task.parent, logged_as, outcomes);
  END IF;
  IF 'repeats' = ANY (step.traits) AND (SELECT bool_or(o.outcome = 'deferred' AND o.day IS NULL)
                                          AND NOT bool_or(walle.is_setback(o.outcome)) FROM unnest(outcomes) AS o) THEN
    days_left := task.days;
  ELSIF EXISTS (SELECT FROM unnest(outcomes) AS o
                WHERE o.outcome NOT IN ('blocked', 'deferred') AND o.day = ANY (task.days)) THEN
    days_left := nullif(ARRAY(SELECT day FROM unnest(task.days) AS day
                              WHERE day NOT IN (SELECT o.day FROM unnest(outcomes) AS o WHERE o.day IS NOT NULL)),
                        '{}');
  END IF;
EXCEPTION
  WHEN query_canceled THEN
    outcomes := walle.log(task.parent, logged_as, walle.timeout_outcome(has_timed_out, SQLERRM));
    has_timed_out := true;
    days_left := CASE WHEN 'urgent' = ANY (step.traits) THEN task.days END;
  WHEN OTHERS THEN
    outcomes := walle.log(task.parent, logged_as, ARRAY[walle.outcome_of_error(NULL, NULL, SQLSTATE, SQLERRM)]);
END $$;

CREATE OR REPLACE PROCEDURE walle.next_transaction()
LANGUAGE plpgsql AS $$
BEGIN
  COMMIT;
  SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  PERFORM walle.from_caller(NULL);
  -- From PostgreSQL 17 on. Unlike statement_timeout, this one can be lifted from within.
  IF pg_catalog.current_setting('transaction_timeout', true) IS NOT NULL THEN
    PERFORM pg_catalog.set_config('transaction_timeout', '0', true);
  END IF;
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
