-- Reading a packed table, whose layout docs/packing.md describes. A row is a group of one device's rows. Four columns
-- describe the group, and then each column of the rows has three: one value, an array of values, an array of offsets.

CREATE OR REPLACE FUNCTION walle.packing_format() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN 1;

-- The columns of the rows that a table holds. `kind` is 'packed', or anything else for an ordinary table. In a packed one
-- the offsets count the places: DROP TYPE ... CASCADE can take the other two away, and the name is then NULL.
CREATE OR REPLACE FUNCTION walle.fields(relation regclass, kind text) RETURNS SETOF walle.field
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF kind <> 'packed' THEN
    RETURN QUERY
    SELECT (row_number() OVER (ORDER BY a.attnum))::integer, a.attname, type, a.atttypmod, type::text LIKE '%[]', NULL::name, NULL::name
    FROM pg_attribute a, walle.base_type(a.atttypid) AS type
    WHERE a.attrelid = relation AND a.attnum > 0 AND NOT a.attisdropped ORDER BY 1;
    RETURN;
  END IF;
  RETURN QUERY
  SELECT (row_number() OVER (ORDER BY a.attnum))::integer, CASE WHEN a.array_name LIKE '%[]' AND a.name NOT LIKE '%+' AND a.number > 4 THEN a.name END,
         a.type::regtype, a.typmod, a.type::regtype::text LIKE '%[]', a.array_name, a.attname
  FROM (SELECT attnum, attname, lag(attname) OVER w AS array_name, lag(attname, 2) OVER w AS name, lag(attnum, 2) OVER w AS number,
               lag(atttypid, 2) OVER w AS type, lag(atttypmod, 2) OVER w AS typmod
        FROM pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped WINDOW w AS (ORDER BY attnum)) AS a
  WHERE a.attname LIKE '%+' ORDER BY 1;
END $$;

-- The fourth column is named for the places of a geometry and of the x and y that it is left out in favour of.
CREATE OR REPLACE FUNCTION walle.point_places(packed regclass, OUT column_name name, OUT places integer[])
LANGUAGE plpgsql STABLE AS $$
BEGIN
  SELECT a.attname, regexp_match(a.attname, '_(\d+)_(\d+)_(\d+)$')::integer[] INTO column_name, places
  FROM pg_attribute a WHERE a.attrelid = packed AND a.attnum = 4;
END $$;

CREATE OR REPLACE FUNCTION walle.point_sql(x text, y text, srid text) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT concat(postgis, '.st_setsrid(', postgis, '.st_makepoint(', x, ', ', y, '), ', srid, ')')
        FROM pg_extension e, CAST(e.extnamespace AS regnamespace) AS postgis WHERE e.extname = 'postgis');

-- The SQL for a value, from its one value (b), its array element (v) and its offset (d).
CREATE OR REPLACE FUNCTION walle.unpacked_value_sql(field walle.field) RETURNS text
LANGUAGE sql STABLE
RETURN replace(CASE
  WHEN (field).type = 'bigint'::regtype THEN 'coalesce(b# + d#, v#, b#)'
  WHEN (field).type = 'timestamptz'::regtype THEN 'coalesce(b# + d# * interval ''1 ms'', v#, b#)'
  WHEN (field).type = 'float8'::regtype THEN 'coalesce(d# / 1e7::float8, v#, b#)'
  WHEN (field).is_array THEN 'coalesce(v#::%s, b#)'
  ELSE 'coalesce(v#, b#)' END, '#', (field).place::text);

-- A query for the rows of the groups that meet the condition. Its columns are c1, c2 and so on, for these places.
-- Arrays that are not asked for are not read.
CREATE OR REPLACE FUNCTION walle.unpacking_sql(packed regclass, places integer[], condition text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  fields walle.field[] := ARRAY(SELECT f FROM walle.fields(packed, 'packed') AS f);
  point record := walle.point_places(packed);
  field walle.field;
  inputs text[] := ARRAY['generate_series(1, walle_rows)', format('%I AS srid', point.column_name)];
  outputs text[];
  value text;
BEGIN
  IF point.places[1] = ANY (places) THEN
    places := places || point.places;
  END IF;
  FOREACH field IN ARRAY fields LOOP
    CONTINUE WHEN field.place <> ALL (places);
    inputs := inputs || format('%I AS b%s, unnest(%I) AS v%s', field.name, field.place, field.array_name, field.place);
    IF field.type = ANY ('{bigint,timestamptz,float8}'::regtype[]) THEN
      inputs := inputs || format('unnest(%I) AS d%s', field.offsets_name, field.place);
    END IF;
    value := format(walle.unpacked_value_sql(field), CASE WHEN field.is_array THEN format_type(field.type, -1) END);
    IF field.place = point.places[1] THEN
      value := format('CASE WHEN srid IS NULL THEN %s ELSE %s END', value, walle.point_sql(
        walle.unpacked_value_sql(fields[point.places[2]]), walle.unpacked_value_sql(fields[point.places[3]]), 'srid'));
    END IF;
    outputs := outputs || format('%s AS c%s', value, field.place);
  END LOOP;
  RETURN format('SELECT %s FROM (SELECT %s FROM %s WHERE %s) AS elements', array_to_string(outputs, ', '),
                array_to_string(inputs, ', '), walle.name_beside(packed, walle.name_of(packed)), condition);
END $$;

-- The same for an ordinary table.
CREATE OR REPLACE FUNCTION walle.numbering_sql(relation regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT %s, ctid, xmin FROM %s', string_agg(format('%I::%s AS c%s', f.name, format_type(f.type, -1), f.place), ', '),
                walle.name_beside(relation, walle.name_of(relation)))
  FROM walle.fields(relation, 'plain') AS f
$$;

-- A query for the rows of a detached or packed table, with these `columns` of the parent as it is now. Those that are
-- not `wanted` are NULL. `bounds` and `device` may be NULL, for all rows.
CREATE OR REPLACE FUNCTION walle.stored_rows_sql(
  policy walle.policy, part walle.stored, columns name[], wanted name[], bounds int8range, device text
) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  fields walle.field[] := ARRAY(SELECT f FROM walle.fields(part.relation, part.kind) AS f);
  sources jsonb := walle.column_sources(policy, part);
  key record := walle.key_of(policy.parent);
  from_key text := ' >= ' || walle.key_literal(lower(bounds), key.is_time);
  until_key text := ' < ' || walle.key_literal(upper(bounds), key.is_time);
  on_rows text := concat_ws(' AND ', 'true', walle.source_sql(policy, sources, fields, key.column_name) || from_key,
                                             walle.source_sql(policy, sources, fields, key.column_name) || until_key);
  on_groups text := concat_ws(' AND ', 'true', 'walle_last' || from_key, 'walle_first' || until_key);
  places integer[] := ARRAY(SELECT (sources -> name ->> 'place')::integer FROM unnest(wanted || key.column_name || policy.device_column) AS name
                            WHERE sources -> name ? 'place');
BEGIN
  IF part.kind = 'packed' AND (part.mark ->> 'format')::integer > walle.packing_format() THEN
    RAISE EXCEPTION '% is packed in format %, which is newer than this walle', part.relation, part.mark ->> 'format'
      USING ERRCODE = 'WA003', HINT = 'Install the newer version.';
  ELSIF device IS NOT NULL THEN
    on_rows := on_rows || format(' AND %s = %L', walle.source_sql(policy, sources, fields, policy.device_column), device);
    on_groups := concat_ws(' AND ', on_groups, walle.device_groups_sql(policy, part, device));
  END IF;
  RETURN format('SELECT %s FROM (%s) AS stored WHERE %s',
    (SELECT string_agg(format('%s AS %I', walle.source_sql(policy, CASE WHEN c.name = ANY (wanted) THEN sources END, fields, c.name), c.name),
                       ', ' ORDER BY c.place) FROM unnest(columns) WITH ORDINALITY AS c (name, place)),
    CASE part.kind WHEN 'packed' THEN walle.unpacking_sql(part.relation, places, on_groups) ELSE walle.numbering_sql(part.relation) END,
    on_rows);
END $$;

-- The SQL for one column of the parent, in its present type. A NULL is made without the checks of a domain.
CREATE OR REPLACE FUNCTION walle.source_sql(policy walle.policy, sources jsonb, fields walle.field[], column_name name) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  target pg_attribute;
  place integer := (sources -> column_name ->> 'place')::integer;
  added_as regtype := coalesce(to_regtype(sources -> column_name ->> 'type'), 'text'::regtype);
BEGIN
  SELECT * INTO target FROM pg_attribute a WHERE a.attrelid = policy.parent AND a.attname = column_name;
  RETURN CASE WHEN place IS NOT NULL THEN walle.cast_sql('c' || place, fields[place].type, target)
              WHEN sources ? column_name THEN walle.cast_sql(format('%L::%s', sources -> column_name ->> 'value', format_type(added_as, -1)), added_as, target)
              ELSE format('(NULL::%s).%I', policy.parent, column_name) END;
END $$;

-- The condition for one device's groups, or NULL if the table was not grouped by the present device column.
CREATE OR REPLACE FUNCTION walle.device_groups_sql(policy walle.policy, part walle.stored, device text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('%s = %L', walle.cast_sql(quote_ident(f.name), f.type, a), device)
  FROM walle.fields(part.relation, part.kind) AS f, pg_attribute a
  WHERE f.place::text = part.mark ->> 'by' AND part.mark ->> 'by' = walle.column_sources(policy, part) -> policy.device_column ->> 'place'
    AND a.attrelid = policy.parent AND a.attname = policy.device_column
$$;

-- The parent's columns for unpacking or archiving a packed table. One that was added since and cannot be NULL is left
-- to its default. None of the packed table's may be left behind.
CREATE OR REPLACE FUNCTION walle.packed_columns(policy walle.policy, part walle.stored) RETURNS name[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  sources jsonb := walle.column_sources(policy, part);
BEGIN
  IF walle.unknown_columns(policy, part) IS NOT NULL THEN
    RAISE EXCEPTION '% has columns that % lacks: %', part.relation, policy.parent, walle.unknown_columns(policy, part) USING ERRCODE = 'WA003',
      HINT = format('Add each to the table, or give it its present name: ALTER TABLE %s RENAME COLUMN old TO new;', part.relation);
  END IF;
  RETURN ARRAY(SELECT name FROM unnest(walle.stored_columns(policy.parent)) AS name JOIN pg_attribute a ON a.attrelid = policy.parent AND a.attname = name
               WHERE sources ? name OR NOT a.attnotnull ORDER BY a.attnum);
END $$;

-- Columns that the parent lacks although walle saw no drop, as when it was not installed meanwhile.
CREATE OR REPLACE FUNCTION walle.unknown_columns(policy walle.policy, part walle.stored) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(quote_ident(s.key), ', ') FROM jsonb_each(walle.column_sources(policy, part)) AS s
  WHERE s.value ? 'place' AND walle.column_type(policy.parent, s.key::name) IS NULL
$$;

-- Why this table's days cannot be packed, or NULL.
CREATE OR REPLACE FUNCTION walle.obstacle_to_packing(parent regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  publications text := (SELECT string_agg(quote_ident(p.pubname), ', ') FROM pg_publication p WHERE p.puballtables);
  reserved name := (SELECT min(name::text) FROM unnest(walle.columns_now(parent)) AS name WHERE name ~ '^walle_(rows|first|last|srid)|(\+|\[\])$');
BEGIN
  IF publications IS NULL AND to_regclass('pg_publication_namespace') IS NOT NULL THEN
    EXECUTE 'SELECT string_agg(quote_ident(p.pubname), '', '') FROM pg_publication p JOIN pg_publication_namespace n ON n.pnpubid = p.oid
             JOIN pg_class c ON c.relnamespace = n.pnnspid WHERE c.oid = $1' INTO publications USING parent;
  END IF;
  RETURN CASE
    WHEN walle.is_distributed(parent) THEN 'it is distributed by Citus, and every row would have to pass through the coordinator'
    WHEN publications IS NOT NULL THEN format('publication %s would send the packed tables to subscribers that lack them; publish by table', publications)
    WHEN walle.decoding_slots() IS NOT NULL THEN format('slot %s would get every packed row again', walle.decoding_slots())
    WHEN cardinality(array_remove(walle.columns_now(parent), NULL)) > 200 THEN 'it has more than 200 columns'
    WHEN reserved IS NOT NULL THEN format('column %I has a name like those of a packed table''s own; rename it', reserved) END;
END $$;

CREATE OR REPLACE FUNCTION walle.require_packable(parent regclass) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF walle.obstacle_to_packing(parent) IS NOT NULL THEN
    RAISE EXCEPTION 'the days of % cannot be packed: %', parent, walle.obstacle_to_packing(parent)
      USING ERRCODE = 'WA003', HINT = 'Mode detach with walle archive keeps old days as files.';
  END IF;
END $$;
