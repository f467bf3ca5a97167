-- The copy that a split (one source, many targets) and a revert (many sources, one target) share. The sources stay in
-- use. Each copy has the source and the place (ctid) of its original in two extra columns, and a trigger logs every
-- place whose row comes or goes. So the targets are right except at the logged places.
--
--   1. Add the columns to the empty targets, and make the log.
--   2. Put the trigger on the sources.                       SHARE ROW EXCLUSIVE on up to 50 of them, for a moment
--   3. Copy their pages.                                     ACCESS SHARE on the parent and the source
--   4. Index the targets' places.                            ACCESS SHARE on the parent
--   5. Work off the log.                                     as 3
--   6. Count the rows out and in.                            as 3
--   7. Have the writers keep the log empty (mirror.sql).     as 3
--   8. Confirm the sources, and work off any rest in time.   ACCESS EXCLUSIVE on the sources, and the caller's locks
--   9. Drop the columns, the log and the triggers.           the same, and in the same transaction, as the swap
--
-- Steps 2 to 7 take many transactions, each of a bounded size. They are taken again for a source that comes later.

-- They are only ever read through their index, so ANALYZE need not spend time on them.
CREATE OR REPLACE FUNCTION walle.add_place_columns(policy walle.policy, target regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute(format(
    'ALTER TABLE %s ADD %I tid, ADD %I smallint, ALTER %2$I SET STATISTICS 0, ALTER %3$I SET STATISTICS 0',
    target, walle.copy_name(policy), walle.source_column(policy)))
$$;

-- Their index goes with them.
CREATE OR REPLACE FUNCTION walle.drop_place_columns(policy walle.policy, target regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute(format('ALTER TABLE %s DROP %I, DROP %I', target, walle.copy_name(policy),
                              walle.source_column(policy)))
$$;

CREATE OR REPLACE FUNCTION walle.place_index_name(policy walle.policy, target regclass) RETURNS name
LANGUAGE sql IMMUTABLE
RETURN walle.copy_name(policy)::text || '_' || target::oid::text;

CREATE OR REPLACE FUNCTION walle.index_places(policy walle.policy, target regclass) RETURNS void
LANGUAGE sql SET maintenance_work_mem = '64MB' AS $$
  SELECT walle.execute(format('CREATE INDEX %I ON %s (%I, %I)', walle.place_index_name(policy, target), target,
                              walle.source_column(policy), walle.copy_name(policy)))
$$;

-- Step 1. The table's split or revert must have its row in walle.operation.
CREATE OR REPLACE FUNCTION walle.begin_copy(
  policy walle.policy, targets walle.copy_target[], only_source regclass DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  own_kind text := CASE WHEN only_source IS NULL THEN 'revert' ELSE 'split' END;
BEGIN
  PERFORM walle.require_no_other_copy(policy, own_kind);
  PERFORM walle.add_place_columns(policy, t.relation) FROM unnest(targets) AS t;
  PERFORM walle.create_log(policy);
  UPDATE walle.operation o
  SET copy = to_jsonb(ROW(walle.copy_stamp(policy, targets), only_source, targets,
                          ARRAY(SELECT t.relation FROM unnest(targets) AS t), '{}', 0, '{}', 0,
                          walle.rounds_to_drain())::walle.copy)
  WHERE o.table_id = policy.id AND o.kind = own_kind;
  ASSERT FOUND, 'a copy needs its operation';
END $$;

-- Step 3, for one slice of a source, or for several small sources.
CREATE OR REPLACE FUNCTION walle.copy_next_pages(policy walle.policy, copy walle.copy) RETURNS walle.copy
LANGUAGE plpgsql AS $$
DECLARE
  began timestamptz := clock_timestamp();
  source walle.copy_source;
  slice int8range;
BEGIN
  FOR n IN 1..cardinality(copy.sources) LOOP
    source := copy.sources[n];
    CONTINUE WHEN source.copied = source.pages;
    PERFORM walle.hold_source(policy, source);
    slice := walle.slice_from(source.relation, source.copied) * int8range(0, source.pages);
    PERFORM walle.copy_rows(policy, copy.targets, source, slice);
    copy.sources[n].copied := upper(slice);
    EXIT WHEN upper(slice) < source.pages OR walle.is_step_over(began);
  END LOOP;
  RETURN copy;
END $$;

-- Step 4. An index is built far more quickly than it is kept up, so the bulk of the rows is copied without.
CREATE OR REPLACE FUNCTION walle.index_next_targets(policy walle.policy, copy walle.copy) RETURNS walle.copy
LANGUAGE plpgsql AS $$
DECLARE
  began timestamptz := clock_timestamp();
BEGIN
  LOOP
    PERFORM walle.displace_autovacuum(walle.one_lock(copy.unindexed[1], 'SHARE UPDATE EXCLUSIVE'));
    PERFORM walle.index_places(policy, copy.unindexed[1]);
    copy.unindexed := copy.unindexed[2:];
    EXIT WHEN copy.unindexed = '{}' OR walle.is_step_over(began);
  END LOOP;
  RETURN copy;
END $$;

-- Step 6. A source's last slice has no end, since the source may grow, or have been shortened by VACUUM.
CREATE OR REPLACE FUNCTION walle.check_next_pages(policy walle.policy, copy walle.copy) RETURNS walle.copy
LANGUAGE plpgsql AS $$
DECLARE
  began timestamptz := clock_timestamp();
  source walle.copy_source;
  slice int8range;
BEGIN
  FOR n IN 1..cardinality(copy.sources) LOOP
    source := copy.sources[n];
    CONTINUE WHEN source.checked IS NULL;
    PERFORM walle.hold_source(policy, source);
    slice := walle.slice_from(source.relation, source.checked);
    IF upper(slice) >= walle.pages_of(source.relation) THEN
      slice := int8range(source.checked, NULL);
    END IF;
    PERFORM walle.require_copied(policy, copy.targets, source, slice);
    copy.sources[n].checked := upper(slice);
    EXIT WHEN NOT upper_inf(slice) OR walle.is_step_over(began);
  END LOOP;
  RETURN copy;
END $$;

CREATE OR REPLACE FUNCTION walle.progress_of_copy(
  policy walle.policy, copy walle.copy, phase text, OUT done bigint, OUT total bigint
)
LANGUAGE plpgsql AS $$
BEGIN
  IF phase = 'indexing places' THEN
    total := cardinality(copy.targets);
    done := total - cardinality(copy.unindexed);
  ELSIF phase = 'catching up' THEN
    done := walle.changes_per_step();
    total := done + walle.backlog(policy);
  ELSIF phase IS NOT NULL THEN
    SELECT coalesce(sum(CASE phase WHEN 'checking' THEN least(s.checked, s.pages) ELSE s.copied END), 0),
           coalesce(sum(s.pages), 0)
    INTO done, total FROM unnest(copy.sources) AS s;
  END IF;
END $$;

-- Takes whichever of steps 2 to 6 is due, and says how far its phase has come. The caller then commits, unless the
-- phase is NULL: the targets were right a moment ago, and it may go on with a step of its own. Without `counts`, step 6
-- is put off.
CREATE OR REPLACE FUNCTION walle.copy_step(
  policy walle.policy, counts boolean DEFAULT true, OUT phase text, OUT done bigint, OUT total bigint
)
LANGUAGE plpgsql SET lock_timeout = '300ms' AS $$
DECLARE
  copy walle.copy := walle.hold_copy(policy);
  changed record := walle.compare_sources(policy, copy);
  is_copied boolean;
  most integer := walle.changes_per_step();
BEGIN
  PERFORM walle.stop_mirror(policy) WHERE changed.stale <> '{}' OR changed.unlisted <> '{}';
  copy.stale := copy.stale || changed.stale;
  copy.sources := ARRAY(SELECT s FROM unnest(copy.sources) AS s WHERE s.number <> ALL (changed.stale));
  is_copied := NOT EXISTS (SELECT FROM unnest(copy.sources) AS s WHERE s.copied < s.pages);
  IF changed.unlisted <> '{}' THEN
    phase := 'watching';
    copy := walle.watch_sources(policy, copy, (changed.unlisted)[:50]);
  ELSIF copy.unindexed <> '{}' AND NOT is_copied THEN
    phase := 'copying';
    copy := walle.copy_next_pages(policy, copy);
  ELSIF copy.unindexed <> '{}' THEN
    phase := 'indexing places';
    copy := walle.index_next_targets(policy, copy);
  ELSIF copy.stale <> '{}' THEN
    phase := 'catching up';
    copy.stale := CASE WHEN walle.delete_stale_copies(policy, copy) THEN '{}' ELSE copy.stale END;
  ELSIF walle.catch_up(policy, copy, most, with_new => is_copied) >= most THEN
    phase := 'catching up';
  ELSIF NOT is_copied THEN
    phase := 'copying';
    copy := walle.copy_next_pages(policy, copy);
  ELSIF counts AND EXISTS (SELECT FROM unnest(copy.sources) AS s WHERE s.checked IS NOT NULL) THEN
    phase := 'checking';
    copy := walle.check_next_pages(policy, copy);
  END IF;
  PERFORM walle.save_copy(policy, copy);
  SELECT * INTO done, total FROM walle.progress_of_copy(policy, copy, phase);
END $$;

-- Is nothing left to do but to work off the log?
CREATE OR REPLACE FUNCTION walle.is_settled(policy walle.policy, copy walle.copy) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT changed.stale = '{}' AND changed.unlisted = '{}' AND copy.stale = '{}' AND copy.unindexed = '{}'
         AND NOT EXISTS (SELECT FROM unnest(copy.sources) AS s WHERE s.checked IS NOT NULL)
  FROM walle.compare_sources(policy, copy) AS changed
$$;

-- Each round has only what came during the one before, so they get shorter. Returns false if one was too large.
CREATE OR REPLACE FUNCTION walle.close_in(policy walle.policy, copy walle.copy) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  changes bigint;
BEGIN
  FOR round IN 1..4 LOOP
    changes := walle.catch_up(policy, copy, walle.changes_per_step());
    EXIT WHEN changes < 20 OR changes >= walle.changes_per_step();
  END LOOP;
  RETURN changes < walle.changes_per_step();
END $$;

-- Step 8. True means that the targets have every row, and that the sources and `locks` are held. On false the locks
-- have been let go, and the caller commits what was caught up before them, and tries again.
CREATE OR REPLACE FUNCTION walle.lock_copy(policy walle.policy, locks walle.lock_request[]) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  copy walle.copy := walle.hold_copy(policy);
  watched regclass[] := walle.watched_tables(policy);
  own regclass[] := ARRAY(SELECT t.relation::regclass FROM unnest(copy.targets) AS t);
  is_mirrored boolean := walle.mirror_of(policy) IS NOT NULL;
  wants_empty_log boolean := is_mirrored AND copy.rounds_left > 0;
  deadline timestamptz;
BEGIN
  IF NOT walle.is_settled(policy, copy) THEN
    RETURN false;
  END IF;
  PERFORM walle.require_readable(policy) WHERE copy.only_source IS NULL;
  IF is_mirrored THEN -- the targets have writers too
    PERFORM walle.lock_quietly(policy, '{}', watched || own);
  ELSE
    PERFORM walle.lock_quietly(policy, own, watched);
  END IF;
  IF NOT wants_empty_log THEN
    IF NOT walle.close_in(policy, copy) THEN
      RETURN false;
    END IF;
  END IF;
  BEGIN
    -- Nobody need wait for a swap that cannot succeed. But if the mirror has run out, the swap has been giving way to
    -- someone for long, and must not use up its rounds on that.
    IF wants_empty_log AND walle.is_mirror_running(policy) AND walle.has_changes(policy) THEN
      RAISE SQLSTATE 'WA099';
    END IF;
    PERFORM walle.lock_watched(policy, watched, locks, moves_rows_of => policy.parent);
    PERFORM walle.lock_all(own || walle.mirror_of(policy), 'ACCESS EXCLUSIVE MODE NOWAIT') WHERE is_mirrored;
    IF walle.is_settled(policy, copy) AND NOT (wants_empty_log AND walle.has_changes(policy)) THEN
      deadline := clock_timestamp() + walle.time_for_last_changes(copy.setbacks);
      LOOP
        EXIT WHEN walle.catch_up(policy, copy, 1000, deadline => deadline) < 1000;
      END LOOP;
      RETURN true;
    END IF;
    RAISE SQLSTATE 'WA099';
  EXCEPTION WHEN SQLSTATE 'WA099' THEN -- only a rollback gives up a lock
    IF wants_empty_log THEN
      copy.rounds_left := copy.rounds_left - walle.rounds_per_swap();
    ELSE
      copy.setbacks := copy.setbacks + 1;
    END IF;
    PERFORM walle.save_copy(policy, copy);
    RETURN false;
  END;
END $$;

-- Step 9. A caller that drops the sources later can leave their triggers to go with them.
CREATE OR REPLACE FUNCTION walle.end_copy(policy walle.policy, drops_triggers boolean DEFAULT true) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.drop_place_columns(policy, t.relation) FROM walle.copy_of(policy) AS copy, unnest(copy.targets) AS t;
  PERFORM walle.stop_logging(policy, drops_triggers);
END $$;
