-- What is due for every managed table, or for one, and how pressing it is. NULL while a restore is under way.
CREATE OR REPLACE FUNCTION walle.survey_tables(work text, parent regclass) RETURNS walle.due[]
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy;
  tables walle.due[] := ARRAY[]::walle.due[];
BEGIN
  PERFORM walle.require_one_of('work', work, 'all', 'create', 'upkeep');
  PERFORM walle.require_primary();
  IF parent IS NOT NULL THEN
    PERFORM walle.policy_of(parent);
  END IF;
  IF walle.is_being_restored() THEN
    RAISE NOTICE 'this database is being restored; maintenance waits until pg_restore has finished';
    RETURN NULL;
  END IF;
  FOR policy IN SELECT * FROM walle.policies() AS p WHERE p.parent = coalesce(survey_tables.parent, p.parent) LOOP
    IF walle.is_paused(policy) THEN
      RAISE NOTICE 'maintenance of % is paused until %', policy.parent, policy.paused_until;
    ELSE
      tables := tables || walle.survey(policy, work <> 'create');
    END IF;
  END LOOP;
  RETURN tables;
END $$;

-- A list of days is NULL if it would be empty.
CREATE OR REPLACE FUNCTION walle.survey(policy walle.policy, with_upkeep boolean) RETURNS walle.due
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  today date := walle.today(policy);
  ahead int8range := walle.days_ahead_bounds(policy);
  existing walle.partition[] := walle.partition_list(policy);
  expired walle.partition[] := ARRAY[]::walle.partition[];
  due walle.due;
BEGIN
  due.parent := policy.parent;
  due.is_by_hand := false;
  due.catch_alls := walle.catch_all_gaps(policy, existing) <> '{}' OR walle.edges_in_the_way(policy, existing) <> '{}';
  due.packed_expiry := with_upkeep AND policy.packed_keep_days IS NOT NULL;
  BEGIN
    PERFORM walle.begin_work(policy.parent);
    due.access := with_upkeep AND walle.has_excess_access(policy, existing);
    due.packing := with_upkeep AND (walle.packs_expired_days(policy) OR EXISTS (
      SELECT FROM walle.part t WHERE t.table_id = policy.id AND (t.kind = 'packed' OR t.conflict IS NOT NULL)));
    IF with_upkeep AND policy.keep_days IS NOT NULL OR due.packing THEN
      expired := walle.expired_partitions(policy, existing);
      due.strays := EXISTS (SELECT FROM walle.occupied_catch_alls(existing));
    END IF;
    due.analysis := with_upkeep AND walle.needs_analysis(policy);
    due.indexes := EXISTS (SELECT FROM walle.index_gaps(policy, existing, ahead) AS gap WHERE gap.is_quick);
    due.rescues := nullif(walle.days_to_rescue(policy), '{}');
  EXCEPTION WHEN OTHERS THEN
    -- These looks open partitions. What stops one of them must not cost the days ahead.
    due.setback := walle.outcome_of_error(NULL, NULL, SQLSTATE, SQLERRM);
  END;
  SELECT array_agg(DISTINCT walle.day_of_bounds(p.bounds, policy.time_zone)) INTO due.expired_days FROM unnest(expired) AS p;
  IF NOT isempty(walle.uncovered(existing, ahead)) THEN
    SELECT array_agg(DISTINCT g.day) INTO due.empty_days
    FROM unnest(walle.day_gaps(policy, existing, walle.days_between(today, today + policy.days_ahead))) AS g
    WHERE g.day <> ALL (coalesce(due.rescues, '{}'));
  END IF;
  due.is_short := walle.is_reserve_short(policy, walle.days_ready(policy, existing), with_upkeep);
  due.patience := walle.patience_of(policy, is_pressing => due.is_short OR (policy.press_from <= walle.now()) IS TRUE
    OR (due.expired_days[1] < today - policy.keep_days - 3) IS TRUE);
  IF (due.patience).is_pressing AND num_nonnulls(due.empty_days, due.rescues, due.expired_days) > 1 THEN
    due.at_once := ARRAY(SELECT day FROM unnest(due.empty_days || due.rescues || due.expired_days) AS day
                         ORDER BY day < today, abs(day - today));
  END IF;
  RETURN due;
END $$;

-- Notes from when later runs press: from now if the reserve was short, else in three days. With a week ahead that is
-- as long as the reserve lasts, so both fall on one run. Only a run that has looked at all kinds of work, and left none blocked, takes the pressure off.
CREATE OR REPLACE FUNCTION walle.record_pressure(tables walle.due[], work text, setbacks walle.setback[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  UPDATE walle.managed p SET press_from = changed.press_from
  FROM (
    SELECT old.id, next.press_from
    FROM walle.managed old JOIN walle.policy located USING (id) JOIN unnest(tables) AS due ON due.parent = located.parent,
         LATERAL (SELECT NOT EXISTS (SELECT FROM unnest(setbacks) AS s WHERE s.parent = due.parent AND s.outcome = 'blocked')) AS run (is_clear),
         LATERAL (SELECT CASE WHEN work <> 'create' AND is_clear THEN NULL
                              WHEN due.is_short THEN least(old.press_from, walle.now())
                              WHEN is_clear THEN old.press_from
                              ELSE coalesce(old.press_from, walle.now() + interval '72 hours') END
         ) AS next (press_from)
    WHERE next.press_from IS DISTINCT FROM old.press_from FOR NO KEY UPDATE OF old SKIP LOCKED
  ) AS changed
  WHERE p.id = changed.id;
END $$;
