-- A rescue moves stranded rows from the default partition into their new day, in one transaction.
-- Usually they are copied and indexed beforehand (see copy_ahead.sql). Replication needs the deletes
-- before the inserts, and Citus cannot track the copy, so there the rows are parked and inserted again, all under the lock.
CREATE OR REPLACE FUNCTION walle.can_copy_ahead(parent regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT c.relkind = 'r' AND NOT walle.is_distributed(parent) AND NOT walle.is_decoded(parent, c.oid)
  FROM pg_class c WHERE c.oid = walle.default_partition(parent)
$$;

CREATE OR REPLACE FUNCTION walle.has_stranded_rows(parent regclass, bounds int8range) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  RETURN walle.has_rows(walle.default_partition(parent), walle.within_sql(parent, bounds)) IS TRUE;
END $$;

CREATE OR REPLACE FUNCTION walle.ledger_name(draft walle.draft) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'walle.scratch_ledger_' || (draft).relation::oid::text;

CREATE OR REPLACE FUNCTION walle.is_rescue(draft walle.draft) RETURNS boolean
LANGUAGE sql VOLATILE
RETURN to_regclass(walle.ledger_name(draft)) IS NOT NULL;

-- Refuses before the long copy rather than after it.
CREATE OR REPLACE FUNCTION walle.begin_rescue(parent regclass, draft walle.draft) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  stranded text := walle.within_sql(parent, draft.bounds);
BEGIN
  PERFORM walle.require_movable(parent, walle.default_partition(parent), stranded);
  PERFORM walle.execute(format('CREATE UNLOGGED TABLE %s (source tid, version xid, copy tid)', walle.ledger_name(draft)));
  IF walle.can_copy_ahead(parent) THEN
    PERFORM walle.copy_tracked(parent, draft, stranded);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.rescue_if_rows_came(parent regclass, draft walle.draft) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF draft.bounds IS NOT NULL AND NOT walle.is_rescue(draft) AND walle.has_stranded_rows(parent, draft.bounds) THEN
    PERFORM walle.begin_rescue(parent, draft);
  END IF;
END $$;

-- Just before the lock, so that little is left to do under it.
CREATE OR REPLACE FUNCTION walle.catch_up(parent regclass, draft walle.draft) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  FOR pass IN 1..3 LOOP
    EXIT WHEN NOT walle.is_rescue(draft) OR NOT walle.can_copy_ahead(parent) OR walle.sync_copy(parent, draft) < 1000;
  END LOOP;
END $$;

-- Under lock: takes the rows out of the default partition and attaches their day. Returns how many they were.
CREATE OR REPLACE FUNCTION walle.finish_rescue(parent regclass, draft walle.draft) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  fallback regclass := walle.default_partition(parent);
  stranded text := walle.within_sql(parent, draft.bounds);
  parked regclass;
  moved bigint;
BEGIN
  IF walle.can_copy_ahead(parent) THEN
    PERFORM walle.require_unreferenced(parent, fallback, stranded);
    PERFORM walle.sync_copy(parent, draft);
    moved := walle.run_muted(format('DELETE FROM %s WHERE %s', fallback, stranded), 'DELETE', fallback);
    PERFORM walle.require_same_count(fallback, moved, walle.count_exactly(walle.ledger_name(draft)::regclass));
    PERFORM walle.attach(parent, draft.relation, draft.bounds);
  ELSE
    parked := walle.park_rows(parent, fallback, stranded);
    PERFORM walle.attach(parent, draft.relation, draft.bounds);
    moved := walle.unpark_rows(parent, parked, draft.relation);
  END IF;
  PERFORM walle.execute(format('DROP TABLE %s', walle.ledger_name(draft)));
  RETURN moved;
END $$;
