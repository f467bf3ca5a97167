-- The one way in which days leave their parent.

-- The partitions by day, oldest first. A day's go together or not at all.
CREATE OR REPLACE FUNCTION walle.by_day(policy walle.policy, partitions walle.partition[])
RETURNS TABLE (of_day walle.partition[])
LANGUAGE sql STABLE AS $$
  SELECT array_agg(p ORDER BY p.bounds)
  FROM unnest(partitions) AS p, walle.day_of_bounds(p.bounds, policy.calendar_zone) AS day
  GROUP BY day ORDER BY day
$$;

-- Drops them in mode drop, and otherwise detaches them: as many days as it can without keeping a writer waiting. Where
-- the lock was hard to get, the few that have gathered since the last time all go. Raises if the parent cannot be
-- locked. Rows that have been packed are not lost. A day that would need a long scan here is only detached for now.
CREATE OR REPLACE FUNCTION walle.remove_partitions(
  policy walle.policy, partitions walle.partition[], mode text, patience walle.patience, is_expiry boolean DEFAULT true,
  are_lost boolean DEFAULT true
) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  since timestamptz;
  may_drop boolean;
  of_day walle.partition[];
  partition walle.partition;
  results walle.outcome[];
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  are_lost := are_lost AND mode = 'drop';
  PERFORM walle.let_go(policy, d.of_day, 'next') FROM walle.by_day(policy, partitions) AS d
  WHERE are_lost AND NOT is_expiry;
  since := walle.take_locks(
    walle.removal_locks(policy.parent, mode) || ARRAY(
      SELECT ROW(p.relation, 'ACCESS EXCLUSIVE')::walle.lock_request FROM unnest(partitions) AS p WHERE NOT is_expiry),
    patience);
  PERFORM walle.limit_lock_waits(patience.usual);
  FOR of_day IN SELECT * FROM walle.by_day(policy, partitions) LOOP
    BEGIN
      results := '{}';
      partition := of_day[1];
      may_drop := mode = 'drop' AND CASE WHEN is_expiry AND walle.may_hide_strays(policy, partition) THEN false
                                         WHEN are_lost THEN walle.let_go(policy, of_day, 'now', is_expiry)
                                         ELSE true END;
      FOREACH partition IN ARRAY of_day LOOP
        PERFORM walle.lock_as_listed(policy.parent, partition);
        IF may_drop THEN
          results := results || walle.partition_outcome(policy, partition, 'dropped');
          PERFORM walle.drop_attached(policy.parent, partition.relation);
        ELSE
          results := results || walle.partition_outcome(policy, partition, 'detached',
            CASE mode WHEN 'drop' THEN 'a run looks through it, and then drops it' END);
          PERFORM walle.execute(format('ALTER TABLE %s DETACH PARTITION %s', policy.parent, partition.relation));
          PERFORM walle.after_detach(policy, partition.relation, results[1].day, partition.bounds);
        END IF;
      END LOOP;
      outcomes := outcomes || results;
    EXCEPTION WHEN OTHERS THEN
      outcomes := outcomes || walle.partition_error(policy, partition, SQLSTATE, SQLERRM);
    END;
    EXIT WHEN is_expiry AND (cardinality(outcomes) >= 5 * cardinality(of_day) OR NOT patience.is_pressing)
      AND walle.keeps_others_waiting(since, interval '20 ms');
  END LOOP;
  RETURN outcomes;
END $$;

-- Raises if a feature needs these rows still; see walle.before_rows_go. One that only needs time `may_defer`.
CREATE OR REPLACE FUNCTION walle.let_go(
  policy walle.policy, going walle.partition[], stage text, may_defer boolean DEFAULT false
) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  obstacle walle.outcome := (SELECT o FROM walle.before_rows_go(policy, going, stage) AS o);
BEGIN
  IF obstacle.outcome IS NOT NULL AND NOT (may_defer AND obstacle.outcome = 'deferred') THEN
    RAISE EXCEPTION USING MESSAGE = obstacle.detail, ERRCODE = coalesce(obstacle.sqlstate, '55P03');
  END IF;
  RETURN obstacle.outcome IS NULL;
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

-- For a call by hand, which also ends the holds.
CREATE OR REPLACE FUNCTION walle.drop_partitions(policy walle.policy, partitions walle.partition[])
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_ready_to_go(policy.parent, p.relation, 'drop') FROM unnest(partitions) AS p;
  DELETE FROM walle.hold h
  WHERE h.table_id = policy.id AND h.bounds <@ (SELECT range_agg(p.bounds) FROM unnest(partitions) AS p);
  RETURN walle.raise_any(
    walle.remove_partitions(policy, partitions, 'drop', walle.patience_of(policy), is_expiry => false),
    'failed', 'blocked');
EXCEPTION WHEN lock_not_available THEN
  RETURN ARRAY[walle.partition_error(policy, partitions[1], SQLSTATE, SQLERRM)];
END $$;

-- Raises unless the partition could go now. It is asked before the parent is locked, so no one waits for it.
CREATE OR REPLACE FUNCTION walle.require_ready_to_go(parent regclass, partition regclass, mode text) RETURNS void
LANGUAGE sql SET lock_timeout = '1s' AS $$
  SELECT walle.require_removable(parent, partition, is_only_dropped => mode = 'drop');
  -- A Citus worker that is down fails a query cleanly, but after a failed LOCK the transaction cannot commit its log.
  SELECT CASE WHEN walle.is_distributed(partition) THEN walle.count_roughly(partition) END;
  SELECT walle.displace_autovacuum(walle.one_lock(partition, 'ACCESS EXCLUSIVE'));
$$;

-- Someone who has begun to detach a partition means to keep it.
CREATE OR REPLACE FUNCTION walle.require_removable(
  parent regclass, partition regclass, is_only_dropped boolean DEFAULT false
) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  dependents text := walle.dependents(partition);
BEGIN
  PERFORM walle.require_owned(partition, is_only_dropped);
  IF walle.half_detached(partition) IS NOT NULL THEN
    RAISE EXCEPTION '%', walle.half_detached(partition) USING ERRCODE = 'WA003';
  END IF;
  IF dependents IS NOT NULL THEN
    RAISE EXCEPTION '% stays because of what depends on it; drop or change: %', partition, dependents
      USING ERRCODE = 'dependent_objects_still_exist';
  END IF;
  PERFORM walle.require_unreferenced(parent, partition, 'true');
END $$;

-- The keys of broken clocks. A later plausible_from does not turn old rows into such rows.
CREATE OR REPLACE FUNCTION walle.far_past(policy walle.policy) RETURNS int8range
LANGUAGE sql STABLE
RETURN int8range(NULL, least(lower(walle.plausible_bounds(policy)), public.walle_ms('2010-01-01 00:00Z')));

-- A partition that reaches back to the far past, as a converted table may, also catches broken clocks, which expire by
-- their arrival. Writers wait for this answer, so it is yes wherever it would take a long scan.
CREATE OR REPLACE FUNCTION walle.may_hide_strays(policy walle.policy, partition walle.partition) RETURNS boolean
LANGUAGE sql AS $$
  SELECT CASE WHEN NOT (lower_inf(partition.bounds) AND policy.catch_all) THEN false
              WHEN NOT walle.fits_pages(partition.relation, 2000) THEN true
              ELSE walle.has_rows(partition.relation, format('%s AND (%s) IS NOT TRUE',
                walle.within_sql(policy.parent, walle.far_past(policy)), walle.expired_strays_sql(policy))) END
$$;
