-- Packing rows into groups, in a work table; history/catalog/layout.sql has the layout.

-- Packs the rows of a query that has the parent's columns, and sums them up for walle.require_read_back. It takes no
-- lock that a writer or a reader needs.
CREATE OR REPLACE FUNCTION walle.pack_rows(
  policy walle.policy, query text, OUT packed regclass, OUT row_count bigint, OUT reach int8range,
  OUT digest numeric, OUT constants jsonb
)
LANGUAGE plpgsql SET row_security = off SET jit = off
SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
DECLARE
  fields walle.field[] := ARRAY(SELECT f FROM walle.fields(policy.parent) AS f);
  names name[] := walle.column_list_of(policy.parent);
  key integer := array_position(names, (walle.key_of(policy.parent)).column_name);
  device integer := array_position(names, policy.device_column);
  point integer[] := CASE WHEN walle.store_takes_points(policy) THEN walle.point_fields(policy, policy.parent) END;
  numbered text := walle.numbered_sql(policy.parent, query);
  guesses jsonb := walle.guess_constants(policy.parent, fields, numbered, ARRAY[key, device] || point);
  -- Most wrong guesses show within a few rows, and need not be tried on all the others.
  sample record := walle.survey_rows(fields, numbered || ' LIMIT 1000', key, guesses);
  survey record := walle.survey_rows(fields, numbered, key, sample.constants);
  name text := walle.scratch_name();
BEGIN
  row_count := survey.row_count;
  reach := survey.reach;
  constants := survey.constants;
  digest := (walle.digest(walle.digest_sql(walle.varying_fields(fields, constants), numbered)) ->> 'digest')::numeric;
  PERFORM walle.execute(format('CREATE UNLOGGED TABLE %s (%s)', name, walle.packed_columns_sql(policy, point)));
  packed := name::regclass;
  PERFORM walle.insert_groups(packed, walle.packing_sql(policy.parent, numbered, fields, constants, key, device, point,
    has_wide_rows => survey.widest > 16000,
    by_day => (upper(reach) - lower(reach) <= walle.group_reach_ms()) IS NOT TRUE));
END $$;

-- A query's rows with their columns named by place, and their key in milliseconds.
CREATE OR REPLACE FUNCTION walle.numbered_sql(parent regclass, query text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT %s, %s AS ms FROM (%s) AS source',
                string_agg(format('%I::%s AS c%s', f.name, format_type(f.type, -1), f.place), ', '),
                walle.key_ms_sql(walle.key_of(parent)), query)
  FROM walle.fields(parent) AS f
$$;

-- A sort reads the day in order, and spills to disk. An index would read it at random, and a hash table could outgrow
-- memory. The settings stay away from the catalog queries, whose plans would be cached with them.
CREATE OR REPLACE FUNCTION walle.insert_groups(packed regclass, query text) RETURNS void
LANGUAGE plpgsql SET work_mem = '64MB' SET enable_hashagg = off SET enable_indexscan = off
  SET default_toast_compression = pglz AS $$
BEGIN
  PERFORM set_config(s.name, 'lz4', true) FROM pg_settings s
  WHERE s.name = 'default_toast_compression' AND 'lz4' = ANY (s.enumvals);
  PERFORM walle.execute(format('INSERT INTO %s %s', packed, query));
END $$;

-- The places of the geometry, the x and the y that the table's definition names, if their types allow it.
CREATE OR REPLACE FUNCTION walle.point_fields(policy walle.policy, relation regclass) RETURNS integer[]
LANGUAGE sql STABLE AS $$
  SELECT array_agg(f.place ORDER BY c.n) FROM unnest(policy.point_columns) WITH ORDINALITY AS c (name, n)
  JOIN walle.fields(relation) AS f ON f.name = c.name
  WHERE CASE c.n WHEN 1 THEN f.type::text ~ '(^|\.)geometry$' ELSE f.type = 'float8'::regtype END HAVING count(*) = 3
$$;

CREATE OR REPLACE FUNCTION walle.store_takes_points(policy walle.policy) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT store IS NULL OR (walle.point_places(store)).places = walle.point_fields(policy, store)
  FROM walle.store_of(policy) AS store
$$;

CREATE OR REPLACE FUNCTION walle.srid_column_name(point integer[]) RETURNS text
LANGUAGE sql STABLE
RETURN array_to_string('{walle_srid}' || point::text[], '_');

CREATE OR REPLACE FUNCTION walle.packed_columns_sql(policy walle.policy, point integer[], further text DEFAULT NULL)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(
    ', ',
    format('walle_rows integer NOT NULL, walle_first %s, walle_last %1$s, %I integer',
           (walle.group_key(policy.parent)).type, walle.srid_column_name(point)),
    further,
    string_agg(
      array_to_string(walle.field_definitions(f.name, f.place, format_type(f.type, f.typmod), true,
                                              walle.collate_sql(walle.attribute(policy.parent, f.name))), ', '),
      ', ' ORDER BY f.place))
  FROM walle.fields(policy.parent) AS f
$$;

-- The query that makes the groups, in three levels: it gathers each column (c) into an array (a), judges the arrays,
-- and keeps their shortest forms. The `constants` need none of that. A group without a key sorts first.
-- A group ends after 1,000 rows, or about 16 MB.
CREATE OR REPLACE FUNCTION walle.packing_sql(
  parent regclass, numbered text, fields walle.field[], constants jsonb, key integer, device integer, point integer[],
  has_wide_rows boolean, by_day boolean
) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  -- A group has one device, spelled one way. ALTER TYPE would outdate the text of an array of a user's type, and
  -- lc_monetary that of money, so it also has only one such value.
  alike text := concat_ws(
    ', ', coalesce('c' || device, 'NULL::integer'), CASE WHEN by_day THEN 'walle_day' END,
    (SELECT string_agg(format('c%s::text COLLATE "C"', f.place), ', ')
     FROM unnest(fields) AS f JOIN pg_type a ON a.oid = f.type LEFT JOIN pg_type t ON t.oid = a.typelem
     WHERE f.is_array
       AND (t.typtype <> 'b' AND t.typnamespace <> 'pg_catalog'::regnamespace OR t.oid = 'money'::regtype)
       OR f.place = device AND f.type <> ALL ('{int2,int4,int8,uuid}'::regtype[])));
  table_key walle.key := walle.key_of(parent);
  edge text := CASE (walle.group_key(parent)).kind WHEN 'timestamptz' THEN '%s'
                                                   ELSE walle.any_key_ms_sql(table_key, '%1$s') END;
  gathered text[] := ARRAY['count(*) AS n',
                           format('coalesce(%s, %s) AS first, %s AS last',
                                  format(edge, walle.extreme_key_sql(table_key, 'min', 'c' || key)),
                                  walle.key_literal(-9223372036854775807 - 1, walle.group_key(parent)),
                                  format(edge, walle.extreme_key_sql(table_key, 'max', 'c' || key)))];
  judged text[] := ARRAY['*', walle.common_srid_sql(point) || ' AS srid'];
  kept text[] := ARRAY['n, first, last, srid'];
  field walle.field;
  forms record;
BEGIN
  FOREACH field IN ARRAY fields LOOP
    IF constants ? field.place::text THEN
      kept := kept || format('%s, NULL, NULL', walle.constant_sql(field, constants));
      CONTINUE;
    END IF;
    forms := walle.forms_sql(field, field.place = device);
    gathered := gathered
      || format('array_agg(c%s%s) AS a%1$s', field.place, CASE WHEN field.is_array THEN '::text' END);
    judged := judged || forms.judged;
    kept := kept || CASE WHEN field.place = point[1]
                           THEN replace('CASE WHEN same# AND srid IS NULL THEN a#[1] END, CASE WHEN NOT same# '
                                        'AND srid IS NULL THEN a# END, d#',
                                        '#', field.place::text)
                         ELSE forms.kept END;
  END LOOP;
  RETURN format('SELECT %s FROM (SELECT %s FROM (SELECT %s FROM (',
                array_to_string(kept, ', '), array_to_string(judged, ', '), array_to_string(gathered, ', '))
    || format('SELECT *, (row_number() OVER w - 1) / 1000 + %s AS slice ',
              CASE WHEN has_wide_rows THEN format('sum(%s) OVER w / 16000000', walle.row_size_sql(fields)) ELSE '0' END)
    || format('FROM (SELECT *, floor(ms / 86400000.0) AS walle_day FROM (%s) AS numbered) AS source', numbered)
    || format(' WINDOW w AS (PARTITION BY %s ORDER BY c%s ROWS UNBOUNDED PRECEDING)', alike, key)
    || format(') AS sliced GROUP BY %s, slice) AS gathered OFFSET 0) AS judged', alike);
END $$;

-- From a group's arrays: its SRID if every geometry in it is exactly the point of its x and y, and otherwise NULL.
CREATE OR REPLACE FUNCTION walle.common_srid_sql(point integer[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce(
    (SELECT format('(SELECT srid FROM %s.st_srid(a%s[1]) AS srid WHERE array_position(a%2$s, NULL) IS NULL '
                   'AND record_image_eq(ROW(a%2$s), ROW(ARRAY(SELECT %s))))',
                   e.extnamespace::regnamespace, point[1],
                   walle.point_sql(format('unnest(a%s)', point[2]), format('unnest(a%s)', point[3]), 'srid'))
     FROM pg_extension e WHERE e.extname = 'postgis' AND point IS NOT NULL),
    'NULL::integer')
$$;
