-- A rescue moves stranded rows from the default partition into their new day, in one transaction.
-- Usually they are copied and indexed beforehand (see copy_ahead.sql). A subscriber would not see that
-- copy, and Citus cannot track it, so there the rows are parked and inserted again, all under the lock.
CREATE OR REPLACE FUNCTION walle.can_copy_ahead(parent regclass) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT c.relkind = 'r' AND NOT walle.is_distributed(parent)
         AND NOT EXISTS (SELECT FROM walle.publications(parent, c.oid))
  FROM pg_class c WHERE c.oid = walle.default_partition(parent)
$$;

CREATE OR REPLACE FUNCTION walle.has_stranded_rows(parent regclass, bounds int8range) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN walle.has_rows(walle.default_partition(parent), walle.within_sql(parent, bounds)) IS TRUE;
END $$;

CREATE OR REPLACE FUNCTION walle.require_move_replicates(parent regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  lopsided name := (SELECT min(p.pubname::text) FROM walle.publications(parent, walle.default_partition(parent)) AS p
                    WHERE p.pubinsert <> p.pubdelete);
BEGIN
  IF lopsided IS NOT NULL THEN
    RAISE EXCEPTION 'moving stranded rows would double or lose them on subscribers; '
      'make publication % publish both insert and delete', lopsided USING ERRCODE = 'WA003';
  END IF;
END $$;

-- A REPEATABLE READ transaction that first reads the table after the move would look in the new day
-- and see nothing. A lone statement has already locked what it reads, so it is no reason to wait.
CREATE OR REPLACE FUNCTION walle.await_old_snapshots() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  began timestamptz := clock_timestamp();
  watched text[];
  holder integer;
BEGIN
  LOOP
    PERFORM pg_stat_clear_snapshot();
    SELECT array_agg(l.virtualxid), min(a.pid) INTO watched, holder
    FROM pg_stat_activity a JOIN pg_locks l ON l.pid = a.pid AND l.virtualxid = l.virtualtransaction
    WHERE a.datname = current_database() AND a.pid <> pg_backend_pid() AND a.usesysid IS NOT NULL
      AND a.backend_xmin IS NOT NULL AND (a.state = 'active' AND a.xact_start = a.query_start) IS NOT TRUE
      AND pg_backend_pid() <> ALL (pg_blocking_pids(a.pid))
      AND (watched IS NULL OR l.virtualxid = ANY (watched));
    EXIT WHEN watched IS NULL;
    IF clock_timestamp() - began > interval '1 second' THEN
      RAISE EXCEPTION 'gave way to %, whose snapshot would miss the moved rows', walle.describe_session(holder)
        USING ERRCODE = 'lock_not_available';
    END IF;
    PERFORM pg_sleep(0.005);
  END LOOP;
END $$;

-- Refuses or gives way before the long copy rather than after it.
CREATE OR REPLACE FUNCTION walle.begin_rescue(parent regclass, slot walle.slot) RETURNS walle.slot
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  scratch text := walle.scratch_name();
BEGIN
  PERFORM walle.require_move_replicates(parent);
  PERFORM walle.require_unreferenced(parent, walle.default_partition(parent), walle.within_sql(parent, slot.bounds));
  PERFORM walle.await_short_holders(walle.attach_locks(parent, true));
  PERFORM walle.await_old_snapshots();
  EXECUTE format('CREATE UNLOGGED TABLE %s (%s)', scratch,
    CASE WHEN walle.can_copy_ahead(parent) THEN 'source tid, version xid, copy tid' ELSE 'LIKE ' || parent END);
  slot.scratch := scratch::regclass;
  IF walle.can_copy_ahead(parent) THEN
    PERFORM walle.copy_tracked(parent, slot, walle.within_sql(parent, slot.bounds));
  END IF;
  RETURN slot;
END $$;

-- Just before the lock, so that little is left to do under it.
CREATE OR REPLACE FUNCTION walle.catch_up(parent regclass, slot walle.slot) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  FOR pass IN 1..3 LOOP
    EXIT WHEN NOT walle.can_copy_ahead(parent) OR walle.sync_copy(parent, slot) < 1000;
  END LOOP;
  PERFORM walle.await_old_snapshots();
END $$;

-- Under lock, before the slot is attached.
CREATE OR REPLACE FUNCTION walle.take_stranded_rows(parent regclass, slot walle.slot) RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  fallback regclass := walle.default_partition(parent);
  stranded text := walle.within_sql(parent, slot.bounds);
BEGIN
  IF NOT walle.can_copy_ahead(parent) THEN
    RETURN walle.move_rows(parent, fallback, slot.scratch, stranded);
  END IF;
  PERFORM walle.require_unreferenced(parent, fallback, stranded);
  PERFORM walle.sync_copy(parent, slot);
  RETURN walle.run_muted(format('DELETE FROM %s WHERE %s', fallback, stranded), 'DELETE', fallback);
END $$;

-- Under lock, after the slot is attached.
CREATE OR REPLACE FUNCTION walle.end_rescue(parent regclass, slot walle.slot) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NOT walle.can_copy_ahead(parent) THEN
    PERFORM walle.run_muted(walle.copy_rows_sql(parent, slot.scratch, slot.relation, 'true'), 'INSERT', slot.relation);
  END IF;
  EXECUTE format('DROP TABLE %s', slot.scratch);
END $$;
