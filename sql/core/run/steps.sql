-- One batch of a step, in one transaction. It looks at the catalog afresh, since another run may have come after the
-- survey. Once statement_timeout has struck, only the short steps that keep ingest going and the disk free are taken.
CREATE OR REPLACE FUNCTION walle.take_batch(
  task walle.task, INOUT has_timed_out boolean, OUT outcomes walle.outcome[], OUT days_left date[]
)
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  logged_as text := CASE WHEN task.step IN ('all at once', 'backfill') THEN 'create' ELSE task.step END;
  policy walle.policy;
  days date[] := task.days;
BEGIN
  outcomes := '{}';
  IF has_timed_out AND task.step IN ('all at once', 'rescue', 'expire strays', 'analyze', 'pack') THEN
    RETURN;
  END IF;
  policy := CASE WHEN task.step IN ('follow', 'pack') THEN walle.policy_of(task.parent)
                 ELSE walle.claim(task.parent) END;
  IF walle.is_paused(policy) AND task.step NOT IN ('follow', 'backfill') THEN
    RETURN; -- the pause began after the survey
  END IF;
  CASE task.step
    WHEN 'all at once' THEN outcomes := walle.do_all_at_once(policy, days, task.patience);
    WHEN 'create', 'backfill', 'rescue' THEN
      outcomes := walle.add_partitions(policy, walle.next_gaps(policy, days), task.patience);
      IF task.step = 'create' AND task.is_short AND walle.has_outcome(outcomes, 'blocked') THEN
        outcomes := walle.add_without_holding_writers(policy, walle.next_gaps(policy, days), task.patience, outcomes);
      END IF;
    WHEN 'catch-all' THEN outcomes := walle.settle_catch_alls(policy);
    WHEN 'follow' THEN outcomes := walle.follow_unless_claimed(policy);
    WHEN 'index'
      THEN outcomes := ARRAY(SELECT o FROM walle.complete_indexes(policy, walle.days_ahead_bounds(policy)) AS o);
    WHEN 'expire' THEN outcomes := walle.expire_batch(policy, walle.expired_on(policy, days), task.patience);
    WHEN 'access' THEN outcomes := walle.revoke_excess_grants(policy);
    WHEN 'expire packed' THEN outcomes := walle.expire_packed(policy, dry_run => false);
    WHEN 'expire strays' THEN outcomes := walle.expire_strays(policy, dry_run => false);
    WHEN 'analyze' THEN outcomes := walle.analyze(policy);
    WHEN 'pack' THEN
      -- The days are asked for only now, as expiry has just detached them.
      days := coalesce(nullif(days, '{}'), ARRAY(SELECT DISTINCT s.day FROM walle.to_pack(policy) AS s ORDER BY 1));
      outcomes := walle.pack_due_day(policy, days[1]);
  END CASE;
  IF task.step <> 'all at once' THEN
    outcomes := walle.log(task.parent, logged_as, outcomes);
  END IF;
  IF EXISTS (SELECT FROM unnest(outcomes) AS o
             WHERE o.outcome NOT IN ('blocked', 'deferred') AND o.day = ANY (days)) THEN
    days_left := nullif(ARRAY(SELECT day FROM unnest(days) AS day
                              WHERE day NOT IN (SELECT o.day FROM unnest(outcomes) AS o WHERE o.day IS NOT NULL)),
                        '{}');
  END IF;
EXCEPTION
  WHEN query_canceled THEN
    outcomes := walle.log(task.parent, logged_as, walle.timeout_outcome(has_timed_out, SQLERRM));
    has_timed_out := true;
    days_left := CASE WHEN task.step IN ('create', 'expire') THEN days END;
  WHEN OTHERS THEN
    outcomes := walle.log(task.parent, logged_as, ARRAY[walle.outcome_of_error(NULL, NULL, SQLSTATE, SQLERRM)]);
END $$;

-- Where writers have to wait, they wait once: days are made, rescued and expired under one lock. What this leaves
-- undone is not logged, because the step for that work comes next and says why.
CREATE OR REPLACE FUNCTION walle.do_all_at_once(policy walle.policy, days date[], patience walle.patience)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  expired walle.partition[] := walle.expired_on(policy, days);
  batch walle.partition[] := (walle.choose_batch(policy, expired)).batch;
  -- By the cutoff, as another run may have dropped an expired day since the survey.
  to_make date[] := ARRAY(
    SELECT day FROM unnest(days) AS day WHERE (day < walle.today(policy) - policy.keep_days) IS NOT TRUE);
  gaps walle.gap[] := walle.next_gaps(policy, to_make, taken => cardinality(batch));
  made walle.outcome[];
BEGIN
  made := walle.add_partitions(policy, gaps, patience, walle.attach_locks(policy.parent)
    || CASE WHEN batch <> '{}' THEN walle.removal_locks(policy.parent, policy.retention_mode) END);
  made := walle.log(policy.parent, 'create', ARRAY(SELECT o FROM unnest(made) AS o WHERE o.outcome = 'created'));
  IF made = '{}' OR batch = '{}' THEN
    RETURN made;
  END IF;
  RETURN made || walle.log(
    policy.parent, 'expire',
    ARRAY(SELECT o FROM unnest(walle.remove_partitions(policy, batch, policy.retention_mode, patience)) AS o
          WHERE NOT walle.is_setback(o.outcome)));
END $$;

-- The gaps of as many days as fit in a batch, and of one at least.
CREATE OR REPLACE FUNCTION walle.next_gaps(policy walle.policy, days date[], taken integer DEFAULT 0)
RETURNS walle.gap[]
LANGUAGE sql AS $$
  SELECT gaps[:(SELECT coalesce(max(d.so_far) FILTER (WHERE d.so_far <= room), min(d.so_far), 0)
                FROM walle.gaps_by_day(gaps) AS d)]
  FROM walle.day_gaps(policy, walle.partition_list(policy), days) AS gaps,
       walle.partitions_per_batch(policy, walle.days_per_lock(), are_new => true, taken => taken) AS room
$$;

CREATE OR REPLACE FUNCTION walle.expired_on(policy walle.policy, days date[]) RETURNS walle.partition[]
LANGUAGE sql AS $$
  SELECT ARRAY(SELECT p FROM unnest(walle.expired_partitions(policy, walle.partition_list(policy))) AS p
               WHERE walle.day_of_bounds(p.bounds, policy.time_zone) = ANY (days))
$$;

-- Paused tables too, as that is when their columns change. One that another call is working on waits for the next run.
CREATE OR REPLACE FUNCTION walle.follow_unless_claimed(policy walle.policy) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM FROM walle.managed m WHERE m.id = policy.id FOR NO KEY UPDATE SKIP LOCKED;
  IF NOT FOUND THEN
    RETURN ARRAY[]::walle.outcome[];
  END IF;
  PERFORM walle.begin_work(policy.parent), walle.remember(policy);
  RETURN walle.follow(policy);
END $$;
