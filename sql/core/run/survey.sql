-- A step that is due for a table. `days` is empty for one that is not about days. `is_short` says so of the reserve.
CREATE TYPE walle.task AS (parent regclass, step text, days date[], limits walle.wait_limits, is_short boolean);

-- What is due for every managed table, or for one; NULL while a restore is under way.
CREATE OR REPLACE FUNCTION walle.survey_tables(work text, parent regclass) RETURNS walle.task[]
LANGUAGE plpgsql SET lock_timeout = '5s' AS $$
BEGIN
  PERFORM walle.require_one_of('work', work, 'all', 'create', 'upkeep'), walle.require_primary();
  PERFORM walle.lock_own_table('walle.managed');
  PERFORM walle.policy_of(parent) WHERE parent IS NOT NULL;
  IF walle.is_being_restored() THEN
    RAISE NOTICE 'this database is being restored; maintenance waits until pg_restore has finished';
    RETURN NULL;
  END IF;
  RETURN ARRAY(
    SELECT task
    FROM (SELECT p, row_number() OVER () FROM walle.policies() AS p
          WHERE p.parent = coalesce(survey_tables.parent, p.parent)) AS tables (policy, number),
         walle.survey(policy, work <> 'create') AS task
         JOIN walle.steps() AS s ON s.name = task.step
    ORDER BY s.place, number);
END $$;

-- Asks each step whether it is due. The last one is asked first, so that each can see which `later` ones are. Some of
-- them open partitions to find out, and what stops one costs no other.
--
-- The work is pressing if the reserve is short, if it has been blocked for three days (see walle.record_pressure), or
-- if a day expired over three days ago.
CREATE OR REPLACE FUNCTION walle.survey(policy walle.policy, with_upkeep boolean) RETURNS SETOF walle.task
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  existing walle.partition[] := walle.partition_list(policy);
  is_paused boolean := walle.is_paused(policy);
  task walle.task := ROW(policy.parent, NULL, NULL, NULL, NULL);
  later walle.task[] := ARRAY[]::walle.task[];
  step walle.step;
BEGIN
  IF is_paused THEN
    RAISE NOTICE 'maintenance of % is paused until %', policy.parent, policy.paused_until;
  ELSE
    PERFORM walle.begin_work(policy.parent);
    task.is_short := walle.is_reserve_short(policy, walle.days_ready(policy, existing), with_upkeep);
    task.limits := walle.wait_limits_of(
      policy, is_pressing => task.is_short OR (policy.press_from <= walle.now()) IS TRUE);
  END IF;
  FOR step IN
    SELECT * FROM walle.steps() AS s
    WHERE s.due IS NOT NULL AND (with_upkeep OR NOT s.is_upkeep) AND (NOT is_paused OR s.runs_while_paused)
    ORDER BY s.place DESC
  LOOP
    BEGIN
      task.step := step.name;
      task.days := walle.days_due(step, policy, existing, later);
      CONTINUE WHEN task.days IS NULL;
      IF step.finds_days_late THEN
        task.days := '{}';
      ELSIF step.name = 'expire' AND task.days[1] < walle.today(policy) - policy.keep_days - 3 THEN
        task.limits := walle.wait_limits_of(policy, is_pressing => true);
      END IF;
      later := task || later;
    EXCEPTION WHEN OTHERS THEN
      PERFORM walle.log_step_error(policy.parent, 'survey', SQLSTATE, SQLERRM);
    END;
  END LOOP;
  RETURN QUERY SELECT * FROM unnest(later);
END $$;

CREATE OR REPLACE FUNCTION walle.days_due(
  step walle.step, policy walle.policy, existing walle.partition[], later walle.task[], OUT days date[]
)
LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('SELECT %s($1, $2, $3)', step.due) INTO days USING policy, existing, later;
END $$;

-- The days of a step that is not about days.
CREATE OR REPLACE FUNCTION walle.due_if(is_due boolean) RETURNS date[]
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN is_due THEN '{}'::date[] END;
