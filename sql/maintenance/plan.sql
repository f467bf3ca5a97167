-- Planning is itself a task, so that it too can fail or give way without ending the run.
CREATE OR REPLACE FUNCTION walle.task_of(parent regclass, step text, day date DEFAULT NULL) RETURNS walle.task
LANGUAGE sql IMMUTABLE
RETURN ROW(parent, step, day)::walle.task;

-- Every kind of run starts with the days of every table: nothing else is as urgent.
CREATE OR REPLACE FUNCTION walle.first_tasks(work text, parent regclass) RETURNS walle.task[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM walle.require_one_of('work', work, 'all', 'create', 'upkeep');
  PERFORM walle.require_primary();
  IF parent IS NOT NULL THEN
    PERFORM walle.policy_of(parent);
  END IF;
  RETURN ARRAY(
    SELECT walle.task_of(p.parent, s.step)
    FROM walle.policies() AS p,
         (VALUES (1, 'plan days', work), (2, 'plan rescue', 'create'), (3, 'plan upkeep', 'upkeep')) AS s (place, step, job)
    WHERE p.parent = coalesce(first_tasks.parent, p.parent) AND work IN ('all', s.job)
    ORDER BY s.place, p.is_installed DESC, p.parent
  ) || ARRAY(SELECT walle.task_of(NULL, 'trim') WHERE work <> 'create');
END $$;

CREATE OR REPLACE FUNCTION walle.create_tasks(policy walle.policy, slots walle.slot[]) RETURNS walle.task[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT DISTINCT walle.task_of((policy).parent, 'create', s.day) FROM unnest(slots) AS s ORDER BY 1);

CREATE OR REPLACE FUNCTION walle.backfill_tasks(parent regclass, first_day date, last_day date) RETURNS walle.task[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
BEGIN
  PERFORM walle.require_primary();
  PERFORM walle.require_creatable_range(policy, first_day, last_day);
  RETURN walle.create_tasks(policy,
    walle.day_slots(policy, walle.partition_list(policy), walle.days_between(first_day, last_day)));
END $$;

CREATE OR REPLACE FUNCTION walle.plan_days(policy walle.policy) RETURNS walle.task[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  today date := walle.today(policy);
  ahead int8range := walle.days_ahead_bounds(policy);
  existing walle.partition[] := walle.partitions_near(policy, ahead);
  tasks walle.task[] := ARRAY[]::walle.task[];
BEGIN
  IF NOT isempty(walle.uncovered(existing, ahead)) THEN
    tasks := walle.create_tasks(policy,
      walle.day_slots(policy, existing, walle.days_between(today, today + policy.days_ahead)));
  END IF;
  IF walle.catch_all_slots(policy, existing) <> '{}' THEN
    tasks := tasks || walle.task_of(policy.parent, 'catch-all');
  END IF;
  IF EXISTS (SELECT FROM walle.index_gaps(policy, existing, ahead) AS gap WHERE gap.is_quick) THEN
    tasks := tasks || walle.task_of(policy.parent, 'index');
  END IF;
  RETURN tasks;
END $$;

CREATE OR REPLACE FUNCTION walle.plan_rescue(policy walle.policy) RETURNS walle.task[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN ARRAY(SELECT walle.task_of(policy.parent, 'rescue', day) FROM unnest(walle.days_to_rescue(policy)) AS day);
END $$;

CREATE OR REPLACE FUNCTION walle.plan_upkeep(policy walle.policy) RETURNS walle.task[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  existing walle.partition[];
  tasks walle.task[] := ARRAY[]::walle.task[];
BEGIN
  IF policy.keep_days IS NOT NULL THEN
    existing := walle.partition_list(policy);
    IF walle.expired_partitions(policy, existing) <> '{}' THEN
      tasks := tasks || walle.task_of(policy.parent, 'expire');
    END IF;
    IF EXISTS (SELECT FROM walle.occupied_catch_alls(existing)) THEN
      tasks := tasks || walle.task_of(policy.parent, 'expire strays');
    END IF;
  END IF;
  IF walle.needs_analysis(policy) THEN
    tasks := tasks || walle.task_of(policy.parent, 'analyze');
  END IF;
  RETURN tasks;
END $$;
