CREATE OR REPLACE FUNCTION walle.prepare_and_attach(policy walle.policy, slots walle.slot[], may_scan_first boolean)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '1s' AS $$
DECLARE
  slot walle.slot;
  ready walle.slot[] := ARRAY[]::walle.slot[];
BEGIN
  PERFORM walle.await_short_holders(walle.attach_locks(policy.parent, false));
  FOREACH slot IN ARRAY slots LOOP
    BEGIN
      ready := ready || walle.prepare_slot(policy, slot);
    EXCEPTION WHEN OTHERS THEN
      RETURN NEXT walle.outcome_of_error(slot.day, walle.slot_name(policy, slot), SQLSTATE, SQLERRM);
    END;
  END LOOP;
  IF ready <> '{}' THEN
    RETURN QUERY SELECT * FROM walle.attach_slots(policy, ready, may_scan_first);
  END IF;
END $$;

-- Makes the slots' partitions and says what became of each. An attempt that goes wrong is rolled back,
-- which also releases its locks.
CREATE OR REPLACE FUNCTION walle.add_partitions(policy walle.policy, slots walle.slot[]) RETURNS walle.outcome[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  fitting integer := cardinality(slots);
  retries integer := 0;
  outcomes walle.outcome[];
BEGIN
  WHILE outcomes IS NULL AND fitting > 0 LOOP
    BEGIN
      outcomes := ARRAY(SELECT o FROM walle.prepare_and_attach(policy, slots[:fitting], retries = 0) AS o);
    EXCEPTION WHEN OTHERS THEN
      IF SQLSTATE = 'WA011' THEN
        fitting := SQLERRM::integer;
      ELSIF SQLSTATE = 'WA010' AND retries < 3 THEN
        retries := retries + 1;
      ELSE
        outcomes := ARRAY(SELECT walle.outcome_of_error(s.day, walle.slot_name(policy, s), SQLSTATE, SQLERRM)
                          FROM unnest(slots[:fitting]) AS s);
      END IF;
    END;
  END LOOP;
  IF fitting < cardinality(slots) THEN
    RAISE WARNING '% partitions were deferred because writers were waiting', cardinality(slots) - fitting
      USING HINT = 'Call again, or CALL walle_backfill_partitions(first_day, last_day), which commits each day.';
  END IF;
  RETURN coalesce(outcomes, '{}') || ARRAY(
    SELECT walle.outcome_of(s.day, NULL, 'deferred', NULL, 'writers were waiting; call again')
    FROM unnest(slots[fitting + 1:]) AS s);
END $$;

-- A new partition keeps a lock on its table, TOAST table and index, type, key and indexes until commit. One call may
-- use three fifths of the server's lock table.
CREATE OR REPLACE FUNCTION walle.days_per_transaction(policy walle.policy) RETURNS integer
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT greatest(1, walle.lock_table_size() * 3 / 5 / (4 + walle.relations_per_partition(policy))
                     / walle.shard_count(policy.parent))::integer
$$;

CREATE OR REPLACE FUNCTION walle.require_fits_transaction(policy walle.policy, slots walle.slot[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF cardinality(slots) > 1 AND cardinality(slots) > walle.days_per_transaction(policy) THEN
    RAISE EXCEPTION '% days are missing, but one transaction can lock only % on this server',
      cardinality(slots), walle.days_per_transaction(policy)
      USING ERRCODE = 'WA003', HINT = format('This commits each day by itself: CALL walle_backfill_partitions(%L, %L, %L);',
        walle.iso(slots[1].day), walle.iso(slots[cardinality(slots)].day), policy.parent);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.existing_days(policy walle.policy, existing walle.partition[], wanted int8range)
RETURNS walle.outcome[]
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN ARRAY(
    SELECT walle.outcome_of(day, walle.name_of(p.relation), 'exists', NULL,
             CASE WHEN p.bounds <> walle.day_bounds(day, policy.time_zone) THEN walle.describe_bounds(p.bounds) END)
    FROM unnest(existing) AS p, walle.day_of_bounds(p.bounds * wanted, policy.time_zone) AS day
    WHERE p.kind = 'range' AND p.bounds && wanted);
END $$;

-- What the functions called by hand do: the days, any missing catch-all, then missing indexes.
CREATE OR REPLACE FUNCTION walle.create_days(policy walle.policy, first_day date, last_day date)
RETURNS walle.outcome[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  wanted int8range := int8range(walle.day_start(first_day, policy.time_zone),
                                walle.day_start(last_day + 1, policy.time_zone));
  existing walle.partition[] := walle.partitions_near(policy, wanted);
  slots walle.slot[] := walle.day_slots(policy, existing, walle.days_between(first_day, last_day));
  present walle.outcome[] := walle.existing_days(policy, existing, wanted);
  lacks_indexes boolean := present <> '{}' AND EXISTS (SELECT FROM walle.index_gaps(policy, existing, wanted));
  outcomes walle.outcome[];
BEGIN
  PERFORM walle.require_fits_transaction(policy, slots);
  outcomes := present || walle.add_partitions(policy, slots || walle.catch_all_slots(policy, existing));
  IF lacks_indexes THEN
    outcomes := outcomes || ARRAY(SELECT o FROM walle.complete_indexes(policy, wanted) AS o);
  END IF;
  RETURN ARRAY(SELECT o FROM unnest(outcomes) AS o ORDER BY o.day, o.partition_name);
END $$;
