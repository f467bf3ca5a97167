-- Raises unless the partition could go now. It is asked before the parent is locked, so no one waits for it.
CREATE OR REPLACE FUNCTION walle.require_ready_to_go(parent regclass, partition regclass) RETURNS void
LANGUAGE sql SET lock_timeout = '1s' AS $$
  SELECT walle.require_removable(parent, partition);
  -- A Citus worker that is down fails a query cleanly, but after a failed LOCK the transaction cannot commit its log.
  SELECT CASE WHEN walle.is_distributed(partition) THEN walle.count_roughly(partition) END;
  SELECT walle.displace_autovacuum(walle.one_lock(partition, 'ACCESS EXCLUSIVE'));
$$;

-- The oldest partitions that can go now. One that must stay is refused, and does not take up a place.
CREATE OR REPLACE FUNCTION walle.choose_batch(
  policy walle.policy, expired walle.partition[], OUT batch walle.partition[], OUT refusals walle.outcome[]
)
LANGUAGE plpgsql AS $$
DECLARE
  room integer := walle.expiry_batch_size(policy);
  part walle.partition;
BEGIN
  batch := '{}';
  refusals := '{}';
  FOREACH part IN ARRAY expired LOOP
    EXIT WHEN cardinality(batch) = room;
    BEGIN
      PERFORM walle.require_ready_to_go(policy.parent, part.relation);
      IF walle.catches_broken_clocks(policy, part) THEN
        PERFORM walle.require_quick_to_spare(policy, part.relation);
      END IF;
      batch := batch || part;
    EXCEPTION WHEN OTHERS THEN
      refusals := refusals || walle.partition_error(policy, part, SQLSTATE, SQLERRM);
    END;
  END LOOP;
END $$;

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
