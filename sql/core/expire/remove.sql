-- The one way in which partitions leave their parent: dropped or detached, under the parent's lock.

-- The partitions by day, oldest first. A day's go together or not at all.
CREATE OR REPLACE FUNCTION walle.by_day(policy walle.policy, partitions walle.partition[])
RETURNS TABLE (of_day walle.partition[])
LANGUAGE sql STABLE AS $$
  SELECT array_agg(p ORDER BY p.bounds)
  FROM unnest(partitions) AS p, walle.day_of_bounds(p.bounds, policy.calendar_zone) AS day
  GROUP BY day ORDER BY day
$$;

CREATE OR REPLACE FUNCTION walle.locks_on(partitions walle.partition[], mode text) RETURNS walle.lock_request[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT ROW(p.relation, mode)::walle.lock_request FROM unnest(partitions) AS p);

-- Expires as many days as it can without keeping a writer waiting. Where the lock was hard to get, the few that have
-- gathered since the last time all go, unless they are weeks or months whose every day a feature must confirm.
-- Raises if the parent cannot be locked.
CREATE OR REPLACE FUNCTION walle.expire_partitions(
  policy walle.policy, partitions walle.partition[], limits walle.wait_limits
) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  since timestamptz := walle.take_locks(walle.removal_locks(policy.parent, policy.retention_mode), limits);
  of_day walle.partition[];
  is_wide boolean;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  PERFORM walle.limit_lock_waits(limits.usual);
  FOR of_day IN SELECT * FROM walle.by_day(policy, partitions) LOOP
    outcomes := outcomes || walle.expire_day(policy, of_day);
    is_wide := of_day[1].bounds @> (upper(of_day[1].bounds) - 2 * 86400000);
    CONTINUE WHEN limits.is_pressing AND cardinality(outcomes) < 5 * cardinality(of_day)
      AND NOT (is_wide AND walle.are_drops_watched(policy) IS TRUE);
    EXIT WHEN walle.keeps_others_waiting(since, interval '20 ms');
  END LOOP;
  RETURN outcomes;
END $$;

-- In mode drop, a day is only detached for now if it needs work that writers must not wait for: a long scan, or its
-- summaries once more. Late rows then go elsewhere, so even a steady trickle of them does not keep it.
CREATE OR REPLACE FUNCTION walle.expire_day(policy walle.policy, of_day walle.partition[]) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  partition walle.partition := of_day[1];
  may_drop boolean;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  may_drop := CASE WHEN policy.retention_mode <> 'drop' THEN false
                   WHEN walle.may_hide_strays(policy, partition) THEN false
                   WHEN EXISTS (SELECT FROM unnest(of_day) AS p WHERE walle.may_hide_timeless_rows(policy, p))
                     THEN false
                   ELSE walle.is_confirmed(policy, of_day) END;
  FOREACH partition IN ARRAY of_day LOOP
    IF may_drop THEN
      outcomes := outcomes || walle.drop_listed(policy, partition);
    ELSE
      outcomes := outcomes || walle.detach_listed(policy, partition);
    END IF;
  END LOOP;
  RETURN outcomes;
EXCEPTION WHEN OTHERS THEN
  RETURN ARRAY[walle.partition_error(policy, partition, SQLSTATE, SQLERRM)];
END $$;

-- For a call by hand, which drops all of them or none, and also ends their holds. A day that is written to after it has
-- been prepared is prepared again, with nothing locked, and the third time it is reported as blocked.
CREATE OR REPLACE FUNCTION walle.drop_partitions(policy walle.policy, partitions walle.partition[])
RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  objection walle.outcome;
BEGIN
  FOR try IN 1..3 LOOP
    PERFORM walle.require_prepared_to_go(policy, d.of_day) FROM walle.by_day(policy, partitions) AS d;
    objection := walle.lock_confirmed(policy, partitions);
    EXIT WHEN objection.outcome IS DISTINCT FROM 'deferred';
  END LOOP;
  PERFORM walle.raise_obstacle(objection);
  RETURN walle.drop_all_listed(policy, partitions);
EXCEPTION WHEN lock_not_available THEN
  RETURN ARRAY[walle.partition_error(policy, partitions[1], SQLSTATE, SQLERRM)];
END $$;

-- Locks all that a drop by hand needs and ends the holds, or returns a feature's objection and does neither. Large
-- partitions are confirmed before the parent is locked, while only their own writers are held.
CREATE OR REPLACE FUNCTION walle.lock_confirmed(
  policy walle.policy, partitions walle.partition[], OUT objection walle.outcome
)
LANGUAGE plpgsql AS $$
DECLARE
  is_slow boolean;
  of_day walle.partition[];
BEGIN
  PERFORM walle.require_ready_to_go(policy.parent, p.relation, 'drop') FROM unnest(partitions) AS p;
  DELETE FROM walle.hold h
  WHERE h.table_id = policy.id AND h.bounds <@ (SELECT range_agg(p.bounds) FROM unnest(partitions) AS p);
  is_slow := CASE WHEN walle.are_drops_watched(policy)
                    THEN (SELECT sum(pg_relation_size(p.relation)) > 2e6 FROM unnest(partitions) AS p) END;
  IF is_slow THEN
    PERFORM walle.take_locks(walle.locks_on(partitions, 'SHARE'), walle.wait_limits_of(policy));
  ELSE
    PERFORM walle.lock_to_drop(policy, partitions);
  END IF;
  FOR of_day IN SELECT * FROM walle.by_day(policy, partitions) LOOP
    objection := walle.objection_to_drop(policy, of_day);
    IF objection.outcome IS NOT NULL THEN
      RAISE SQLSTATE 'WA099';
    END IF;
  END LOOP;
  PERFORM walle.lock_to_drop(policy, partitions) WHERE is_slow;
EXCEPTION WHEN SQLSTATE 'WA099' THEN
  RETURN;
END $$;

-- For partitions whose rows are safe in another table, so that no feature need see them first.
CREATE OR REPLACE FUNCTION walle.drop_copied_partitions(policy walle.policy, partitions walle.partition[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.lock_to_drop(policy, partitions);
  PERFORM walle.drop_all_listed(policy, partitions);
END $$;

CREATE OR REPLACE FUNCTION walle.locks_to_drop(policy walle.policy, partitions walle.partition[])
RETURNS walle.lock_request[]
LANGUAGE sql STABLE AS $$
  SELECT walle.removal_locks(policy.parent, 'drop') || walle.locks_on(partitions, 'ACCESS EXCLUSIVE')
$$;

CREATE OR REPLACE FUNCTION walle.lock_to_drop(policy walle.policy, partitions walle.partition[]) RETURNS void
LANGUAGE sql SET lock_timeout = '1s' AS $$
  SELECT walle.take_locks(walle.locks_to_drop(policy, partitions), walle.wait_limits_of(policy));
$$;

-- Raises unless all of them go. The parent is locked, so it waits only briefly for whatever else a drop needs.
CREATE OR REPLACE FUNCTION walle.drop_all_listed(policy walle.policy, partitions walle.partition[])
RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  partition walle.partition;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  PERFORM walle.limit_lock_waits((walle.wait_limits_of(policy)).usual);
  FOR partition IN SELECT * FROM unnest(partitions) AS p ORDER BY p.bounds LOOP
    outcomes := outcomes || walle.drop_listed(policy, partition);
  END LOOP;
  RETURN outcomes;
EXCEPTION WHEN OTHERS THEN
  RETURN walle.raise_any(ARRAY[walle.partition_error(policy, partition, SQLSTATE, SQLERRM)], 'failed', 'blocked');
END $$;

CREATE OR REPLACE FUNCTION walle.drop_listed(policy walle.policy, partition walle.partition) RETURNS walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  dropped walle.outcome;
BEGIN
  PERFORM walle.lock_as_listed(policy.parent, partition);
  dropped := walle.partition_outcome(policy, partition, 'dropped');
  PERFORM walle.drop_attached(policy.parent, partition.relation);
  RETURN dropped;
END $$;

CREATE OR REPLACE FUNCTION walle.detach_listed(policy walle.policy, partition walle.partition) RETURNS walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  detached walle.outcome;
BEGIN
  PERFORM walle.lock_as_listed(policy.parent, partition);
  detached := walle.partition_outcome(
    policy, partition, 'detached',
    CASE policy.retention_mode WHEN 'drop' THEN 'a run looks through it, and then drops it' END);
  PERFORM walle.execute(format('ALTER TABLE %s DETACH PARTITION %s', policy.parent, partition.relation));
  PERFORM walle.after_detach(policy, partition.relation, detached.day, partition.bounds);
  RETURN detached;
END $$;

-- The partitions were listed before any lock was held. Someone who has detached one since means to keep it.
CREATE OR REPLACE FUNCTION walle.lock_as_listed(parent regclass, partition walle.partition) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.lock_at_once(partition.relation);
  IF walle.bounds_of(parent, partition.relation) IS DISTINCT FROM partition.bounds THEN
    RAISE EXCEPTION 'gave way to a session that has just detached or moved %', partition.relation
      USING ERRCODE = 'lock_not_available';
  END IF;
END $$;
