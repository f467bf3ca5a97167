-- `walle index`: what CREATE INDEX CONCURRENTLY would do, if a partitioned table took it.
--
--   1. Check (index_request.sql). Build the index on an empty copy of the table, and roll that back.
--      Lock: ACCESS SHARE on the parent. Only a migration waits.
--   2. Drop the invalid pieces that an earlier try has left, concurrently (index_pieces.sql).
--      Lock: SHARE UPDATE EXCLUSIVE on one partition. Migrations, vacuum and its expiry wait.
--   3. Give each partition its piece of the index, concurrently. The parent gets nothing until all have one.
--      Lock: the same.
--   4. Link, in one transaction that reads no row: make the parent's index out of the pieces. If a partition has come
--      meanwhile, go back to 3. It is empty, so few rounds catch up.
--      Lock: SHARE on the parent and every partition, so writers wait. If PostgreSQL would take another index for a
--      piece, ACCESS EXCLUSIVE, and readers wait too.
--
--   Abort, at any time before 4. Drop every piece, concurrently.
--      Lock: as in 2.

-- ---- 3. Build ----

-- The newest first, since most queries are for those.
-- Called by src/index-build.
CREATE OR REPLACE FUNCTION walle.leaves_without_piece(request walle.index_request) RETURNS SETOF oid
LANGUAGE sql AS $$
  SELECT p.leaf::oid FROM walle.index_pieces(request) AS p WHERE p.piece IS NULL ORDER BY 1 DESC
$$;

-- NULL if the partition has left the table.
-- Called by src/index-build.
CREATE OR REPLACE FUNCTION walle.build_piece_sql(request walle.index_request, leaf regclass) RETURNS text
LANGUAGE sql AS $$
  SELECT walle.requested_index_sql(
    request, leaf::text,
    walle.free_index_name(leaf, concat_ws('_', left(request.name, 20), walle.piece_tag(request))), 'CONCURRENTLY')
  WHERE pg_partition_root(leaf) = pg_partition_root(request.parent)
$$;

-- ---- 4. Link ----

-- Called by src/index-build.
CREATE OR REPLACE FUNCTION walle.finished_index(request walle.index_request) RETURNS text
LANGUAGE sql AS $$
  SELECT i.indexrelid::regclass::text FROM walle.requested_index(request) AS whole
  JOIN pg_index i ON i.indexrelid = whole WHERE i.indisvalid
$$;

-- Returns the index, or NULL if a partition has come that lacks its piece.
-- Called by src/index-build.
CREATE OR REPLACE FUNCTION walle.link_pieces(request walle.index_request) RETURNS text
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  policy walle.policy := walle.claim(request.parent);
  pieces regclass[];
  whole regclass;
BEGIN
  -- No writer waits for this lock. It keeps the partitions as they are, and autovacuum yields to a wait this long.
  PERFORM walle.limit_lock_waits(current_setting('deadlock_timeout')::interval + interval '1 second');
  EXECUTE format('LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE', request.parent);
  pieces := ARRAY(SELECT p.piece FROM walle.index_pieces(request) AS p);
  IF array_position(pieces, NULL) IS NOT NULL THEN
    RETURN NULL;
  END IF;
  whole := walle.requested_index(request);
  IF whole IS NOT NULL OR NOT walle.link_by_likeness(policy, request, pieces) THEN
    PERFORM walle.lock_for_link(policy, 'ACCESS EXCLUSIVE');
    whole := coalesce(whole, walle.create_requested_index(request, request.parent, request.name, is_alone => true));
    PERFORM walle.attach_pieces(request, whole, pieces);
  END IF;
  IF walle.finished_index(request) IS NULL THEN
    RAISE EXCEPTION 'PostgreSQL does not take % as valid, although every partition has its piece', whole
      USING ERRCODE = 'WA003', HINT = 'If it exists, drop it and run this again. Otherwise use a plain CREATE INDEX.';
  END IF;
  PERFORM walle.report(request.parent, 'index', ARRAY[
    walle.outcome_of(NULL, walle.name_of(request.parent), 'indexed', NULL, walle.finished_index(request))]);
  RETURN walle.finished_index(request);
END $$;

-- Once the parent is locked, only someone who named a partition can be in the way, and writers must not wait for them.
CREATE OR REPLACE FUNCTION walle.lock_for_link(policy walle.policy, mode text) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
BEGIN
  PERFORM walle.take_locks(walle.one_lock(policy.parent, mode), walle.wait_limits_of(policy));
  EXECUTE format('LOCK TABLE %s IN %s MODE NOWAIT', policy.parent, mode);
END $$;

-- CREATE INDEX on the parent links what the partitions have, and needs no reader to leave. But it takes the first index
-- that looks alike, even an invalid one or one in another sort order. Then this undoes it, and returns false.
CREATE OR REPLACE FUNCTION walle.link_by_likeness(policy walle.policy, request walle.index_request, pieces regclass[])
RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.lock_for_link(policy, 'SHARE');
  PERFORM walle.create_requested_index(request, request.parent, request.name);
  IF EXISTS (SELECT FROM pg_class c WHERE c.oid = ANY (pieces) AND NOT c.relispartition) THEN
    RAISE SQLSTATE 'WA099';
  END IF;
  RETURN true;
EXCEPTION WHEN SQLSTATE 'WA099' THEN
  RETURN false;
END $$;

-- Names each piece, which locks its readers out. A partition that is partitioned itself gets an index in between.
CREATE OR REPLACE FUNCTION walle.attach_pieces(request walle.index_request, whole regclass, pieces regclass[])
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  child record;
BEGIN
  FOR child IN
    SELECT c.oid::regclass AS relation, c.relkind = 'p' AS is_partitioned, own.indexrelid::regclass AS index
    FROM pg_index above JOIN pg_inherits i ON i.inhparent = above.indrelid JOIN pg_class c ON c.oid = i.inhrelid
    LEFT JOIN pg_index own ON own.indrelid = c.oid AND own.indexrelid IN (
      SELECT unnest(pieces)::oid UNION SELECT link.inhrelid FROM pg_inherits link WHERE link.inhparent = whole)
    WHERE above.indexrelid = whole AND c.relkind IN ('r', 'p')
  LOOP
    IF child.is_partitioned THEN
      child.index := coalesce(child.index,
                              walle.create_requested_index(request, child.relation, NULL, is_alone => true));
      PERFORM walle.attach_pieces(request, child.index, pieces);
    END IF;
    PERFORM walle.execute(format('ALTER INDEX %s ATTACH PARTITION %s', whole, child.index));
  END LOOP;
END $$;

-- ---- Abort ----

-- The tag of an unfinished build whose statement was typed like this, or NULL. That statement may no longer be valid.
-- Called by src/index-build.
CREATE OR REPLACE FUNCTION walle.tag_of_begun_index(parent regclass, statement text[]) RETURNS text
LANGUAGE sql AS $$
  SELECT walle.require_may_change(parent);
  SELECT min(o.subject) FROM walle.operation o
  WHERE o.kind = 'index' AND o.arguments = statement AND walle.table_of(o) = parent;
$$;
