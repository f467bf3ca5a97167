-- Expiry: choose the days that can go, lock the parent, and drop or detach them.

-- One bounded batch. If the parent cannot be locked, the disk is freed all the same.
CREATE OR REPLACE FUNCTION walle.expire_batch(policy walle.policy, expired walle.partition[], patience walle.patience)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  chosen record := walle.choose_batch(policy, expired);
  outcomes walle.outcome[] := chosen.refusals;
BEGIN
  IF chosen.batch <> '{}' THEN
    outcomes := outcomes || ARRAY(SELECT o FROM walle.expire_partitions(policy, chosen.batch, patience) AS o);
  END IF;
  RETURN outcomes || ARRAY(SELECT walle.outcome_of(NULL, NULL, 'deferred', NULL, remaining || ' more have expired; call again')
                           FROM (VALUES (cardinality(expired) - cardinality(outcomes))) AS rest (remaining) WHERE remaining > 0);
EXCEPTION WHEN lock_not_available OR SQLSTATE 'WA006' THEN
  RETURN outcomes || walle.partition_error(policy, chosen.batch[1], SQLSTATE, SQLERRM)
                  || ARRAY(SELECT o FROM walle.empty_partitions(policy, expired) AS o);
END $$;

-- The oldest partitions that can go now. One that must stay is refused, and does not take up a place.
CREATE OR REPLACE FUNCTION walle.choose_batch(
  policy walle.policy, expired walle.partition[], OUT batch walle.partition[], OUT refusals walle.outcome[]
)
LANGUAGE plpgsql AS $$
DECLARE
  room integer := least(30, walle.days_per_transaction(policy));
  part walle.partition;
BEGIN
  batch := '{}';
  refusals := '{}';
  FOREACH part IN ARRAY expired LOOP
    EXIT WHEN cardinality(batch) = room;
    BEGIN
      PERFORM walle.require_ready_to_go(policy.parent, part.relation, policy.retention_mode);
      CONTINUE WHEN policy.shared_with_application AND walle.is_kept_for_application(policy, part, must_know => true);
      IF walle.catches_broken_clocks(policy, part) THEN
        PERFORM walle.require_quick_to_spare(policy, part.relation);
      END IF;
      batch := batch || part;
    EXCEPTION WHEN OTHERS THEN
      refusals := refusals || walle.partition_error(policy, part, SQLSTATE, SQLERRM);
    END;
  END LOOP;
END $$;

-- Expires as many as it can without keeping a writer waiting. Raises if the parent cannot be locked.
-- Where the lock was hard to get, the few days that have gathered since the last time all go.
CREATE OR REPLACE FUNCTION walle.expire_partitions(policy walle.policy, parts walle.partition[], patience walle.patience)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  since timestamptz := walle.take_locks(walle.removal_locks(policy.parent, policy.retention_mode), patience);
  part walle.partition;
  result walle.outcome;
BEGIN
  PERFORM walle.limit_lock_waits(patience.usual);
  FOR place IN 1..cardinality(parts) LOOP
    part := parts[place];
    BEGIN
      PERFORM walle.lock_at_once(part.relation);
      result := walle.partition_outcome(policy, part, CASE policy.retention_mode WHEN 'drop' THEN 'dropped' ELSE 'detached' END);
      IF policy.retention_mode <> 'drop' OR walle.catches_broken_clocks(policy, part) THEN
        PERFORM walle.execute(format('ALTER TABLE %s DETACH PARTITION %s', policy.parent, part.relation));
      END IF;
      IF walle.catches_broken_clocks(policy, part) THEN
        PERFORM walle.move_rows(policy.parent, part.relation, walle.default_partition(policy.parent), walle.spared_rows_sql(policy));
      END IF;
      IF policy.retention_mode = 'drop' THEN
        PERFORM walle.drop_attached(policy.parent, part.relation);
      ELSE
        PERFORM walle.add_detached(policy, part.relation, result.day, part.bounds);
      END IF;
      RETURN NEXT result;
    EXCEPTION WHEN OTHERS THEN
      RETURN NEXT walle.partition_error(policy, part, SQLSTATE, SQLERRM);
    END;
    EXIT WHEN (place >= 5 OR NOT patience.is_pressing) AND walle.keeps_others_waiting(since, interval '20 ms');
  END LOOP;
END $$;

-- TRUNCATE frees a day's disk without the parent's lock. Unlike DROP it reaches subscribers and logical
-- decoders, fires triggers, and is stopped by foreign keys; where any of that applies the day waits.
CREATE OR REPLACE FUNCTION walle.empty_partitions(policy walle.policy, parts walle.partition[])
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  since timestamptz := clock_timestamp();
  room integer := least(30, walle.days_per_transaction(policy));
  in_use regclass[] := ARRAY(SELECT h.relation FROM walle.lock_holders(
    ARRAY(SELECT ROW(p.relation, 'ACCESS EXCLUSIVE')::walle.lock_request FROM unnest(parts) AS p)) AS h);
  part walle.partition;
  result walle.outcome;
BEGIN
  IF policy.retention_mode <> 'drop' OR EXISTS (SELECT FROM walle.incoming_foreign_keys(policy.parent)) THEN
    RETURN;
  END IF;
  PERFORM walle.limit_lock_waits((walle.patience_of(policy)).usual);
  FOREACH part IN ARRAY parts LOOP
    BEGIN
      CONTINUE WHEN part.relation = ANY (in_use) OR NOT has_table_privilege(part.relation, 'TRUNCATE') OR walle.fits_pages(part.relation, 0);
      CONTINUE WHEN policy.shared_with_application AND walle.is_kept_for_application(policy, part, must_know => true);
      CONTINUE WHEN walle.catches_broken_clocks(policy, part) OR walle.is_decoded(policy.parent, part.relation)
        OR walle.half_detached(part.relation) IS NOT NULL OR walle.dependents(part.relation) IS NOT NULL
        OR EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = part.relation AND NOT t.tgisinternal AND t.tgtype & 32 > 0);
      result := walle.partition_outcome(policy, part, 'emptied', 'its disk is free; a later run drops the empty table');
      PERFORM walle.lock_at_once(part.relation);
      PERFORM walle.execute(format('TRUNCATE %s', part.relation));
      -- Late rows start afresh: an archive of them must not replace one of the whole day.
      PERFORM walle.identify(policy, part.relation, jsonb_build_object('id', gen_random_uuid(), 'restored', NULL));
      RETURN NEXT result;
      room := room - 1;
    EXCEPTION WHEN OTHERS THEN
      RETURN NEXT walle.partition_error(policy, part, SQLSTATE, SQLERRM);
    END;
    EXIT WHEN room = 0 OR walle.keeps_others_waiting(since, interval '10 ms');
  END LOOP;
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
CREATE OR REPLACE FUNCTION walle.require_removable(parent regclass, partition regclass, is_only_dropped boolean DEFAULT false) RETURNS void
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

-- A partition that reaches back to the far past, as a converted table does, also catches broken clocks.
CREATE OR REPLACE FUNCTION walle.catches_broken_clocks(policy walle.policy, part walle.partition) RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN lower_inf((part).bounds) AND (policy).catch_all;

-- Those rows expire by arrival like any other stray, so they move to the default partition. A later
-- plausible_from does not turn history into such rows.
CREATE OR REPLACE FUNCTION walle.spared_rows_sql(policy walle.policy) RETURNS text
LANGUAGE sql AS $$
  SELECT format('%s AND (%s) IS NOT TRUE', walle.within_sql(policy.parent, int8range(NULL, 
                  least(lower(walle.plausible_bounds(policy)), public.walle_ms('2010-01-01 00:00Z')))),
                walle.expired_strays_sql(policy))
$$;

-- Writers wait for that move, so it must be small and found by index.
CREATE OR REPLACE FUNCTION walle.require_quick_to_spare(policy walle.policy, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  spared bigint;
BEGIN
  IF EXISTS (SELECT FROM walle.missing_indexes(policy, ARRAY[relation])) AND NOT walle.fits_pages(relation, 2000) THEN
    RAISE EXCEPTION '% must be searched for broken-clock rows before it expires; first run: walle reindex', relation
      USING ERRCODE = 'WA003';
  END IF;
  spared := walle.value_of(format('SELECT count(*) FROM %s WHERE %s', relation, walle.spared_rows_sql(policy)), spared);
  IF spared > 5000 OR spared > 0 AND walle.is_decoded(policy.parent, relation) THEN
    RAISE EXCEPTION '% holds % broken-clock rows that have not expired and cannot be moved out unnoticed; '
      'repair or delete them, or use walle archive --drop', relation, spared USING ERRCODE = 'WA003';
  END IF;
END $$;
