-- The tables that hold a day, attached or detached. With `day` NULL, all that are detached.
CREATE OR REPLACE FUNCTION walle.archive_sources(parent regclass, day date)
RETURNS TABLE (relation regclass, source_day date, bounds int8range, is_attached boolean)
LANGUAGE sql AS $$
  SELECT d.relation, d.day, d.bounds, false
  FROM walle.detached d JOIN pg_class c ON c.oid = d.relation AND NOT c.relispartition
  WHERE d.parent = archive_sources.parent AND d.day = coalesce(archive_sources.day, d.day)
  UNION ALL
  SELECT p.relation, day, p.bounds, true FROM walle.policy_of(archive_sources.parent) AS policy, walle.partitions(policy) AS p
  WHERE p.kind = 'range' AND p.bounds && walle.day_bounds(day, policy.time_zone)
    AND walle.day_of_bounds(p.bounds, policy.time_zone) = day
  ORDER BY 2, 4, 1
$$;

-- Changes if any row or column does, as every change makes a row version with a new place or writer.
-- It reads in slices, so that under a lock it can stop as soon as a writer is waiting.
CREATE OR REPLACE FUNCTION walle.fingerprint(relation regclass, is_locked boolean) RETURNS text
LANGUAGE plpgsql SET jit = off SET max_parallel_workers_per_gather = 0
SET row_security = off AS $$
DECLARE
  slice numeric[];
  total_rows numeric := 0;
  total_hash numeric := 0;
BEGIN
  IF walle.is_distributed(relation) THEN
    RETURN walle.content_fingerprint(relation);
  END IF;
  FOR page IN 0..pg_relation_size(relation) / current_setting('block_size')::integer BY 2000 LOOP
    slice := walle.value_of(format(
      'SELECT ARRAY[count(*), coalesce(sum(hashtidextended(ctid, hashint8extended(xmin::text::bigint, 0))), 0)] '
      'FROM %s WHERE ctid >= ''(%s,0)'' AND ctid < ''(%s,0)''', relation, page, page + 2000), slice);
    total_rows := total_rows + slice[1];
    total_hash := total_hash + slice[2];
    IF is_locked AND walle.keeps_others_waiting(statement_timestamp(), interval '0') THEN
      RAISE EXCEPTION 'gave way to a writer of %', relation USING ERRCODE = 'lock_not_available';
    END IF;
  END LOOP;
  RETURN concat_ws('/', total_rows, total_hash, pg_relation_filenode(relation), walle.stored_columns(relation));
END $$;

CREATE OR REPLACE FUNCTION walle.require_droppable(parent regclass, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
BEGIN
  PERFORM walle.require_may_change(parent);
  PERFORM walle.begin_work(parent);
  PERFORM walle.require_removable(parent, relation);
  IF EXISTS (SELECT FROM walle.partitions(policy) AS p WHERE p.relation = require_droppable.relation
             AND (p.kind = 'range' AND p.bounds << walle.days_ahead_bounds(policy)) IS NOT TRUE) THEN
    RAISE EXCEPTION '% reaches into today or later, so it cannot be dropped; archive it without --drop', relation
      USING ERRCODE = 'WA003';
  END IF;
  IF (SELECT c.relkind FROM pg_class c WHERE c.oid = relation) <> 'r' THEN
    RAISE EXCEPTION '% is no ordinary table, so changes to it cannot be ruled out; archive it without --drop', relation
      USING ERRCODE = 'WA003';
  END IF;
END $$;

-- Only writers to this one table are held while it is compared; the parent is locked just for the drop.
CREATE OR REPLACE FUNCTION walle.drop_archived(
  parent regclass, relation regclass, source_id text, fingerprint text, archive_id text
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  parts walle.partition[] := ARRAY(SELECT p FROM walle.partitions(policy) AS p WHERE p.relation = drop_archived.relation);
  outcomes walle.outcome[] := ARRAY(
    SELECT walle.outcome_of(d.day, walle.name_of(d.relation), 'dropped') FROM walle.detached d
    WHERE d.relation = drop_archived.relation AND d.parent = policy.parent);
BEGIN
  PERFORM walle.require(parts <> '{}' OR outcomes <> '{}', 'the table', relation::text, 'a partition or a detached day');
  PERFORM walle.require_droppable(parent, relation);
  IF parts <> '{}' THEN
    PERFORM walle.look_ahead(walle.removal_locks(parent, 'drop'), walle.patience_of(policy));
  END IF;
  PERFORM walle.take_locks(walle.one_lock(relation, 'SHARE'), walle.patience_of(policy));
  IF walle.source_id(relation) <> source_id OR walle.fingerprint(relation, true) IS DISTINCT FROM fingerprint THEN
    RAISE EXCEPTION '% changed while it was being archived, so it was not dropped; archive it again', relation
      USING ERRCODE = 'WA003';
  ELSIF parts <> '{}' THEN
    outcomes := walle.raise_any(walle.drop_partitions(policy, parts), 'failed', 'blocked', 'deferred');
  ELSE
    PERFORM walle.take_locks(walle.partitioning_locks(relation, 'ACCESS EXCLUSIVE', 'ACCESS EXCLUSIVE'), walle.patience_of(policy));
    PERFORM walle.execute(format('DROP TABLE %s', relation));
  END IF;
  UPDATE walle.archive a SET was_dropped = true, dropped_bounds = (parts[1]).bounds WHERE a.table_id = policy.id AND a.id = archive_id;
  RETURN QUERY SELECT * FROM walle.report(parent, 'archive', outcomes);
END $$;
