-- A table that stands in for another is compared with it. A difference is mended, refused, or expected for a reason.

-- A difference that is expected. `object` and `property` are regular expressions, which must match all of the name.
CREATE TYPE walle.exemption AS (object text, property text, reason text);

-- The regular expression that matches just this text.
CREATE OR REPLACE FUNCTION walle.as_pattern(literal text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN regexp_replace(literal, '\W', '\\\&', 'g');

-- Takes two results of walle.facts_of. For an object that only one of them has, the property is 'existence'.
CREATE OR REPLACE FUNCTION walle.differences(original jsonb, stand_in jsonb, expected walle.exemption[])
RETURNS TABLE (object text, property text, was jsonb, becomes jsonb, description text)
LANGUAGE plpgsql SET jit = off AS $$
BEGIN
  RETURN QUERY
  WITH unequal AS MATERIALIZED (
    SELECT k.key, f.name, f.old_value, f.new_value, coalesce(a, b) ->> 'relname' AS called
    FROM (SELECT jsonb_object_keys(original || stand_in)) AS k (key),
         LATERAL (SELECT original -> k.key, stand_in -> k.key) AS pair (a, b),
         LATERAL (SELECT 'existence', to_jsonb(a IS NOT NULL), to_jsonb(b IS NOT NULL)
                  UNION ALL
                  SELECT p, a -> p, b -> p FROM jsonb_object_keys(a || b) AS p) AS f (name, old_value, new_value)
    WHERE a IS DISTINCT FROM b AND f.old_value IS DISTINCT FROM f.new_value
  ), unexpected AS MATERIALIZED (
    SELECT * FROM unequal u WHERE NOT EXISTS (
      SELECT FROM unnest(expected) AS e
      WHERE u.key ~ format('^(%s)$', e.object) AND u.name ~ format('^(%s)$', e.property)))
  SELECT u.key, u.name, u.old_value, u.new_value,
         walle.describe_difference(concat(u.key, ' (' || u.called || ')'), u.name, u.old_value, u.new_value)
  FROM unexpected u
  WHERE CASE WHEN u.name IN (SELECT c.property FROM walle.catalog_columns() AS c WHERE c.how = 'expression')
             THEN NOT walle.reads_alike(u.name, u.old_value #>> '{}', walle.table_of_facts(original),
                                        u.new_value #>> '{}', walle.table_of_facts(stand_in)::regclass)
             ELSE true END
  ORDER BY u.key COLLATE "C", u.name COLLATE "C";
END $$;

CREATE OR REPLACE FUNCTION walle.table_of_facts(facts jsonb) RETURNS text
LANGUAGE sql STABLE
RETURN format('%s.%I', (facts #>> '{table,relnamespace}')::oid::regnamespace, facts #>> '{table,relname}');

-- An object id means nothing to the reader, so it is given as its object's name.
CREATE OR REPLACE FUNCTION walle.describe_value(property text, value jsonb) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce(to_jsonb(CASE property
    WHEN 'reltablespace' THEN (
      SELECT s.spcname::text FROM pg_tablespace s, pg_database d
      WHERE d.datname = current_database() AND s.oid = coalesce(nullif(id::oid, 0), d.dattablespace))
    WHEN 'relam' THEN (SELECT m.amname::text FROM pg_am m WHERE m.oid = id::oid)
    WHEN 'relowner' THEN pg_get_userbyid(id::oid)::text
    WHEN 'atttypid' THEN id::oid::regtype::text
    WHEN 'attcollation' THEN id::oid::regcollation::text END)::text, value::text, 'unset')
  FROM (SELECT value #>> '{}') AS given (id)
$$;

CREATE OR REPLACE FUNCTION walle.describe_difference(object text, property text, was jsonb, becomes jsonb) RETURNS text
LANGUAGE sql STABLE
RETURN CASE WHEN property <> 'existence'
              THEN format('%s: "%s" is %s, and would be %s', object, property, walle.describe_value(property, was),
                          walle.describe_value(property, becomes))
            WHEN was = 'true' THEN object || ' would be lost'
            ELSE object || ' would be added' END;

-- `refusal` begins the message.
CREATE OR REPLACE FUNCTION walle.require_alike(original jsonb, stand_in jsonb, expected walle.exemption[], refusal text)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  listed text := (SELECT string_agg(d.description, '; ') FROM walle.differences(original, stand_in, expected) AS d);
BEGIN
  IF listed IS NOT NULL THEN
    RAISE EXCEPTION '%: %', refusal, listed USING ERRCODE = 'WA003',
      HINT = 'Take that off the table, and put it back afterwards. The terms are those of PostgreSQL''s catalogs.';
  END IF;
END $$;
