-- A procedure that commits can have no SET clause, so the procedures use qualified names and no operators.

-- Every run starts with the days ahead of every table: nothing else is as urgent. Once statement_timeout has struck,
-- it takes only the short steps that keep ingest going and the disk free.
CREATE OR REPLACE PROCEDURE walle.run_maintenance(work text, parent regclass)
LANGUAGE plpgsql AS $$
DECLARE
  setbacks walle.setback[] := ARRAY[]::walle.setback[];
  tables walle.due[];
  due walle.due;
BEGIN
  CALL walle.next_transaction();
  BEGIN
    tables := walle.survey_tables(work, parent);
  EXCEPTION WHEN query_canceled THEN
    setbacks := walle.setbacks_among(parent, walle.log(parent, 'survey', walle.timeout_outcome(setbacks, SQLERRM)));
    tables := walle.survey_tables(work, parent);
  END;
  IF tables IS NULL THEN
    RETURN;
  END IF;
  CALL walle.next_transaction();
  FOREACH due IN ARRAY tables LOOP
    IF due.at_once IS NOT NULL AND NOT walle.has_timed_out(setbacks) THEN
      CALL walle.take_step(setbacks, due, 'walle.all_at_once_step', 'create', due.at_once);
    END IF;
    IF due.empty_days IS NOT NULL THEN
      CALL walle.take_step(setbacks, due, 'walle.create_step', 'create', due.empty_days, repeats_after_timeout => true);
    END IF;
    IF due.catch_alls THEN
      CALL walle.take_step(setbacks, due, 'walle.catch_all_step', 'catch-all');
    END IF;
  END LOOP;
  setbacks := walle.follow_tables(parent, setbacks);
  CALL walle.next_transaction();
  FOREACH due IN ARRAY tables LOOP
    IF (due.setback).outcome IS NOT NULL THEN
      setbacks := pg_catalog.array_cat(setbacks, walle.setbacks_among(due.parent, walle.log(due.parent, 'survey', ARRAY[due.setback])));
      CALL walle.next_transaction();
    END IF;
    IF due.rescues IS NOT NULL AND NOT walle.has_timed_out(setbacks) THEN
      CALL walle.take_step(setbacks, due, 'walle.rescue_step', 'rescue', due.rescues);
    END IF;
    IF due.indexes THEN
      CALL walle.take_step(setbacks, due, 'walle.index_step', 'index');
    END IF;
    IF due.expired_days IS NOT NULL THEN
      CALL walle.take_step(setbacks, due, 'walle.expire_step', 'expire', due.expired_days, repeats_after_timeout => true);
    END IF;
    IF due.access THEN
      CALL walle.take_step(setbacks, due, 'walle.access_step', 'access');
    END IF;
    -- Before the strays, so that none leaves to join a day that is about to go.
    IF due.packed_expiry THEN
      CALL walle.take_step(setbacks, due, 'walle.expire_packed_step', 'expire packed');
    END IF;
    IF due.strays AND NOT walle.has_timed_out(setbacks) THEN
      CALL walle.take_step(setbacks, due, 'walle.strays_step', 'expire strays');
    END IF;
    IF due.analysis AND NOT walle.has_timed_out(setbacks) THEN
      CALL walle.take_step(setbacks, due, 'walle.analyze_step', 'analyze');
    END IF;
  END LOOP;
  -- Packing comes last of all, as it is the one step that takes long.
  FOREACH due IN ARRAY tables LOOP
    IF due.packing AND NOT walle.has_timed_out(setbacks) THEN
      CALL walle.take_step(setbacks, due, 'walle.pack_step', 'pack', walle.days_to_pack(due.parent), claims => false);
    END IF;
  END LOOP;
  setbacks := walle.close_run(tables, work, parent, setbacks);
  COMMIT;
  PERFORM walle.raise_setbacks(setbacks, must_finish => false);
END $$;

CREATE OR REPLACE PROCEDURE walle.backfill(parent regclass, first_day date, last_day date)
LANGUAGE plpgsql AS $$
DECLARE
  setbacks walle.setback[] := ARRAY[]::walle.setback[];
  due walle.due := walle.due_by_hand(parent, first_day, last_day);
BEGIN
  CALL walle.next_transaction();
  CALL walle.take_step(setbacks, due, 'walle.create_step', 'create', due.empty_days);
  PERFORM walle.raise_setbacks(setbacks, must_finish => true);
END $$;

CREATE OR REPLACE FUNCTION walle.due_by_hand(parent regclass, first_day date, last_day date) RETURNS walle.due
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  due walle.due;
BEGIN
  PERFORM walle.require_primary();
  PERFORM walle.require_creatable_range(policy, first_day, last_day);
  SELECT parent, walle.days_between(first_day, last_day), true INTO due.parent, due.empty_days, due.is_by_hand;
  due.patience := walle.patience_of(policy);
  RETURN due;
END $$;

CREATE OR REPLACE FUNCTION walle.setbacks_among(parent regclass, outcomes walle.outcome[]) RETURNS walle.setback[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT ROW(parent, o.outcome, o.sqlstate, walle.describe_outcome(o))::walle.setback
             FROM unnest(outcomes) AS o WHERE walle.is_setback(o.outcome));

CREATE OR REPLACE FUNCTION walle.has_timed_out(setbacks walle.setback[]) RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN EXISTS (SELECT FROM unnest(setbacks) AS s WHERE s.sqlstate = '57014');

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

-- Repeats a step of steps.sql, batch by batch, for as long as it gets anywhere with its days. The client hears of a
-- batch only after its commit: one that has stopped reading would otherwise keep the locks held.
CREATE OR REPLACE PROCEDURE walle.take_step(
  INOUT setbacks walle.setback[], due walle.due, action regproc, step text, days date[] DEFAULT NULL,
  repeats_after_timeout boolean DEFAULT false, claims boolean DEFAULT true
)
LANGUAGE plpgsql AS $$
DECLARE
  batch record;
  result walle.outcome;
BEGIN
  LOOP
    batch := walle.attempt_batch(setbacks, due, action, step, days, claims);
    CALL walle.next_transaction();
    FOREACH result IN ARRAY batch.outcomes LOOP
      IF walle.is_setback(result.outcome) THEN
        RAISE WARNING '%', walle.describe_outcome(result);
      ELSIF pg_catalog.textne(result.outcome, 'deferred') THEN
        RAISE NOTICE '%', walle.describe_outcome(result);
      END IF;
    END LOOP;
    setbacks := batch.setbacks;
    CONTINUE WHEN batch.was_cut_short AND repeats_after_timeout;
    days := batch.days_left;
    EXIT WHEN days IS NULL;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION walle.attempt_batch(
  INOUT setbacks walle.setback[], due walle.due, action regproc, step text, days date[], claims boolean,
  OUT outcomes walle.outcome[], OUT days_left date[], OUT was_cut_short boolean
)
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  policy walle.policy;
BEGIN
  BEGIN
    policy := CASE WHEN claims THEN walle.claim(due.parent) ELSE walle.policy_of(due.parent) END;
    IF walle.is_paused(policy) AND NOT due.is_by_hand THEN
      outcomes := '{}'; -- the pause began after the survey
      RETURN;
    END IF;
    EXECUTE format('SELECT %s($1, $2, $3)', action) INTO outcomes USING policy, due, days;
    IF EXISTS (SELECT FROM unnest(outcomes) AS o WHERE o.outcome NOT IN ('blocked', 'deferred') AND o.day = ANY (days)) THEN
      days_left := nullif(ARRAY(SELECT day FROM unnest(days) AS day
                                WHERE day NOT IN (SELECT o.day FROM unnest(outcomes) AS o WHERE o.day IS NOT NULL)), '{}');
    END IF;
  EXCEPTION
    WHEN query_canceled THEN
      outcomes := walle.log(due.parent, step, walle.timeout_outcome(setbacks, SQLERRM));
      was_cut_short := true;
    WHEN OTHERS THEN
      outcomes := walle.log(due.parent, step, ARRAY[walle.outcome_of_error(NULL, NULL, SQLSTATE, SQLERRM)]);
  END;
  setbacks := setbacks || walle.setbacks_among(due.parent, outcomes);
END $$;

-- PL/pgSQL can catch the cancel that statement_timeout sends, which comes once per CALL. Any other is raised again.
CREATE OR REPLACE FUNCTION walle.timeout_outcome(setbacks walle.setback[], message text) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  timeout text := current_setting('statement_timeout');
BEGIN
  IF timeout = '0' OR clock_timestamp() < statement_timestamp() + timeout::interval OR walle.has_timed_out(setbacks) THEN
    RAISE EXCEPTION '%', message USING ERRCODE = 'query_canceled';
  END IF;
  RETURN ARRAY[walle.outcome_of_error(NULL, NULL, '57014', format(
    'statement_timeout (%s) cut the step short; lift it for the jobs: %s', timeout, walle.lift_timeout_sql(session_user)))];
END $$;

-- Paused tables too, as that is when their columns change. One that another call is working on waits for the next run.
CREATE OR REPLACE FUNCTION walle.follow_tables(parent regclass, setbacks walle.setback[]) RETURNS walle.setback[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  policy walle.policy;
  outcomes walle.outcome[];
BEGIN
  FOR policy IN SELECT * FROM walle.policies() AS p WHERE p.parent = coalesce(follow_tables.parent, p.parent) LOOP
    PERFORM FROM walle.managed m WHERE m.id = policy.id FOR NO KEY UPDATE SKIP LOCKED;
    CONTINUE WHEN NOT FOUND;
    BEGIN
      PERFORM walle.begin_work(policy.parent), walle.remember(policy);
      outcomes := walle.follow(policy);
    EXCEPTION
      WHEN query_canceled THEN outcomes := walle.timeout_outcome(setbacks, SQLERRM);
      WHEN OTHERS THEN outcomes := ARRAY[walle.outcome_of_error(NULL, NULL, SQLSTATE, SQLERRM)];
    END;
    setbacks := setbacks || walle.setbacks_among(policy.parent, walle.log(policy.parent, 'follow', outcomes));
  END LOOP;
  RETURN setbacks;
END $$;

-- Trims the logs, and notes for later runs and for health how this one went. A run for one table is no job's.
CREATE OR REPLACE FUNCTION walle.close_run(tables walle.due[], work text, parent regclass, setbacks walle.setback[])
RETURNS walle.setback[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
BEGIN
  BEGIN
    IF work <> 'create' AND NOT walle.has_timed_out(setbacks) THEN
      PERFORM walle.trim_logs();
    END IF;
  EXCEPTION WHEN OTHERS THEN
    setbacks := setbacks || walle.setbacks_among(NULL,
      walle.log(NULL, 'trim', ARRAY[walle.outcome_of_error(NULL, NULL, SQLSTATE, SQLERRM)]));
  END;
  PERFORM walle.record_pressure(tables, work, setbacks);
  IF parent IS NULL THEN
    PERFORM walle.record_heartbeat(work, walle.describe_failures(setbacks));
  END IF;
  RETURN setbacks;
END $$;

CREATE OR REPLACE FUNCTION walle.describe_failures(setbacks walle.setback[]) RETURNS text
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN left((SELECT string_agg(DISTINCT s.description, '; ') FROM unnest(setbacks) AS s WHERE s.outcome = 'failed'), 1000);
END $$;

-- pg_cron counts a swallowed error as success, so a run ends by raising what went wrong in it.
-- `must_finish` is for work that no later run comes back for.
CREATE OR REPLACE FUNCTION walle.raise_setbacks(setbacks walle.setback[], must_finish boolean) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.describe_failures(setbacks) IS NOT NULL THEN
    RAISE EXCEPTION 'some maintenance steps failed; the others are done: %', walle.describe_failures(setbacks)
      USING ERRCODE = 'WA004', HINT = 'SELECT * FROM walle_events WHERE outcome = ''failed'';';
  ELSIF must_finish AND setbacks <> '{}' THEN
    RAISE EXCEPTION 'some days were not made because a lock was held; the others are done'
      USING ERRCODE = 'lock_not_available', HINT = 'Call again to go on. walle_events names the blocker.';
  END IF;
END $$;
