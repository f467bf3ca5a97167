-- A new partition can be attached only once the default partition is shown to hold none of its rows.
-- SQLSTATE WA010 asks walle.add_partitions to start again.

CREATE OR REPLACE FUNCTION walle.prove_default_clear(parent regclass, slots walle.slot[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM walle.add_proof(walle.default_partition(parent),
    'NOT ' || walle.within_any_sql(parent, (SELECT range_agg(s.bounds) FROM unnest(slots) AS s)));
END $$;

CREATE OR REPLACE FUNCTION walle.has_large_default(parent regclass) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN NOT walle.is_distributed(parent) AND walle.fits_pages(walle.default_partition(parent), 1000) IS FALSE;
END $$;

-- Scans with only the default partition locked, so that inserts into days go on. An insert that is
-- waiting for that partition holds the parent; then the parent cannot be had, and this starts again.
CREATE OR REPLACE FUNCTION walle.scan_then_lock(policy walle.policy, slots walle.slot[]) RETURNS timestamptz
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  since timestamptz;
BEGIN
  PERFORM walle.await_short_holders(walle.attach_locks(policy.parent, false));
  PERFORM walle.take_locks(walle.one_lock(walle.default_partition(policy.parent), 'ACCESS EXCLUSIVE'), walle.lock_wait(policy));
  BEGIN
    PERFORM walle.prove_default_clear(policy.parent, slots);
    since := clock_timestamp();
    PERFORM walle.lock_by(walle.attach_locks(policy.parent, false), since + walle.lock_wait(policy));
  EXCEPTION WHEN check_violation OR lock_not_available THEN
    RAISE EXCEPTION 'the default partition was written to during its scan' USING ERRCODE = 'WA010';
  END;
  RETURN since;
END $$;

-- Under lock: takes the slots' rows out of the default partition.
CREATE OR REPLACE FUNCTION walle.vacate_default(parent regclass, slots walle.slot[]) RETURNS walle.slot[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  fallback regclass := walle.default_partition(parent);
  slot walle.slot;
  taken bigint;
  vacated walle.slot[] := ARRAY[]::walle.slot[];
  quiet int8multirange := (SELECT range_agg(s.bounds) FROM unnest(slots) AS s WHERE s.scratch IS NULL);
BEGIN
  IF quiet IS NOT NULL AND walle.has_rows(fallback, walle.within_any_sql(parent, quiet)) THEN
    RAISE EXCEPTION 'rows kept arriving in % while their day was being made', fallback USING ERRCODE = 'WA010';
  END IF;
  FOREACH slot IN ARRAY slots LOOP
    IF slot.scratch IS NOT NULL THEN
      taken := walle.take_stranded_rows(parent, slot);
      slot.row_count := coalesce(slot.row_count, taken); -- a restore counts the rows that it brought
    END IF;
    vacated := vacated || slot;
  END LOOP;
  -- One scan of the default partition, instead of one for each ATTACH.
  IF fallback IS NOT NULL AND cardinality(slots) > 1 AND NOT walle.is_distributed(parent) THEN
    PERFORM walle.prove_default_clear(parent, slots);
  END IF;
  RETURN vacated;
END $$;
