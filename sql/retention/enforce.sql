-- Raises unless the partition could go now. It is asked before the parent is locked, so no one waits for it.
CREATE OR REPLACE FUNCTION walle.require_ready_to_go(parent regclass, partition regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp SET lock_timeout = '1s' AS $$
  SELECT walle.require_removable(parent, partition);
  SELECT walle.displace_autovacuum(walle.one_lock(partition, 'ACCESS EXCLUSIVE'));
$$;

-- One bounded batch. A day that must stay is reported and does not take up a place in it.
CREATE OR REPLACE FUNCTION walle.expire_batch(policy walle.policy) RETURNS walle.outcome[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  expired walle.partition[] := walle.expired_partitions(policy, walle.partition_list(policy));
  room integer := walle.expiry_batch_size(policy);
  batch walle.partition[] := ARRAY[]::walle.partition[];
  part walle.partition;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  FOREACH part IN ARRAY expired LOOP
    EXIT WHEN cardinality(batch) = room;
    BEGIN
      PERFORM walle.require_ready_to_go(policy.parent, part.relation);
      PERFORM walle.require_quick_to_spare(policy, part.relation) WHERE walle.catches_broken_clocks(policy, part);
      batch := batch || part;
    EXCEPTION WHEN OTHERS THEN
      outcomes := outcomes || walle.partition_error(policy, part, SQLSTATE, SQLERRM);
    END;
  END LOOP;
  BEGIN
    IF batch <> '{}' THEN
      outcomes := outcomes || ARRAY(SELECT o FROM walle.expire_partitions(policy, batch) AS o);
    END IF;
  EXCEPTION WHEN lock_not_available THEN
    RETURN outcomes || walle.partition_error(policy, batch[1], SQLSTATE, SQLERRM)
                    || ARRAY(SELECT o FROM walle.empty_partitions(policy, expired) AS o);
  END;
  RETURN outcomes || walle.rest_of_batch(cardinality(expired) - cardinality(outcomes));
END $$;

CREATE OR REPLACE FUNCTION walle.rest_of_batch(remaining integer) RETURNS walle.outcome[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(
  SELECT walle.outcome_of(NULL, NULL, 'deferred', NULL, remaining::text || ' more have expired; call again')
  WHERE remaining > 0);
