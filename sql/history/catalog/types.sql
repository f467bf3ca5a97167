-- What the catalog proves about a column's values: that a type holds all of another's, and what an added column got.

-- A column's length or precision, which a domain has for it.
CREATE OR REPLACE FUNCTION walle.base_typmod(type regtype, typmod integer) RETURNS integer
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce((SELECT walle.base_typmod(t.typbasetype, t.typtypmod) FROM pg_type t
                   WHERE t.oid = base_typmod.type AND t.typtype = 'd'), typmod);
END $$;

-- Is the column's type the field's, or a wider one? A numeric's modifier has its precision in the high half.
CREATE OR REPLACE FUNCTION walle.holds_all_of(parent regclass, column_name name, field walle.field) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  target pg_attribute := walle.attribute(parent, column_name);
  type regtype := walle.base_type(target.atttypid);
  typmod integer := target.atttypmod;
  whole_digits integer;
BEGIN
  -- Earlier versions stored a domain without its modifier. Reading refuses a value that is too long.
  IF type <> target.atttypid AND (type, -1) <> (field.type, field.typmod) THEN
    typmod := walle.base_typmod(target.atttypid, typmod);
  END IF;
  whole_digits := CASE WHEN typmod < 0 THEN 1000 ELSE (typmod - 4) / 65536 - (typmod - 4) % 65536 END;
  RETURN CASE WHEN type = field.type OR ARRAY[type, field.type] <@ '{varchar,text}'::regtype[]
                THEN typmod IN (-1, field.typmod)
                  OR field.typmod >= 0
                    AND CASE WHEN type = 'numeric'::regtype
                               THEN (typmod - 4) % 65536 >= (field.typmod - 4) % 65536
                                 AND whole_digits >= (field.typmod - 4) / 65536 - (field.typmod - 4) % 65536
                             ELSE type = ANY ('{varchar,varbit,timestamp,timestamptz,time}'::regtype[])
                               AND typmod > field.typmod END
              WHEN field.type = 'int2'::regtype
                THEN type = ANY ('{int4,int8,float4,float8}'::regtype[])
                  OR type = 'numeric'::regtype AND whole_digits >= 5
              WHEN field.type = 'int4'::regtype
                THEN type = ANY ('{int8,float8}'::regtype[]) OR type = 'numeric'::regtype AND whole_digits >= 10
              WHEN field.type = 'int8'::regtype THEN type = 'numeric'::regtype AND whole_digits >= 19
              ELSE field.type = 'float4'::regtype AND type = 'float8'::regtype END;
END $$;

-- The SQL that makes a value of `old_type` one of this column. Where ALTER TABLE would refuse a value as too long, so
-- does this: a plain cast would cut it short.
CREATE OR REPLACE FUNCTION walle.cast_sql(value text, old_type regtype, target pg_attribute) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  type regtype := walle.base_type(target.atttypid);
  typmod integer := walle.base_typmod(target.atttypid, target.atttypmod);
BEGIN
  IF old_type <> type AND NOT EXISTS (SELECT FROM pg_cast c WHERE c.castsource = old_type AND c.casttarget = type) THEN
    value := format('(%s)::text', value);
  END IF;
  IF typmod >= 0 AND type = ANY ('{varchar,bpchar,bit,varbit}'::regtype[]) THEN
    value := format('pg_catalog.%I((%s)::%s, %s, false)', (SELECT t.typname FROM pg_type t WHERE t.oid = type), value,
                    format_type(type, -1), typmod);
  END IF;
  RETURN walle.typed_sql(value, target);
END $$;

-- A column's default or generation expression, or its domain's default.
CREATE OR REPLACE FUNCTION walle.default_of(parent regclass, column_name name, OUT id oid, OUT tree pg_node_tree)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  SELECT d.oid, coalesce(d.adbin, t.typdefaultbin) INTO id, tree
  FROM pg_attribute a
  JOIN pg_type t ON t.oid = a.atttypid
  LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
  WHERE a.attrelid = parent AND a.attname = column_name;
END $$;

CREATE OR REPLACE FUNCTION walle.default_sql(parent regclass, column_name name) RETURNS text
LANGUAGE sql STABLE SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
  SELECT '(' || pg_get_expr(d.tree, parent) || ')' FROM walle.default_of(parent, column_name) AS d
$$;

-- Does the server give it a new value at each insert, as now() or an identity does?
CREATE OR REPLACE FUNCTION walle.is_filled_afresh(parent regclass, column_name name) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  tree text := (walle.default_of(parent, column_name)).tree;
BEGIN
  IF tree IS NULL THEN
    RETURN (walle.attribute(parent, column_name)).attidentity <> '';
  END IF;
  RETURN tree ~ 'SQLVALUEFUNCTION' OR EXISTS (SELECT FROM regexp_matches(tree, 'funcid (\d+)', 'g') AS called
                                              JOIN pg_proc f ON f.oid = called[1]::oid WHERE f.provolatile <> 'i');
END $$;

-- Is there a partition that was never rewritten, and is older than the column's default, or than a column without one?
-- It would remember any value that ADD COLUMN gave. A table's system columns date from its making.
CREATE OR REPLACE FUNCTION walle.has_untouched_partition(parent regclass, column_name name) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT EXISTS (
    SELECT FROM pg_inherits i
    JOIN pg_class c ON c.oid = i.inhrelid AND c.relfilenode = c.oid
    JOIN pg_attribute made ON made.attrelid = c.oid AND made.attname = 'ctid'
    JOIN pg_attribute added ON added.attrelid = parent AND added.attname = column_name
    WHERE i.inhparent = parent
      AND coalesce(c.oid < (SELECT id FROM walle.default_of(parent, column_name)), age(made.xmin) > age(added.xmin)))
$$;

-- The SQL for what ADD COLUMN gave to the rows that were there, or NULL if that is not known. The partitions remember
-- it until they are rewritten. After that it is the default, unless the oldest live row has something else,
-- or there is none and the default was set after the rewrite.
CREATE OR REPLACE FUNCTION walle.added_value_sql(parent regclass, column_name name) RETURNS text
LANGUAGE plpgsql STABLE SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
DECLARE
  target pg_attribute := walle.attribute(parent, column_name);
  type text := format_type(target.atttypid, target.atttypmod);
  nothing text := CASE WHEN NOT target.attnotnull THEN 'NULL::' || type END;
  stated text := walle.default_sql(parent, column_name) || '::' || type;
  remembered text := (SELECT format('%L::%s', array_to_string(a.attmissingval, ''), type)
                      FROM pg_inherits i JOIN pg_attribute a ON a.attrelid = i.inhrelid AND a.attname = column_name
                      WHERE i.inhparent = parent AND a.atthasmissing LIMIT 1);
BEGIN
  CASE split_part(walle.tag_in(target.attoptions), '.', 1)
    WHEN walle.unknown_tag() THEN RETURN NULL;
    WHEN walle.unfilled_tag() THEN RETURN nothing;
    WHEN walle.bare_tag() THEN nothing := NULL;
    ELSE NULL;
  END CASE;
  IF remembered IS NOT NULL OR walle.is_distributed(parent) AND stated IS NOT NULL THEN
    RETURN remembered;
  ELSIF walle.has_untouched_partition(parent, column_name) THEN
    RETURN nothing;
  ELSIF walle.is_filled_afresh(parent, column_name) OR coalesce(walle.value_of(
    format('SELECT %I::text IS DISTINCT FROM %s::text FROM %s LIMIT 1', column_name, coalesce(stated, 'NULL'), parent),
    false), (SELECT (walle.default_of(parent, column_name)).id > max(c.relfilenode)
             FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid WHERE i.inhparent = parent)) THEN
    RETURN NULL;
  END IF;
  RETURN coalesce(stated, nothing);
END $$;
