CREATE OR REPLACE FUNCTION public.walle_set_retention(
  keep_days integer, mode text DEFAULT 'drop', parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql AS $$
  SELECT walle.require_day_count('keep_days', keep_days);
  SELECT * FROM unnest(walle.preview_expiry(
    walle.save_settings(walle.claim(parent), jsonb_build_object('keep_days', keep_days, 'retention_mode', mode))));
$$;
COMMENT ON FUNCTION public.walle_set_retention IS
  'Keeps today and the keep_days whole days before it; mode is drop or detach. Returns what the next run would expire.';

CREATE OR REPLACE FUNCTION public.walle_disable_retention(parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql AS $$
  SELECT walle.outcome_of(NULL, walle.name_of(saved.parent), 'disabled', NULL, 'retention is off; every day is kept')
  FROM walle.save_settings(walle.claim(parent), '{"keep_days": null}') AS saved
$$;
COMMENT ON FUNCTION public.walle_disable_retention IS 'Switches retention off.';

CREATE OR REPLACE FUNCTION public.walle_enforce_retention(
  dry_run boolean DEFAULT false, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy;
BEGIN
  PERFORM walle.require(dry_run IS NOT NULL, 'dry_run', NULL, 'true or false');
  policy := CASE WHEN dry_run THEN walle.policy_of(parent) ELSE walle.claim(parent) END;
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
COMMENT ON FUNCTION public.walle_enforce_retention IS
  'Expires a batch of up to 30 days now. With dry_run it only lists all that is due.';

CREATE OR REPLACE FUNCTION public.walle_release_partition(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require(day IS NOT NULL, 'day', NULL, 'a restored day');
  PERFORM walle.claim(parent);
  DELETE FROM walle.hold h WHERE h.parent = walle_release_partition.parent AND h.day = walle_release_partition.day;
  RETURN QUERY SELECT * FROM walle.report(parent, 'restore', ARRAY[
    CASE WHEN FOUND THEN walle.outcome_of(day, NULL, 'released', NULL, 'retention applies to it again')
         ELSE walle.outcome_of(day, NULL, 'absent', NULL, 'this day is not held') END]);
END $$;
COMMENT ON FUNCTION public.walle_release_partition IS 'Lets retention expire a restored day again.';
