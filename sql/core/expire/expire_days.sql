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
    outcomes := outcomes || walle.remove_partitions(policy, chosen.batch, policy.retention_mode, patience);
  END IF;
  RETURN outcomes
    || ARRAY(SELECT walle.outcome_of(NULL, NULL, 'deferred', NULL, count(*) || ' more have expired; call again')
             FROM unnest(expired) AS p
             WHERE walle.day_of_bounds(p.bounds, policy.calendar_zone) NOT IN (SELECT o.day FROM unnest(outcomes) AS o)
             HAVING count(*) > 0);
EXCEPTION WHEN lock_not_available OR SQLSTATE 'WA006' THEN
  RETURN outcomes || walle.partition_error(policy, chosen.batch[1], SQLSTATE, SQLERRM)
                  || ARRAY(SELECT o FROM walle.empty_partitions(policy, expired) AS o);
END $$;

-- The oldest days that can go now. One that must stay is refused, and does not take up a place.
CREATE OR REPLACE FUNCTION walle.choose_batch(
  policy walle.policy, expired walle.partition[], OUT batch walle.partition[], OUT refusals walle.outcome[]
)
LANGUAGE plpgsql AS $$
DECLARE
  room integer := walle.partitions_per_batch(policy, 30);
  of_day walle.partition[];
  partition walle.partition;
  obstacle walle.outcome;
BEGIN
  batch := '{}';
  refusals := '{}';
  <<days>>
  FOR of_day IN SELECT * FROM walle.by_day(policy, expired) LOOP
    EXIT WHEN batch <> '{}' AND cardinality(batch || of_day) > room;
    BEGIN
      FOREACH partition IN ARRAY of_day LOOP
        PERFORM walle.require_ready_to_go(policy.parent, partition.relation, policy.retention_mode);
        CONTINUE days WHEN policy.shared_with_application
          AND walle.is_kept_for_application(policy, partition, must_know => true);
      END LOOP;
      obstacle := (SELECT o FROM walle.before_rows_go(policy, of_day, 'soon') AS o);
      EXIT WHEN obstacle.outcome = 'deferred';
      IF obstacle.outcome IS NULL THEN
        batch := batch || of_day;
      ELSE
        refusals := refusals || obstacle;
      END IF;
    EXCEPTION WHEN OTHERS THEN
      refusals := refusals || walle.partition_error(policy, partition, SQLSTATE, SQLERRM);
    END;
  END LOOP;
END $$;

-- Unlike DROP, a TRUNCATE reaches subscribers and logical decoders, and fires triggers.
CREATE OR REPLACE FUNCTION walle.may_be_emptied(policy walle.policy, partition walle.partition) RETURNS boolean
LANGUAGE sql AS $$
  SELECT CASE WHEN NOT has_table_privilege(partition.relation, 'TRUNCATE') OR lower_inf(partition.bounds) THEN false
              WHEN policy.shared_with_application
                AND walle.is_kept_for_application(policy, partition, must_know => true) THEN false
              ELSE NOT walle.is_decoded(policy.parent, partition.relation)
                AND walle.half_detached(partition.relation) IS NULL AND walle.dependents(partition.relation) IS NULL
                AND NOT EXISTS (SELECT FROM pg_trigger t
                                WHERE t.tgrelid = partition.relation AND NOT t.tgisinternal AND t.tgtype & 32 > 0) END
$$;

-- TRUNCATE frees a day's disk without the parent's lock, unless a foreign key stops it.
CREATE OR REPLACE FUNCTION walle.empty_partitions(policy walle.policy, partitions walle.partition[])
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  since timestamptz := clock_timestamp();
  room integer := walle.partitions_per_batch(policy, 30);
  in_use regclass[] := ARRAY(SELECT h.relation FROM walle.lock_holders(
    ARRAY(SELECT ROW(p.relation, 'ACCESS EXCLUSIVE')::walle.lock_request FROM unnest(partitions) AS p)) AS h);
  of_day walle.partition[];
  partition walle.partition;
  results walle.outcome[];
BEGIN
  IF policy.retention_mode <> 'drop' OR EXISTS (SELECT FROM walle.incoming_foreign_keys(policy.parent)) THEN
    RETURN;
  END IF;
  PERFORM walle.limit_lock_waits((walle.patience_of(policy)).usual);
  <<days>>
  FOR of_day IN SELECT * FROM walle.by_day(policy, partitions) LOOP
    BEGIN
      results := '{}';
      FOREACH partition IN ARRAY of_day LOOP
        CONTINUE days WHEN partition.relation = ANY (in_use) OR NOT walle.may_be_emptied(policy, partition);
      END LOOP;
      CONTINUE WHEN NOT walle.let_go(policy, of_day, 'now', may_defer => true);
      FOREACH partition IN ARRAY of_day LOOP
        CONTINUE WHEN walle.fits_pages(partition.relation, 0);
        results := results || walle.partition_outcome(
          policy, partition, 'emptied', 'its disk is free; a later run drops the empty table');
        PERFORM walle.lock_as_listed(policy.parent, partition);
        PERFORM walle.execute(format('TRUNCATE %s', partition.relation));
        -- Late rows start afresh: an archive of them must not replace one of the whole day.
        PERFORM walle.identify(
          policy, partition.relation, jsonb_build_object('id', gen_random_uuid(), 'restored', NULL));
      END LOOP;
      RETURN QUERY SELECT * FROM unnest(results);
      room := room - cardinality(results);
    EXCEPTION WHEN OTHERS THEN
      RETURN NEXT walle.partition_error(policy, partition, SQLSTATE, SQLERRM);
    END;
    EXIT WHEN room <= 0 OR walle.keeps_others_waiting(since, interval '10 ms');
  END LOOP;
END $$;
