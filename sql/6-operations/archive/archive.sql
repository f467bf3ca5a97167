-- The tables that hold a day, attached, detached or packed. With `day` NULL, all that are detached.
CREATE OR REPLACE FUNCTION walle.archive_sources(parent regclass, day date)
RETURNS TABLE (relation regclass, source_day date, bounds int8range, is_attached boolean)
LANGUAGE sql AS $$
  SELECT d.relation, d.day, d.bounds, false
  FROM walle.stored d
  WHERE d.parent = archive_sources.parent AND (d.day = archive_sources.day OR archive_sources.day IS NULL AND d.kind = 'detached')
  UNION ALL
  SELECT p.relation, day, p.bounds, true FROM walle.policy_of(archive_sources.parent) AS policy, walle.partitions(policy) AS p
  WHERE p.kind = 'range' AND p.bounds && walle.day_bounds(day, policy.time_zone)
    AND walle.day_of_bounds(p.bounds, policy.time_zone) = day
  ORDER BY 2, 4, 1
$$;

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
  covered int8range := coalesce((parts[1]).bounds, (SELECT d.bounds FROM walle.stored d WHERE d.relation = drop_archived.relation));
  outcomes walle.outcome[] := ARRAY(
    SELECT walle.outcome_of(d.day, walle.name_of(d.relation), 'dropped') FROM walle.stored d
    WHERE d.relation = drop_archived.relation AND d.parent = policy.parent);
BEGIN
  PERFORM walle.require(parts <> '{}' OR outcomes <> '{}', 'the table', relation::text, 'a partition, or a detached or packed day');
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
    -- A hold ends with the last of its day's rows.
    DELETE FROM walle.hold h WHERE h.table_id = policy.id AND h.bounds <@ covered
      AND NOT EXISTS (SELECT FROM walle.stored s WHERE s.parent = policy.parent AND s.bounds && h.bounds)
      AND NOT walle.has_rows(policy.parent, walle.within_sql(policy.parent, h.bounds));
  END IF;
  UPDATE walle.archive a SET was_dropped = true, dropped_bounds = covered WHERE a.table_id = policy.id AND a.id = archive_id;
  RETURN QUERY SELECT * FROM walle.report(parent, 'archive', outcomes);
END $$;
