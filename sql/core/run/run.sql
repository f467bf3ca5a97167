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
