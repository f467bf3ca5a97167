-- ATTACH scans the default partition, unless a CHECK proves that it has no row for the new one. The swap adds that
-- CHECK, which takes one scan. For a large default partition that is too long, so it is added and validated beforehand.
-- It must then fail no write, even if the source is dropped meanwhile. So it lets every row pass, except inside the
-- swap, where it is true because the source has taken all such rows. It has the copy's name.

CREATE OR REPLACE FUNCTION walle.awaits_split() RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN current_setting('walle.is_splitting', true) IS DISTINCT FROM 'on';
GRANT EXECUTE ON FUNCTION walle.awaits_split TO PUBLIC;

-- Tests replace it with a lower one.
CREATE OR REPLACE FUNCTION walle.most_pages_scanned_in_swap() RETURNS integer
LANGUAGE sql STABLE
RETURN 500;

CREATE OR REPLACE FUNCTION walle.outside_source_sql(parent regclass, source regclass) RETURNS text
LANGUAGE sql STABLE
RETURN 'NOT ' || walle.within_sql(parent, walle.bounds_of(parent, source));

-- NULL if the default partition has no such CHECK.
CREATE OR REPLACE FUNCTION walle.is_fallback_proven(policy walle.policy) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT k.convalidated FROM pg_constraint k
  WHERE k.conrelid = walle.default_partition(policy.parent) AND k.conname = walle.copy_name(policy)
$$;

CREATE OR REPLACE FUNCTION walle.needs_proof_ahead(policy walle.policy) RETURNS boolean
LANGUAGE sql AS $$
  SELECT coalesce(NOT walle.is_fallback_proven(policy),
                  walle.pages_of(walle.default_partition(policy.parent)) > walle.most_pages_scanned_in_swap(), false)
$$;

-- It takes two steps, so that the lock of the first is not held during the scan.
CREATE OR REPLACE FUNCTION walle.prove_ahead(policy walle.policy, source regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  fallback regclass := walle.default_partition(policy.parent);
BEGIN
  IF walle.is_fallback_proven(policy) IS NULL THEN
    PERFORM walle.take_locks(walle.one_lock(fallback, 'ACCESS EXCLUSIVE'), walle.wait_limits_of(policy));
    PERFORM walle.execute(format('ALTER TABLE %s ADD CONSTRAINT %I CHECK (walle.awaits_split() OR %s) NOT VALID',
                                 fallback, walle.copy_name(policy), walle.outside_source_sql(policy.parent, source)));
  ELSE
    PERFORM walle.displace_autovacuum(walle.one_lock(fallback, 'SHARE UPDATE EXCLUSIVE'));
    PERFORM walle.execute(format('ALTER TABLE %s VALIDATE CONSTRAINT %I', fallback, walle.copy_name(policy)));
  END IF;
END $$;

-- Under the lock, while the source is still there.
CREATE OR REPLACE FUNCTION walle.prove_fallback(policy walle.policy, source regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.is_fallback_proven(policy) THEN
    PERFORM set_config('walle.is_splitting', 'on', true);
  ELSE
    PERFORM walle.execute(format('ALTER TABLE %s ADD CONSTRAINT %I CHECK (%s)', walle.default_partition(policy.parent),
                                 walle.copy_name(policy), walle.outside_source_sql(policy.parent, source)));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.drop_proof_of_fallback(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  proven regclass;
BEGIN
  FOR proven IN SELECT k.conrelid FROM pg_constraint k WHERE k.conname = walle.copy_name(policy) LOOP
    PERFORM walle.take_locks(walle.one_lock(proven, 'ACCESS EXCLUSIVE'), walle.wait_limits_of(policy))
    WHERE NOT walle.holds_writers(ARRAY[proven]);
    PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT %I', proven, walle.copy_name(policy)));
  END LOOP;
  PERFORM set_config('walle.is_splitting', '', true);
END $$;
