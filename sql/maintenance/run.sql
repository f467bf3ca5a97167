CREATE OR REPLACE FUNCTION walle.plan_task(task walle.task) RETURNS walle.task[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  policy walle.policy := walle.policy_of(task.parent);
BEGIN
  PERFORM walle.involve_workers(task.parent);
  CASE task.step
    WHEN 'plan days' THEN RETURN walle.plan_days(policy);
    WHEN 'plan rescue' THEN RETURN walle.plan_rescue(policy);
    ELSE RETURN walle.plan_upkeep(policy);
  END CASE;
END $$;

-- Each step looks at the catalog and the policy afresh: another run may have come between plan and step.
CREATE OR REPLACE FUNCTION walle.perform_task(task walle.task) RETURNS walle.outcome[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  policy walle.policy := walle.claim(task.parent);
BEGIN
  CASE task.step
    WHEN 'create', 'rescue' THEN
      RETURN walle.add_partitions(policy, walle.day_slots(policy, walle.partition_list(policy), ARRAY[task.day]));
    WHEN 'catch-all' THEN
      RETURN walle.add_partitions(policy, walle.catch_all_slots(policy, walle.partition_list(policy)));
    WHEN 'index' THEN
      RETURN ARRAY(SELECT o FROM walle.complete_indexes(policy, walle.days_ahead_bounds(policy)) AS o);
    WHEN 'expire' THEN RETURN walle.expire_batch(policy);
    WHEN 'expire strays' THEN RETURN walle.expire_strays(policy, false);
    ELSE RETURN walle.analyze_parent(policy);
  END CASE;
END $$;

CREATE OR REPLACE FUNCTION walle.attempt_task(task walle.task, OUT outcomes walle.outcome[], OUT follow_up walle.task[])
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '1s' AS $$
BEGIN
  outcomes := '{}';
  IF task.step ^@ 'plan ' THEN
    follow_up := walle.plan_task(task);
  ELSIF task.step = 'trim' THEN
    PERFORM walle.trim_logs();
  ELSE
    outcomes := walle.perform_task(task);
    -- Expiry goes on, batch by batch, for as long as it gets anywhere and may have more to do.
    follow_up := ARRAY(SELECT task FROM unnest(outcomes) AS o WHERE task.step = 'expire'
                       HAVING bool_or(o.outcome = 'emptied')
                           OR bool_or(o.outcome = 'deferred') AND bool_or(o.outcome IN ('dropped', 'detached')));
  END IF;
EXCEPTION WHEN OTHERS THEN
  outcomes := ARRAY[walle.outcome_of_error(task.day, NULL, SQLSTATE, SQLERRM)];
END $$;

-- Does the next task. After three days of a table have been blocked, its other days are left for the next run.
CREATE OR REPLACE FUNCTION walle.advance(run walle.run) RETURNS walle.run
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  task walle.task := run.queue[1];
  attempt record;
  result walle.outcome;
BEGIN
  run.queue := run.queue[2:];
  IF task.day IS NOT NULL AND cardinality(array_positions(run.blocked, task.parent)) >= 3 THEN
    RETURN run;
  END IF;
  attempt := walle.attempt_task(task);
  run.queue := attempt.follow_up || run.queue;
  FOR result IN SELECT * FROM walle.report(task.parent, task.step, attempt.outcomes) LOOP
    IF result.outcome = 'failed' THEN
      run.failures := run.failures || result;
    ELSIF result.outcome = 'blocked' THEN
      run.blocked := run.blocked || task.parent;
    ELSIF result.outcome <> 'deferred' THEN
      RAISE NOTICE '%', walle.describe_outcome(result);
    END IF;
  END LOOP;
  RETURN run;
END $$;

CREATE OR REPLACE FUNCTION walle.has_tasks(run walle.run) RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN cardinality((run).queue) > 0;

CREATE OR REPLACE FUNCTION walle.describe_failures(run walle.run) RETURNS text
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN left((SELECT string_agg(DISTINCT walle.describe_outcome(f), '; ') FROM unnest(run.failures) AS f), 1000);
END $$;

-- pg_cron counts a swallowed error as success, so a run ends by raising what went wrong in it.
CREATE OR REPLACE FUNCTION walle.raise_setbacks(run walle.run, must_finish boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF run.failures <> '{}' THEN
    RAISE EXCEPTION 'some maintenance steps failed; the others are done: %', walle.describe_failures(run)
      USING ERRCODE = 'WA004', HINT = 'SELECT * FROM walle_events WHERE outcome = ''failed'';';
  ELSIF must_finish AND run.blocked <> '{}' THEN
    RAISE EXCEPTION 'some days were not made because a lock was held; the others are done'
      USING ERRCODE = 'lock_not_available', HINT = 'Call again to go on. walle_events names the blocker.';
  END IF;
END $$;

-- A procedure that commits can have no SET clause, so the procedures use qualified names and no operators.
-- `must_finish` is for work that no later run comes back for.
CREATE OR REPLACE PROCEDURE walle.work_through(tasks walle.task[], heartbeat_of text, must_finish boolean)
LANGUAGE plpgsql AS $$
DECLARE
  run walle.run := ROW(tasks, '{}', '{}')::walle.run;
BEGIN
  LOOP
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    EXIT WHEN NOT walle.has_tasks(run);
    run := walle.advance(run);
  END LOOP;
  PERFORM walle.record_heartbeat(heartbeat_of, run);
  COMMIT;
  PERFORM walle.raise_setbacks(run, must_finish);
END $$;
