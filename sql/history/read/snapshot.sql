-- PostgreSQL reads rows by the snapshot, but finds tables and columns by the catalog as it is now. These find where the
-- two differ: a row of the catalog that was changed has an xmax, and built-in functions tell what holds now.

CREATE OR REPLACE FUNCTION walle.start_again(relation regclass) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RAISE EXCEPTION '% has been altered, or a day has been moved, since this query or its transaction began', relation
    USING ERRCODE = 'serialization_failure', HINT = 'Run the transaction again.';
END $$;

-- Keeps a table from being altered or dropped until the commit. Returns false if it is gone. A LOCK on a distributed
-- table would go to every worker.
CREATE OR REPLACE FUNCTION walle.lock_to_read(relation regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF has_table_privilege(relation, 'SELECT') AND NOT walle.is_distributed(relation) THEN
    EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', relation);
  END IF;
  RETURN pg_table_is_visible(relation) IS NOT NULL;
EXCEPTION WHEN undefined_table OR syntax_error THEN
  RETURN false;
END $$;

CREATE OR REPLACE FUNCTION walle.require_unaltered(relation regclass) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF NOT walle.lock_to_read(relation) OR walle.has_changed_columns(relation) THEN
    PERFORM walle.start_again(relation);
  END IF;
END $$;

-- A table that ALTER COLUMN has rewritten shows an older snapshot no rows, even if the type is the same.
CREATE OR REPLACE FUNCTION walle.has_changed_columns(relation regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  changed record;
  is_changed boolean;
BEGIN
  SELECT bool_or((pg_identify_object_as_address('pg_class'::regclass, relation, a.attnum)).object_names[3]
                 IS DISTINCT FROM a.attname) AS has_other_name,
         string_agg(format('pg_typeof((NULL::%s).%I)::oid <> %s', relation, a.attname, a.atttypid), ' OR ') AS test
  INTO changed
  FROM pg_attribute a WHERE a.attrelid = relation AND a.attnum > 0 AND NOT a.attisdropped AND NOT a.xmax = '0';
  is_changed := changed.has_other_name IS TRUE OR has_column_privilege(
    relation, (SELECT c.relnatts + 1 FROM pg_class c WHERE c.oid = relation)::smallint, 'SELECT') IS NOT NULL;
  IF is_changed OR changed.test IS NULL THEN
    RETURN is_changed;
  END IF;
  EXECUTE 'SELECT ' || changed.test INTO is_changed;
  RETURN is_changed OR EXISTS (
    SELECT FROM pg_class c
    WHERE c.oid = ANY (relation::oid || ARRAY(SELECT i.inhrelid FROM pg_inherits i WHERE i.inhparent = relation))
      AND c.relfilenode <> pg_relation_filenode(c.oid));
END $$;

CREATE OR REPLACE FUNCTION walle.has_lost_partition(parent regclass, bounds int8range) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM pg_inherits i WHERE i.inhparent = parent AND CASE
    WHEN NOT i.xmax = '0' AND pg_partition_root(i.inhrelid) IS DISTINCT FROM pg_partition_root(parent)
    THEN (walle.bounds_of(parent, i.inhrelid) && bounds) IS NOT FALSE END) OR walle.has_lost_strays(parent, bounds);
END $$;

-- Has a rescue moved rows that the snapshot still has in the default partition, where no query looks for them now? It
-- is worth asking only if the log has a newer entry than the snapshot shows, which its sequence tells.
CREATE OR REPLACE FUNCTION walle.has_lost_strays(parent regclass, bounds int8range) RETURNS boolean
LANGUAGE plpgsql STABLE SET constraint_exclusion = off AS $$
DECLARE
  fallback regclass := walle.default_partition(parent);
  query text;
  is_lost boolean;
BEGIN
  IF (SELECT last_value FROM walle.event_id_seq) <= (SELECT max(e.id) FROM walle.event e)
     OR (has_table_privilege(fallback, 'SELECT') AND NOT walle.is_distributed(parent)) IS NOT TRUE
     OR pg_relation_size(fallback) = 0 THEN
    RETURN false;
  END IF;
  query := format('SELECT true FROM %s WHERE %s AND NOT xmax = ''0'' AND NOT (%s) LIMIT 1', fallback,
                  walle.within_sql(parent, bounds), coalesce(pg_get_partition_constraintdef(fallback), 'true'));
  PERFORM walle.begin_work(parent);
  PERFORM set_config('search_path', walle.user_path(), true);
  EXECUTE query INTO is_lost;
  RETURN is_lost IS TRUE;
END $$;
