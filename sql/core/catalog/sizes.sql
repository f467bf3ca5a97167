CREATE OR REPLACE FUNCTION walle.count_exactly(relation regclass) RETURNS bigint
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  counted bigint;
BEGIN
  counted := walle.value_of(format('SELECT count(*) FROM %s', relation), counted);
  RETURN counted;
END $$;

-- Counts exactly up to 10,000, and estimates beyond.
CREATE OR REPLACE FUNCTION walle.count_roughly(relation regclass) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  counted bigint;
BEGIN
  counted := walle.value_of(
    format('SELECT count(*) FROM (SELECT 1 FROM %s LIMIT 10000) AS first_rows', relation), counted);
  RETURN CASE WHEN counted < 10000 THEN counted
              ELSE greatest(counted, (SELECT s.row_estimate FROM walle.sizes(ARRAY[relation]) AS s)) END;
END $$;

-- Does the table take no more than these pages? The coordinator has none of a distributed table's, so rows stand in.
CREATE OR REPLACE FUNCTION walle.fits_pages(relation regclass, pages integer) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.is_distributed(relation) THEN
    RETURN walle.count_roughly(relation) <= pages * 30;
  END IF;
  RETURN pg_relation_size(relation) <= pages * current_setting('block_size')::integer;
END $$;

-- As of the last vacuum or analysis. Needs no lock.
CREATE OR REPLACE FUNCTION walle.recorded_sizes(relation regclass)
RETURNS TABLE (row_count bigint, heap_bytes bigint, table_bytes bigint, index_bytes bigint)
LANGUAGE sql STABLE
BEGIN ATOMIC
  SELECT c.reltuples::bigint, c.relpages * block,
         (c.relpages + coalesce((SELECT t.relpages FROM pg_class t WHERE t.oid = c.reltoastrelid), 0)) * block,
         (SELECT coalesce(sum(x.relpages), 0) FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
          WHERE i.indrelid = c.oid) * block
  FROM pg_class c, CAST(current_setting('block_size') AS bigint) AS block WHERE c.oid = relation;
END;

-- Measuring opens a table and each of its indexes. So the recorded sizes stand in for a table that is locked,
-- and, past the newest hundred, for one that has not been written to or grown since. The recorded rows do so for all of
-- those: the live count doubles when a session analyzes what it has just loaded.
CREATE OR REPLACE FUNCTION walle.sizes(relations regclass[])
RETURNS TABLE (relation regclass, row_estimate bigint, table_bytes bigint, index_bytes bigint)
LANGUAGE plpgsql SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
  locked regclass[] := walle.exclusively_locked();
BEGIN
  IF relations <> '{}' AND walle.is_distributed(relations[1]) THEN
    RETURN QUERY SELECT * FROM walle.shard_sizes(relations);
    RETURN;
  END IF;
  RETURN QUERY SELECT listed.id,
    CASE WHEN is_unchanged AND recorded.row_count > 0 THEN recorded.row_count ELSE walle.estimated_rows(listed.id) END,
    CASE WHEN is_recorded THEN recorded.table_bytes ELSE pg_table_size(listed.id) END,
    CASE WHEN is_recorded THEN recorded.index_bytes ELSE pg_indexes_size(listed.id) END
    FROM unnest(relations) WITH ORDINALITY AS listed (id, place), walle.recorded_sizes(listed.id) AS recorded,
         LATERAL (SELECT CASE WHEN listed.id = ANY (locked) THEN true
                              WHEN listed.place > 100 AND pg_stat_get_mod_since_analyze(listed.id) = 0 THEN true
                              ELSE pg_relation_size(listed.id) = recorded.heap_bytes END OFFSET 0) AS a (is_unchanged),
         LATERAL (SELECT listed.id = ANY (locked) OR is_unchanged AND listed.place > 100) AS b (is_recorded);
END $$;

-- Relations that even a look at their size would have to wait for.
CREATE OR REPLACE FUNCTION walle.exclusively_locked() RETURNS regclass[]
LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT DISTINCT coalesce((SELECT i.indrelid FROM pg_index i WHERE i.indexrelid = l.relation), l.relation)::regclass
    FROM pg_locks l
    WHERE l.mode = 'AccessExclusiveLock' AND l.locktype = 'relation' AND l.pid IS DISTINCT FROM pg_backend_pid()
      AND l.database = (SELECT d.oid FROM pg_database d WHERE d.datname = current_database()));
END $$;
