-- What the direct reader depends on, in a form that is quick to compare.

CREATE OR REPLACE FUNCTION walle.table_stamp(parent regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN concat(parent, ' ', walle.shape_of(parent));
END $$;

-- A partition of the store that is dropped or truncated changes its list of files.
CREATE OR REPLACE FUNCTION walle.store_stamp(policy walle.policy) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  store regclass := walle.store_of(policy);
BEGIN
  RETURN concat_ws(
    ' ', policy.device_column, (walle.attribute(policy.parent, policy.device_column)).attnotnull, walle.shape_of(store),
    ARRAY(SELECT i.indexrelid FROM pg_index i WHERE i.indrelid = store ORDER BY 1),
    ARRAY(SELECT pg_relation_filenode(i.inhrelid) FROM pg_inherits i WHERE i.inhparent = store ORDER BY 1));
END $$;

-- By column number, with 0 for one that was dropped.
CREATE OR REPLACE FUNCTION walle.types_of(parent regclass) RETURNS oid[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(SELECT a.atttypid FROM pg_attribute a WHERE a.attrelid = parent AND a.attnum > 0 ORDER BY a.attnum);
END $$;

CREATE OR REPLACE FUNCTION walle.has_numeric_device(policy walle.policy) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ((walle.attribute(policy.parent, policy.device_column)).atttypid = ANY (
            '{int2,int4,int8,numeric}'::regtype[])) IS TRUE;
END $$;

-- PostgreSQL reads rows by the snapshot, but finds tables and columns by the catalog as it is now. These two find where
-- those differ: a row of the catalog that was changed has an xmax, and the functions here ask the present one.

CREATE OR REPLACE FUNCTION walle.has_lost_partition(parent regclass, bounds int8range) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM pg_inherits i WHERE i.inhparent = parent AND CASE
    WHEN NOT i.xmax = '0' AND pg_partition_root(i.inhrelid) IS DISTINCT FROM pg_partition_root(parent)
    THEN (walle.bounds_of(parent, i.inhrelid) && bounds) IS NOT FALSE END);
END $$;

CREATE OR REPLACE FUNCTION walle.has_changed_columns(relations regclass[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (
    SELECT FROM pg_attribute a
    WHERE a.attrelid = ANY (relations::oid[])
      AND CASE WHEN a.attnum > 0 AND NOT a.xmax = '0'
                 THEN (pg_identify_object_as_address('pg_class'::regclass, a.attrelid, a.attnum)).object_names[3]
                      IS DISTINCT FROM a.attname END);
END $$;
