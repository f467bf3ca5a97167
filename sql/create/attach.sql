-- An insert that was routed to the default partition fails if its day is attached meanwhile, so writers
-- are held at the parent. When rows move, readers are too: an older plan would not see the new day.
CREATE OR REPLACE FUNCTION walle.attach_locks(parent regclass, moves_rows boolean) RETURNS walle.lock_request[]
LANGUAGE sql STABLE
RETURN walle.partitioning_locks(parent,
  CASE WHEN moves_rows THEN 'ACCESS EXCLUSIVE'
       WHEN walle.default_partition(parent) IS NOT NULL THEN 'SHARE ROW EXCLUSIVE'
       ELSE 'SHARE UPDATE EXCLUSIVE' END,
  'SHARE ROW EXCLUSIVE');

-- All the slow work for one slot, done before any lock that others would wait for.
CREATE OR REPLACE FUNCTION walle.prepare_slot(policy walle.policy, slot walle.slot) RETURNS walle.slot
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET maintenance_work_mem = '256MB' AS $$
BEGIN
  slot.relation := walle.create_table_like(policy.parent, walle.slot_name(policy, slot));
  IF walle.has_stranded_rows(policy.parent, slot.bounds) THEN
    slot := walle.begin_rescue(policy.parent, slot);
  END IF;
  IF slot.seeds IS NOT NULL THEN
    slot.row_count := walle.insert_absent_rows(slot.seeds, slot.relation, walle.within_sql(policy.parent, slot.bounds));
  END IF;
  PERFORM walle.index_new_table(policy, slot.relation);
  IF slot.scratch IS NOT NULL OR slot.seeds IS NOT NULL THEN
    PERFORM walle.add_proof(slot.relation, walle.within_sql(policy.parent, slot.bounds));
    EXECUTE format('ANALYZE %s', slot.relation);
  END IF;
  RETURN slot;
END $$;

-- The short, locked end of creating partitions. If many empty ones keep a writer waiting, it raises
-- WA011 with the number that would have fitted.
CREATE OR REPLACE FUNCTION walle.attach_slots(policy walle.policy, slots walle.slot[], may_scan_first boolean)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  moves_rows boolean := EXISTS (SELECT FROM unnest(slots) AS s WHERE s.scratch IS NOT NULL);
  budget interval := walle.lock_wait(policy) + interval '25 ms';
  fallback regclass := walle.default_partition(policy.parent);
  since timestamptz;
  slot walle.slot;
  attached integer := 0;
BEGIN
  PERFORM walle.catch_up(policy.parent, s) FROM unnest(slots) AS s WHERE s.scratch IS NOT NULL;
  IF may_scan_first AND NOT moves_rows AND walle.has_large_default(policy.parent) THEN
    since := walle.scan_then_lock(policy, slots);
  ELSE
    since := walle.take_locks(walle.attach_locks(policy.parent, moves_rows), walle.attach_wait(policy, slots));
  END IF;
  FOREACH slot IN ARRAY walle.vacate_default(policy.parent, slots) LOOP
    IF attached > 0 AND NOT moves_rows AND walle.keeps_others_waiting(since, budget) THEN
      RAISE EXCEPTION '%', ceil(attached * extract(epoch FROM budget) / extract(epoch FROM clock_timestamp() - since) / 2)
        USING ERRCODE = 'WA011';
    END IF;
    PERFORM walle.attach(policy.parent, slot.relation, slot.bounds);
    PERFORM walle.drop_proof(slot.relation);
    IF slot.scratch IS NOT NULL THEN
      PERFORM walle.end_rescue(policy.parent, slot);
    END IF;
    attached := attached + 1;
    RETURN NEXT walle.outcome_of(slot.day, walle.name_of(slot.relation), 'created', slot.row_count,
                                 walle.describe_new_slot(policy, slot));
  END LOOP;
  PERFORM walle.drop_proof(fallback);
END $$;

-- Today's rows pile up until they are rescued, and the move only gets longer, so that may queue for longer.
CREATE OR REPLACE FUNCTION walle.attach_wait(policy walle.policy, slots walle.slot[]) RETURNS interval
LANGUAGE sql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
  SELECT greatest(walle.lock_wait(policy), (
    SELECT interval '300 ms' FROM unnest(slots) AS s
    WHERE s.scratch IS NOT NULL AND s.day = walle.today(policy) LIMIT 1))
$$;

CREATE OR REPLACE FUNCTION walle.describe_new_slot(policy walle.policy, slot walle.slot) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN nullif(concat_ws('; ',
    CASE WHEN slot.kind <> 'range' THEN 'catch-all' END,
    CASE WHEN slot.scratch IS NOT NULL THEN 'took its rows from the default partition' END,
    CASE WHEN slot.kind = 'range' AND slot.bounds <> walle.day_bounds(slot.day, policy.time_zone)
         THEN 'fitted around other partitions: ' || walle.describe_bounds(slot.bounds) END,
    CASE WHEN right(walle.name_of(slot.relation), length(walle.day_label(policy, slot.day)))
              <> walle.day_label(policy, slot.day) THEN 'its usual name was taken' END,
    CASE WHEN slot.kind = 'range' AND slot.seeds IS NULL AND upper(slot.bounds) <= walle.cutoff(policy)
         THEN 'older than the retention period' END), '');
END $$;
