CREATE OR REPLACE FUNCTION walle.heap_bytes(relation regclass) RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN pg_relation_size(relation);
END $$;

-- As of the last vacuum or analysis. Needs no lock.
CREATE OR REPLACE FUNCTION walle.recorded_sizes(relation regclass)
RETURNS TABLE (heap_bytes bigint, table_bytes bigint, index_bytes bigint)
LANGUAGE sql STABLE
BEGIN ATOMIC
  SELECT c.relpages * block, (c.relpages + coalesce((SELECT t.relpages FROM pg_class t WHERE t.oid = c.reltoastrelid), 0)) * block,
         (SELECT coalesce(sum(x.relpages), 0) FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
          WHERE i.indrelid = c.oid) * block
  FROM pg_class c, CAST(current_setting('block_size') AS bigint) AS block WHERE c.oid = relation;
END;

-- Measuring opens a table and each of its indexes. So the recorded sizes stand in for a table that is
-- locked, and, past the newest hundred, for one that has not grown since they were recorded.
CREATE OR REPLACE FUNCTION walle.sizes(relations regclass[])
RETURNS TABLE (relation regclass, row_estimate bigint, table_bytes bigint, index_bytes bigint)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
  locked regclass[] := walle.exclusively_locked();
BEGIN
  RETURN QUERY
  SELECT listed.id, walle.estimated_rows(listed.id),
         CASE WHEN way.is_recorded THEN recorded.table_bytes ELSE pg_table_size(listed.id) END,
         CASE WHEN way.is_recorded THEN recorded.index_bytes ELSE pg_indexes_size(listed.id) END
  FROM unnest(relations) WITH ORDINALITY AS listed (id, place),
       walle.recorded_sizes(listed.id) AS recorded,
       LATERAL (SELECT CASE WHEN listed.id = ANY (locked) THEN true WHEN listed.place <= 100 THEN false
                            ELSE pg_relation_size(listed.id) = recorded.heap_bytes END AS is_recorded OFFSET 0) AS way;
END $$;
