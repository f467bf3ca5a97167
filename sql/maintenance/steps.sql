-- The steps of a run. Each does one batch of its work in one transaction, logs it and returns the outcomes. It looks
-- at the catalog afresh, since another run may have come after the survey.

-- Where writers have to wait, they wait once: days are made, rescued and expired under one lock. What this leaves
-- undone is not logged, because the step for that work comes next and says why.
CREATE OR REPLACE FUNCTION walle.all_at_once_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  gaps walle.gap[] := walle.next_gaps(policy,
    ARRAY(SELECT day FROM unnest(days) AS day WHERE day = ANY (due.empty_days || due.rescues)));
  batch walle.partition[] := (walle.choose_batch(policy, walle.expired_on(policy, days))).batch;
  made walle.outcome[];
BEGIN
  made := walle.add_partitions(policy, gaps, due.patience, walle.attach_locks(policy.parent)
    || CASE WHEN batch <> '{}' THEN walle.removal_locks(policy.parent, policy.retention_mode) END);
  made := walle.log(policy.parent, 'create', ARRAY(SELECT o FROM unnest(made) AS o WHERE o.outcome = 'created'));
  IF made = '{}' OR batch = '{}' THEN
    RETURN made;
  END IF;
  RETURN made || walle.log(policy.parent, 'expire', ARRAY(
    SELECT o FROM walle.expire_partitions(policy, batch, due.patience) AS o WHERE NOT walle.is_setback(o.outcome)));
END $$;

CREATE OR REPLACE FUNCTION walle.next_gaps(policy walle.policy, days date[]) RETURNS walle.gap[]
LANGUAGE sql AS $$
  SELECT gaps[:least(walle.days_per_lock(), walle.days_per_transaction(policy))]
  FROM walle.day_gaps(policy, walle.partition_list(policy), days) AS gaps
$$;

CREATE OR REPLACE FUNCTION walle.expired_on(policy walle.policy, days date[]) RETURNS walle.partition[]
LANGUAGE sql AS $$
  SELECT ARRAY(SELECT p FROM unnest(walle.expired_partitions(policy, walle.partition_list(policy))) AS p
               WHERE walle.day_of_bounds(p.bounds, policy.time_zone) = ANY (days))
$$;

CREATE OR REPLACE FUNCTION walle.create_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  gaps walle.gap[] := walle.next_gaps(policy, days);
  outcomes walle.outcome[] := walle.add_partitions(policy, gaps, due.patience);
  unheld walle.outcome[];
BEGIN
  IF due.is_short AND walle.has_outcome(outcomes, 'blocked') THEN
    unheld := walle.add_without_holding_writers(policy, gaps, due.patience);
    outcomes := unheld || ARRAY(SELECT o FROM unnest(outcomes) AS o WHERE o.day NOT IN (SELECT day FROM unnest(unheld)));
  END IF;
  RETURN walle.log(policy.parent, 'create', outcomes);
END $$;

-- The last resort, once pressing has failed for an hour and the reserve is nearly gone. An insert that is dated on
-- one of these days, and in flight at this moment, fails. So the days must be far from now, and no clock may be
-- known to run that fast. Someone who has ruled out longer waits has not asked for this either.
CREATE OR REPLACE FUNCTION walle.add_without_holding_writers(policy walle.policy, gaps walle.gap[], patience walle.patience)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  soonest bigint := public.walle_ms(walle.now() + interval '12 hours');
  result walle.outcome;
  made walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  IF (policy.press_from <= walle.now() - interval '1 hour') IS NOT TRUE OR patience.ceiling <= patience.usual
     OR walle.days_ready(policy, walle.partition_list(policy)) > 2
     OR walle.has_stranded_rows(policy.parent, int8range(soonest, walle.horizon(policy) + 86400000)) THEN
    RETURN made;
  END IF;
  FOREACH result IN ARRAY walle.add_partitions(policy, ARRAY(SELECT g FROM unnest(gaps) AS g WHERE lower(g.bounds) >= soonest),
    patience, walle.partitioning_locks(policy.parent, 'SHARE UPDATE EXCLUSIVE', 'SHARE ROW EXCLUSIVE'))
  LOOP
    result.detail := concat_ws('; ', 'attached without holding writers', result.detail);
    IF result.outcome = 'created' THEN
      made := made || result;
    END IF;
  END LOOP;
  RETURN made;
END $$;

CREATE OR REPLACE FUNCTION walle.rescue_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'rescue', walle.add_partitions(policy, walle.next_gaps(policy, days), due.patience))
$$;

-- Without its catch-alls a table fails inserts, so this always presses.
CREATE OR REPLACE FUNCTION walle.catch_all_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'catch-all', walle.complete_catch_alls(policy))
$$;

CREATE OR REPLACE FUNCTION walle.index_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'index', ARRAY(SELECT o FROM walle.complete_indexes(policy, walle.days_ahead_bounds(policy)) AS o))
$$;

CREATE OR REPLACE FUNCTION walle.expire_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'expire', walle.expire_batch(policy, walle.expired_on(policy, days), due.patience))
$$;

CREATE OR REPLACE FUNCTION walle.strays_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'expire strays', walle.expire_strays(policy, false))
$$;

CREATE OR REPLACE FUNCTION walle.analyze_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'analyze', walle.analyze_parent(policy))
$$;

CREATE OR REPLACE FUNCTION walle.survey_setback_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'survey', ARRAY[due.setback])
$$;
