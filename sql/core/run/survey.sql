-- A step that is due for a table. `days` is empty for one that is not about days. `is_short` says so of the reserve.
CREATE TYPE walle.task AS (parent regclass, step text, days date[], patience walle.patience, is_short boolean);

-- What is due for every managed table, or for one; NULL while a restore is under way. The days ahead of every table
-- come first, as nothing else is as urgent, and packing last, as it takes long. Packed days expire before the strays,
-- so that none leaves to join a day that is about to go.
CREATE OR REPLACE FUNCTION walle.survey_tables(work text, parent regclass) RETURNS walle.task[]
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_one_of('work', work, 'all', 'create', 'upkeep'), walle.require_primary();
  PERFORM walle.policy_of(parent) WHERE parent IS NOT NULL;
  IF walle.is_being_restored() THEN
    RAISE NOTICE 'this database is being restored; maintenance waits until pg_restore has finished';
    RETURN NULL;
  END IF;
  RETURN ARRAY(
    SELECT task
    FROM (SELECT p, row_number() OVER () FROM walle.policies() AS p
          WHERE p.parent = coalesce(survey_tables.parent, p.parent)) AS tables (policy, place),
         walle.survey(policy, work <> 'create') AS task
    ORDER BY array_position(
        '{all at once,create,catch-all,follow,rescue,index,expire,access,expire packed,expire strays,analyze,pack}',
        task.step),
      place);
END $$;

-- Some of the looks open partitions. What stops one of them costs no other step.
CREATE OR REPLACE FUNCTION walle.survey(policy walle.policy, with_upkeep boolean) RETURNS SETOF walle.task
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  today date := walle.today(policy);
  existing walle.partition[] := walle.partition_list(policy);
  task walle.task := ROW(policy.parent, 'follow', '{}', NULL, NULL);
  tasks walle.task[] := ARRAY[task];
  step text;
  rescues date[];
  empty_days date[];
  expired_days date[];
BEGIN
  IF walle.is_paused(policy) THEN
    RAISE NOTICE 'maintenance of % is paused until %', policy.parent, policy.paused_until;
    RETURN NEXT task;
    RETURN;
  END IF;
  PERFORM walle.begin_work(policy.parent);
  FOREACH step IN ARRAY '{rescue,create,catch-all,index}'::text[]
    || CASE WHEN with_upkeep THEN '{expire,access,expire packed,expire strays,analyze,pack}'::text[] END
  LOOP
    BEGIN
      task := ROW(policy.parent, step, NULL, NULL, NULL);
      CASE task.step
        WHEN 'rescue' THEN rescues := nullif(walle.days_to_rescue(policy), '{}');
        WHEN 'create' THEN empty_days := walle.days_to_make(policy, existing, rescues);
        WHEN 'expire' THEN
          SELECT array_agg(DISTINCT walle.day_of_bounds(p.bounds, policy.time_zone)) INTO expired_days
          FROM unnest(walle.expired_partitions(policy, existing)) AS p WHERE policy.keep_days IS NOT NULL;
        ELSE task.days := CASE WHEN walle.is_due(policy, existing, task.step) THEN '{}'::date[] END;
      END CASE;
      tasks := tasks || task;
    EXCEPTION WHEN OTHERS THEN
      PERFORM walle.log(policy.parent, 'survey', ARRAY[walle.outcome_of_error(NULL, NULL, SQLSTATE, SQLERRM)]);
    END;
  END LOOP;
  task.is_short := walle.is_reserve_short(policy, walle.days_ready(policy, existing), with_upkeep);
  task.patience := walle.patience_of(policy, is_pressing => task.is_short OR (policy.press_from <= walle.now()) IS TRUE
    OR (expired_days[1] < today - policy.keep_days - 3) IS TRUE);
  RETURN QUERY SELECT policy.parent, due.step, due.days, task.patience, task.is_short
    FROM (
      SELECT t.step,
             CASE t.step
               WHEN 'rescue' THEN rescues WHEN 'create' THEN empty_days WHEN 'expire' THEN expired_days ELSE t.days END
      FROM unnest(tasks) AS t
      UNION ALL
      SELECT 'all at once',
             ARRAY(SELECT day FROM unnest(empty_days || rescues || expired_days) AS day
                   ORDER BY day < today, abs(day - today))
      WHERE (task.patience).is_pressing AND num_nonnulls(empty_days, rescues, expired_days) > 1) AS due (step, days)
    WHERE due.days IS NOT NULL;
END $$;

-- The days ahead that lack a partition and are no rescue's, or NULL.
CREATE OR REPLACE FUNCTION walle.days_to_make(policy walle.policy, existing walle.partition[], rescues date[])
RETURNS date[]
LANGUAGE plpgsql AS $$
BEGIN
  IF isempty(walle.uncovered(existing, walle.days_ahead_bounds(policy))) THEN
    RETURN NULL;
  END IF;
  RETURN (SELECT array_agg(DISTINCT g.day) FROM walle.today(policy) AS today,
            unnest(walle.day_gaps(policy, existing, walle.days_between(today, today + policy.days_ahead))) AS g
          WHERE g.day <> ALL (coalesce(rescues, '{}')));
END $$;

CREATE OR REPLACE FUNCTION walle.is_due(policy walle.policy, existing walle.partition[], step text) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  CASE step
    WHEN 'catch-all'
      THEN RETURN walle.catch_all_gaps(policy, existing) <> '{}' OR walle.edges_in_the_way(policy, existing) <> '{}';
    WHEN 'index'
      THEN RETURN EXISTS (
        SELECT FROM walle.index_gaps(policy, existing, walle.days_ahead_bounds(policy)) AS gap WHERE gap.is_quick);
    WHEN 'access' THEN RETURN walle.has_excess_access(policy, existing);
    WHEN 'expire packed' THEN RETURN policy.packed_keep_days IS NOT NULL;
    WHEN 'expire strays' THEN
      RETURN (policy.keep_days IS NOT NULL OR walle.is_due(policy, existing, 'pack'))
        AND EXISTS (SELECT FROM walle.occupied_catch_alls(existing));
    WHEN 'analyze' THEN RETURN walle.needs_analysis(policy);
    WHEN 'pack' THEN RETURN walle.packs_expired_days(policy) OR EXISTS (
      SELECT FROM walle.part t WHERE t.table_id = policy.id AND (t.kind = 'packed' OR t.conflict IS NOT NULL));
  END CASE;
END $$;
