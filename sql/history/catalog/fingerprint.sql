-- Changes if any row or column does. Without a lock it takes one scan, which parallel workers can share.
CREATE OR REPLACE FUNCTION walle.fingerprint(relation regclass, is_locked boolean) RETURNS text
LANGUAGE plpgsql SET jit = off SET row_security = off AS $$
DECLARE
  versions numeric[];
BEGIN
  IF walle.is_distributed(relation) THEN
    RETURN walle.content_fingerprint(relation);
  END IF;
  versions := CASE WHEN is_locked THEN walle.versions_giving_way(relation)
                   ELSE walle.value_of(walle.versions_sql(relation, 'true'), versions) END;
  RETURN concat_ws('/', versions[1], versions[2], pg_relation_filenode(relation), walle.stored_columns(relation));
END $$;

-- It reads in slices, so that under a lock it can stop as soon as a writer waits.
CREATE OR REPLACE FUNCTION walle.versions_giving_way(relation regclass) RETURNS numeric[]
LANGUAGE plpgsql AS $$
DECLARE
  slice numeric[];
  total_rows numeric := 0;
  total_hash numeric := 0;
BEGIN
  FOR page IN 0..pg_relation_size(relation) / current_setting('block_size')::integer BY 2000 LOOP
    slice := walle.versions_in(relation, format('ctid >= ''(%s,0)'' AND ctid < ''(%s,0)''', page, page + 2000));
    total_rows := total_rows + slice[1];
    total_hash := total_hash + slice[2];
    IF walle.keeps_others_waiting(statement_timestamp(), interval '0') THEN
      RAISE EXCEPTION 'gave way to a writer of %', relation USING ERRCODE = 'lock_not_available';
    END IF;
  END LOOP;
  RETURN ARRAY[total_rows, total_hash];
END $$;

CREATE OR REPLACE FUNCTION walle.versions_in(relation regclass, condition text) RETURNS numeric[]
LANGUAGE sql SET jit = off SET max_parallel_workers_per_gather = 0 SET row_security = off AS $$
  SELECT walle.value_of(walle.versions_sql(relation, condition), NULL::numeric[])
$$;

-- A query for the number of rows that meet the condition, and a hash of their versions.
CREATE OR REPLACE FUNCTION walle.versions_sql(relation regclass, condition text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT ARRAY[count(*), coalesce(sum(%s), 0)] FROM %s WHERE %s',
                walle.version_hash_sql(), relation, condition)
$$;

-- A hash of a row's version. Every change makes a version with a new place or writer, so their sum changes too.
CREATE OR REPLACE FUNCTION walle.version_hash_sql() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'hashtidextended(ctid, hashint8extended(xmin::text::bigint, 0))';

-- The coordinator cannot see row versions, so the values themselves are hashed.
CREATE OR REPLACE FUNCTION walle.content_fingerprint(relation regclass) RETURNS text
LANGUAGE sql AS $$
  SELECT walle.call_citus('concat_ws(''/'', count(*), sum(hashtextextended(ROW(%s)::text, 0)), %1$L::text) FROM %s',
                          walle.column_list(walle.stored_columns(relation)), relation::text)
$$;
