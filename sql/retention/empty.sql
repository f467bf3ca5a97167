-- TRUNCATE frees a day's disk without the parent's lock. Unlike DROP it reaches subscribers and logical
-- decoders, fires triggers, and is stopped by foreign keys; where any of that applies the day waits.
CREATE OR REPLACE FUNCTION walle.is_safe_to_empty(policy walle.policy, part walle.partition) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT policy.retention_mode = 'drop'
    AND NOT walle.catches_broken_clocks(policy, part)
    AND NOT walle.is_decoded(policy.parent, part.relation)
    AND walle.half_detached(part.relation) IS NULL
    AND NOT EXISTS (SELECT FROM walle.incoming_foreign_keys(policy.parent))
    AND NOT EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = part.relation AND NOT t.tgisinternal AND t.tgtype & 32 > 0)
    AND walle.dependents(part.relation) IS NULL
$$;

CREATE OR REPLACE FUNCTION walle.empty_partitions(policy walle.policy, parts walle.partition[])
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  since timestamptz := clock_timestamp();
  room integer := walle.expiry_batch_size(policy);
  in_use regclass[] := ARRAY(SELECT h.relation FROM walle.lock_holders(
    ARRAY(SELECT ROW(p.relation, 'ACCESS EXCLUSIVE')::walle.lock_request FROM unnest(parts) AS p)) AS h);
  part walle.partition;
  result walle.outcome;
BEGIN
  PERFORM walle.limit_lock_waits((walle.patience_of(policy)).usual);
  FOREACH part IN ARRAY parts LOOP
    BEGIN
      CONTINUE WHEN part.relation = ANY (in_use) OR walle.fits_pages(part.relation, 0);
      CONTINUE WHEN NOT walle.is_safe_to_empty(policy, part);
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
