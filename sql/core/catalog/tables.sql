-- The columns that can be written, in order: neither dropped nor generated.
CREATE OR REPLACE FUNCTION walle.stored_columns(relation regclass) RETURNS name[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT a.attname FROM pg_attribute a
             WHERE a.attrelid = relation AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = ''
             ORDER BY a.attnum);

CREATE OR REPLACE FUNCTION walle.column_names(relation regclass, numbers smallint[]) RETURNS name[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT a.attname FROM unnest(numbers) WITH ORDINALITY AS k (number, place)
             JOIN pg_attribute a ON a.attrelid = relation AND a.attnum = k.number ORDER BY k.place);

CREATE OR REPLACE FUNCTION walle.column_type(relation regclass, column_name name) RETURNS regtype
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT a.atttypid FROM pg_attribute a
          WHERE a.attrelid = relation AND a.attname = column_name AND a.attnum > 0);
END $$;

-- Expecting an early match, the planner would scan the table; finding none, that would hold up writers. Rights are
-- checked on the table that a query names, so another role's partition is read through its parent.
CREATE OR REPLACE FUNCTION walle.has_rows(relation regclass, condition text DEFAULT 'true') RETURNS boolean
LANGUAGE plpgsql STRICT SET enable_seqscan = off SET jit = off SET row_security = off AS $$
DECLARE
  root regclass := CASE WHEN NOT has_table_privilege(relation, 'SELECT') THEN pg_partition_root(relation) END;
BEGIN
  IF root <> relation THEN
    RETURN walle.has_rows(root, concat_ws(' AND ', format('tableoid = %s AND (%s)', relation::oid, condition),
      (SELECT walle.within_sql(root, bounds) FROM walle.bounds_of(root, relation) AS bounds WHERE bounds IS NOT NULL)));
  END IF;
  RETURN walle.value_of(format('SELECT true FROM %s WHERE %s LIMIT 1', relation, condition), false) IS TRUE;
END $$;

-- From the statistics, so without a scan or a lock. The live count is lost in a crash and absent on a standby.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.estimated_rows(relation regclass) RETURNS bigint
LANGUAGE sql STABLE
RETURN (SELECT CASE WHEN pg_stat_get_analyze_count(c.oid) + pg_stat_get_autoanalyze_count(c.oid) > 0
                    THEN pg_stat_get_live_tuples(c.oid)
                    ELSE greatest(pg_stat_get_live_tuples(c.oid), c.reltuples::bigint) END
        FROM pg_class c WHERE c.oid = relation);

CREATE OR REPLACE FUNCTION walle.lock_table_size() RETURNS integer
LANGUAGE sql STABLE
RETURN current_setting('max_locks_per_transaction')::integer
       * (current_setting('max_connections')::integer + current_setting('max_prepared_transactions')::integer);

CREATE OR REPLACE FUNCTION walle.tablespace_sql(relation regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT format(' TABLESPACE %I', s.spcname) FROM pg_class c JOIN pg_tablespace s ON s.oid = c.reltablespace
          WHERE c.oid = relation);
END $$;

CREATE OR REPLACE FUNCTION walle.column_list_of(relation regclass) RETURNS name[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(SELECT a.attname FROM pg_attribute a
               WHERE a.attrelid = relation AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum);
END $$;

CREATE OR REPLACE FUNCTION walle.attribute(relation regclass, column_name name) RETURNS pg_attribute
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT a FROM pg_attribute a WHERE a.attrelid = relation AND a.attname = column_name AND a.attnum > 0);
END $$;

-- The type under any domains.
CREATE OR REPLACE FUNCTION walle.base_type(type regtype) RETURNS regtype
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce(
    (SELECT walle.base_type(t.typbasetype) FROM pg_type t WHERE t.oid = base_type.type AND t.typtype = 'd'), type);
END $$;
