CREATE OR REPLACE FUNCTION walle.enforce_retention(
  dry_run boolean, parent regclass
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy;
BEGIN
  PERFORM walle.require(dry_run IS NOT NULL, 'dry_run', NULL, 'true or false');
  policy := CASE WHEN dry_run THEN walle.policy_of(parent) ELSE walle.claim(parent) END;
  PERFORM walle.begin_work(parent);
  IF policy.keep_days IS NULL THEN
    RAISE NOTICE 'retention is off for %; walle_set_retention switches it on', parent;
  ELSIF dry_run THEN
    RETURN QUERY SELECT * FROM unnest(walle.preview_expiry(policy));
  ELSE
    -- Strays first: the batch's locks are held until commit.
    RETURN QUERY SELECT * FROM walle.report(parent, 'expire strays', walle.expire_strays(policy, false));
    RETURN QUERY SELECT * FROM walle.report(parent, 'expire', walle.expire_batch(policy,
      walle.expired_partitions(policy, walle.partition_list(policy)), walle.patience_of(policy)));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.release_day(day date, parent regclass)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
BEGIN
  PERFORM walle.require(day IS NOT NULL, 'day', NULL, 'a restored day');
  DELETE FROM walle.hold h WHERE h.table_id = policy.id AND h.day = release_day.day;
  RETURN QUERY SELECT * FROM walle.report(parent, 'restore', ARRAY[
    CASE WHEN FOUND THEN walle.outcome_of(day, NULL, 'released', NULL, 'retention applies to it again')
         ELSE walle.outcome_of(day, NULL, 'absent', NULL, 'this day is not held') END]);
END $$;
