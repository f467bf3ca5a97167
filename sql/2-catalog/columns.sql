-- Detached and packed tables do not follow an ALTER TABLE of their parent, and no ALTER TABLE waits for them. Instead
-- walle keeps a list of what happened to the parent's columns, and applies it when it reads those tables.

-- By column number, with NULL for one that was dropped.
CREATE OR REPLACE FUNCTION walle.columns_now(parent regclass) RETURNS name[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(SELECT CASE WHEN NOT a.attisdropped THEN a.attname END FROM pg_attribute a
               WHERE a.attrelid = parent AND a.attnum > 0 ORDER BY a.attnum);
END $$;

-- What has happened since the columns were last remembered, as a list with one entry or none. A dropped column is
-- renamed to null. An added one comes with the value that PostgreSQL gave to the rows that were there.
CREATE OR REPLACE FUNCTION walle.new_column_changes(policy walle.policy) RETURNS jsonb
LANGUAGE plpgsql STABLE SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
DECLARE
  columns name[] := walle.columns_now(policy.parent);
  is_same_table boolean;
  successors jsonb;
BEGIN
  IF (policy.last_columns <> columns) IS NOT TRUE THEN
    RETURN '[]'::jsonb;
  END IF;
  is_same_table := policy.seen_in = (SELECT here.place FROM walle.here) AND policy.last_oid = policy.parent;
  IF is_same_table THEN
    SELECT jsonb_object_agg(old, new) INTO successors FROM unnest(policy.last_columns, columns) AS pair (old, new) WHERE old IS NOT NULL;
  ELSE
    -- A restore keeps only the order. Nothing was dropped before the last column that kept its name and place.
    SELECT jsonb_object_agg(old, CASE WHEN place < last_kept THEN new ELSE old END) INTO successors
    FROM (SELECT *, max(place) FILTER (WHERE old = new) OVER () AS last_kept
          FROM unnest(array_remove(policy.last_columns, NULL), array_remove(columns, NULL)) WITH ORDINALITY AS pair (old, new, place)) AS pairs
    WHERE old IS NOT NULL;
  END IF;
  RETURN jsonb_build_array(jsonb_build_object(
    'at', walle.column_clock(),
    'renamed', (SELECT coalesce(jsonb_object_agg(s.key, s.value), '{}') FROM jsonb_each_text(successors) AS s WHERE s.key IS DISTINCT FROM s.value),
    'added', (SELECT coalesce(jsonb_object_agg(a.attname, 
                jsonb_build_object('value', array_to_string(a.attmissingval, ''), 'type', format_type(a.atttypid, -1))), '{}')
              FROM pg_inherits i JOIN pg_attribute a ON a.attrelid = i.inhrelid
              WHERE i.inhparent = policy.parent AND a.atthasmissing AND NOT a.attisdropped
                AND a.attname NOT IN (SELECT s.value FROM jsonb_each_text(successors) AS s WHERE s.value IS NOT NULL))));
END $$;

-- It only orders changes and marks, so it is the real clock whatever walle.now() says.
CREATE OR REPLACE FUNCTION walle.column_clock() RETURNS bigint
LANGUAGE sql VOLATILE
RETURN (extract(epoch FROM clock_timestamp()) * 1000000)::bigint;

-- Where a detached or packed table has the values of each column, by the column's present name: {"place": 3}, or
-- {"value": "x", "type": "text"} for one that was added later.
CREATE OR REPLACE FUNCTION walle.column_sources(policy walle.policy, part walle.stored) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
  sources jsonb := (SELECT jsonb_object_agg(f.name, jsonb_build_object('place', f.place)) FROM walle.fields(part.relation, part.kind) AS f
                    WHERE f.name IS NOT NULL);
  change jsonb;
BEGIN
  FOR change IN SELECT * FROM jsonb_array_elements(policy.column_changes || walle.new_column_changes(policy)) LOOP
    CONTINUE WHEN (change ->> 'at')::bigint < (part.mark ->> 'at')::bigint;
    SELECT (change -> 'added') || jsonb_object_agg(coalesce(change -> 'renamed' ->> s.key, s.key), s.value) INTO sources
    FROM jsonb_each(sources) AS s WHERE change -> 'renamed' -> s.key IS DISTINCT FROM 'null';
  END LOOP;
  RETURN sources;
END $$;

-- The type under any domains. A domain's constraints must not apply to the NULLs of a packed table.
CREATE OR REPLACE FUNCTION walle.base_type(type regtype) RETURNS regtype
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce((SELECT walle.base_type(t.typbasetype) FROM pg_type t WHERE t.oid = base_type.type AND t.typtype = 'd'), type);
END $$;

-- The SQL that makes a value of `old_type` one of this column. Where ALTER TABLE would refuse a value as too long, so
-- does this: a plain cast would cut it short.
CREATE OR REPLACE FUNCTION walle.cast_sql(value text, old_type regtype, target pg_attribute) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  collation_sql text := (SELECT ' COLLATE ' || target.attcollation::regcollation FROM pg_type t
                         WHERE target.attcollation <> 0 AND t.oid = target.atttypid AND t.typcollation <> target.attcollation);
BEGIN
  IF old_type = target.atttypid AND target.atttypmod < 0 THEN
    RETURN concat(value, collation_sql);
  ELSIF old_type <> target.atttypid AND old_type <> walle.base_type(target.atttypid)
        AND NOT EXISTS (SELECT FROM pg_cast c WHERE c.castsource = old_type AND c.casttarget = walle.base_type(target.atttypid)) THEN
    value := format('(%s)::text', value);
  END IF;
  IF target.atttypmod >= 0 AND target.atttypid = ANY ('{varchar,bpchar,bit,varbit}'::regtype[]) THEN
    value := format('pg_catalog.%I((%s)::%s, %s, false)', (SELECT t.typname FROM pg_type t WHERE t.oid = target.atttypid),
                    value, format_type(target.atttypid, -1), target.atttypmod);
  END IF;
  RETURN format('(%s)::%s%s', value, format_type(target.atttypid, target.atttypmod), collation_sql);
END $$;

-- A column keeps its number in a rename. A restore leaves dropped columns out, and keeps only the order.
CREATE OR REPLACE FUNCTION walle.column_now(known_as name, before name[], now name[], is_same_table boolean) RETURNS name
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN known_as IS NULL THEN NULL
              WHEN is_same_table THEN coalesce(now[array_position(before, known_as)], known_as)
              WHEN known_as <> ALL (live_now) AND cardinality(live_before) = cardinality(live_now)
              THEN coalesce(live_now[array_position(live_before, known_as)], known_as)
              ELSE known_as END
  FROM array_remove(before, NULL) AS live_before, array_remove(now, NULL) AS live_now
$$;

CREATE OR REPLACE FUNCTION walle.name_now(policy walle.policy, known_as name) RETURNS name
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce(walle.new_column_changes(policy) -> 0 -> 'renamed' ->> known_as, known_as);
END $$;
