-- Writing a packed table; 2-catalog/packed.sql reads it.

-- Packs the rows of `source` into a new table, reads them back, and compares. Returns that table, and what
-- walle.fingerprint must start with for `source` to be unchanged. It takes no lock that a writer needs.
CREATE OR REPLACE FUNCTION walle.pack_rows(
  policy walle.policy, source walle.stored, OUT packed regclass, OUT row_count bigint, OUT fingerprint text
)
LANGUAGE plpgsql SET row_security = off SET jit = off
SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 SET lc_monetary = 'C' AS $$
DECLARE
  fields walle.field[] := ARRAY(SELECT f FROM walle.fields(source.relation, 'plain') AS f);
  sources jsonb := walle.column_sources(policy, source);
  key integer := (sources -> (walle.key_of(policy.parent)).column_name ->> 'place')::integer;
  device integer := (sources -> policy.device_column ->> 'place')::integer;
  point integer[] := ARRAY(SELECT (sources -> name ->> 'place')::integer FROM unnest(policy.point_columns) AS name);
  before jsonb;
  after jsonb;
  filled integer[];
BEGIN
  IF (fields[point[1]].type::text ~ '(^|\.)geometry$' AND fields[point[2]].type = 'float8'::regtype
      AND fields[point[3]].type = 'float8'::regtype) IS NOT TRUE THEN
    point := NULL;
  END IF;
  before := walle.digest(walle.digest_sql(fields, walle.numbering_sql(source.relation), is_original => true));
  filled := ARRAY(SELECT f.place FROM unnest(fields) AS f WHERE before -> 'counts' ->> (f.place - 1) <> '0' OR f.place IN (key, device) OR f.place = ANY (point));
  packed := walle.create_packed_table(policy, source.day, fields, key, device, point);
  PERFORM walle.insert_groups(packed, walle.packing_sql(source.relation, fields, filled, key, device, point,
    group_size => least(1000, 1 + 16000000 / (before ->> 'widest')::bigint)::integer));
  after := walle.digest(walle.digest_sql(fields, walle.unpacking_sql(packed, ARRAY(SELECT f.place FROM unnest(fields) AS f), 'true'),
                                         is_original => false));
  row_count := (before ->> 'rows')::bigint;
  fingerprint := concat(row_count, '/', before ->> 'versions', '/');
  IF NOT before @> after THEN
    RAISE EXCEPTION 'the packed rows of % differ from the original, so nothing was changed', source.relation
      USING ERRCODE = CASE WHEN starts_with(walle.fingerprint(source.relation, false), fingerprint) THEN 'WA003' ELSE '55P03' END,
            HINT = 'If the day was written to meanwhile, pack it again.';
  END IF;
  PERFORM walle.identify(policy, packed, jsonb_build_object('by', device));
END $$;

-- A query that sums up rows in any order. Their binary form tells negative zero from zero, and one NaN from another.
-- Of the original it also takes the row versions, the widest row, and how many values each column has.
CREATE OR REPLACE FUNCTION walle.digest_sql(fields walle.field[], query text, is_original boolean) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  list record;
  facts text;
BEGIN
  SELECT string_agg(value, ', ' ORDER BY f.place) AS all_values, string_agg(value, ', ') FILTER (WHERE own.typlen < 0) AS long_values,
         string_agg(format('count(c%s)', f.place), ', ' ORDER BY f.place) AS counts
  INTO list FROM unnest(fields) AS f JOIN pg_type own ON own.oid = f.type
  JOIN pg_type t ON t.oid = CASE WHEN f.is_array THEN own.typelem ELSE own.oid END,
  concat('c', f.place, CASE WHEN t.typsend = 0 THEN '::text' END) AS value;
  facts := format('''rows'', count(*), ''digest'', sum(hash_record_extended(ROW(record_send(ROW(%s))), 0))', list.all_values);
  IF is_original THEN
    facts := facts || ', ''versions'', coalesce(sum(hashtidextended(ctid, hashint8extended(xmin::text::bigint, 0))), 0)'
      || format(', ''widest'', max(length(record_send(ROW(%s)))), ''counts'', ARRAY[%s]', list.long_values, list.counts);
  END IF;
  RETURN format('SELECT jsonb_build_object(%s) FROM (%s) AS rows', facts, query);
END $$;

-- These two keep their settings away from the catalog queries, whose plans would be cached with them. A packed table
-- looks too small to the planner for workers, and its rows too few for the workers to sum them up themselves.
CREATE OR REPLACE FUNCTION walle.digest(query text) RETURNS jsonb
LANGUAGE sql SET min_parallel_table_scan_size = '1MB' SET parallel_setup_cost = 0 SET parallel_tuple_cost = 1000 AS $$
  SELECT walle.value_of(query, NULL::jsonb)
$$;

-- A sort reads the day in order, and spills to disk. An index would read it at random, and a hash table could outgrow memory.
CREATE OR REPLACE FUNCTION walle.insert_groups(packed regclass, query text) RETURNS void
LANGUAGE plpgsql SET work_mem = '64MB' SET enable_hashagg = off SET enable_indexscan = off SET default_toast_compression = pglz AS $$
BEGIN
  PERFORM set_config(s.name, 'lz4', true) FROM pg_settings s WHERE s.name = 'default_toast_compression' AND 'lz4' = ANY (s.enumvals);
  PERFORM walle.execute(format('INSERT INTO %s %s', packed, query));
END $$;

CREATE OR REPLACE FUNCTION walle.create_packed_table(
  policy walle.policy, day date, fields walle.field[], key integer, device integer, point integer[]
) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  name text := walle.name_beside(policy.parent,
    walle.free_name(policy.parent, walle.name_of(policy.parent), '_packed_' || walle.day_label(policy, day)));
  tablespace text := 'TABLESPACE ' || quote_ident(coalesce(policy.packed_tablespace,
    (SELECT s.spcname FROM pg_class c JOIN pg_tablespace s ON s.oid = c.reltablespace WHERE c.oid = policy.parent)));
  columns text[] := ARRAY['walle_rows integer NOT NULL', 'walle_first ' || fields[key].type, 'walle_last ' || fields[key].type,
                          format('%I integer', array_to_string('{walle_srid}' || point::text[], '_'))];
  field walle.field;
  stem text;
BEGIN
  FOREACH field IN ARRAY fields LOOP
    stem := CASE WHEN octet_length(field.name) > 61 THEN field.place::text ELSE field.name END;
    columns := columns || format('%I %s', field.name, format_type(field.type, field.typmod))
      || format('%I %s[]', stem || '[]', CASE WHEN field.is_array THEN 'text' ELSE format_type(field.type, -1) END)
      || format('%I integer[]', stem || '+');
  END LOOP;
  PERFORM walle.execute(format('CREATE TABLE %s (%s) %s', name, array_to_string(columns, ', '), tablespace));
  PERFORM walle.execute(format('CREATE INDEX ON %s (%s) %s', name, coalesce(quote_ident(fields[device].name), 'walle_first'), tablespace));
  PERFORM walle.match_parent_access(policy.parent, name::regclass);
  RETURN name::regclass;
END $$;

-- The query that makes the groups, in three levels. The first gathers each column (c) into an array (a). The second finds
-- the arrays that repeat one value (same) or can be offsets (d), and the third keeps the shortest form. Only the
-- `filled` places have any value but NULL.
CREATE OR REPLACE FUNCTION walle.packing_sql(
  source regclass, fields walle.field[], filled integer[], key integer, device integer, point integer[], group_size integer
) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  -- ALTER TYPE would outdate the text of an array of a user's enum or composite type. So a group has only one such value.
  alike text := concat_ws(', ', coalesce('c' || device, 'NULL::integer'), (
    SELECT string_agg(format('c%s::text COLLATE "C"', f.place), ', ') FROM unnest(fields) AS f JOIN pg_type a ON a.oid = f.type
    JOIN pg_type t ON t.oid = a.typelem WHERE f.is_array AND t.typtype <> 'b' AND t.typnamespace <> 'pg_catalog'::regnamespace));
  gathered text[] := ARRAY['count(*) AS n', format('min(c%s) AS first, max(c%s) AS last', key, key), walle.common_srid_sql(point) || ' AS srid'];
  judged text[] := ARRAY['*'];
  kept text[] := ARRAY['n, first, last, srid'];
  field walle.field;
BEGIN
  FOREACH field IN ARRAY fields LOOP
    IF field.place <> ALL (filled) THEN
      kept := kept || 'NULL, NULL, NULL'::text;
      CONTINUE;
    END IF;
    gathered := gathered || replace(CASE WHEN field.is_array THEN 'array_agg(c#::text) AS a#' ELSE 'array_agg(c#) AS a#' END, '#', field.place::text);
    judged := judged || replace('record_image_eq(ROW(a#[2:]), ROW(a#[:n - 1])) AS same#, ' || CASE field.type
      WHEN 'bigint'::regtype THEN 'walle.integer_offsets(a#)' WHEN 'timestamptz'::regtype THEN 'walle.time_offsets(a#)'
      WHEN 'float8'::regtype THEN 'walle.scaled_floats(a#)' ELSE 'NULL::integer[]' END || ' AS d#', '#', field.place::text);
    kept := kept || format(replace(CASE
      WHEN field.place = point[1] THEN 'CASE WHEN same# AND srid IS NULL THEN a#[1] END, CASE WHEN NOT same# AND srid IS NULL THEN a# END, d#'
      WHEN field.place = device THEN 'a#[1]::%s, CASE WHEN NOT same# THEN a# END, NULL'
      WHEN field.type = 'float8'::regtype THEN 'CASE WHEN same# THEN a#[1] END, CASE WHEN NOT same# AND d# IS NULL THEN a# END, d#'
      ELSE 'CASE WHEN same# OR d# IS NOT NULL THEN a#[1]::%s END, CASE WHEN NOT same# AND d# IS NULL THEN a# END, d#' END,
      '#', field.place::text), format_type(field.type, -1));
  END LOOP;
  RETURN format('SELECT %s FROM (SELECT %s FROM (SELECT %s FROM (', array_to_string(kept, ', '), array_to_string(judged, ', '), array_to_string(gathered, ', '))
    || format('SELECT *, (row_number() OVER (PARTITION BY %s ORDER BY c%s) - 1) / %s AS slice FROM (%s) AS source',
              alike, key, group_size, walle.numbering_sql(source))
    || format(') AS sliced GROUP BY %s, slice) AS gathered OFFSET 0) AS judged', alike);
END $$;

-- An aggregate: the group's SRID if every geometry in it is exactly the point of its x and y, and otherwise NULL.
CREATE OR REPLACE FUNCTION walle.common_srid_sql(point integer[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce((
    SELECT format('CASE WHEN bool_and(record_image_eq(ROW(c%s), ROW(%s))) AND count(c%s) = count(*) AND min(%s) = max(%s) THEN min(%s) END',
                  point[1], walle.point_sql('c' || point[2], 'c' || point[3], srid), point[1], srid, srid, srid)
    FROM pg_extension e, format('%s.st_srid(c%s)', e.extnamespace::regnamespace, point[1]) AS srid
    WHERE e.extname = 'postgis' AND point IS NOT NULL), 'NULL::integer')
$$;

-- These three give NULL unless every value comes back exactly, and for an array that ends as it begins, which
-- is likely to be constant.

-- From the first value.
CREATE OR REPLACE FUNCTION walle.integer_offsets(numbers bigint[]) RETURNS integer[]
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  IF numbers[1] = numbers[cardinality(numbers)] OR array_position(numbers, NULL) IS NOT NULL THEN
    RETURN NULL;
  END IF;
  RETURN ARRAY(SELECT (unnest(numbers) - numbers[1])::integer);
EXCEPTION WHEN numeric_value_out_of_range THEN
  RETURN NULL;
END $$;

-- Milliseconds from the first value.
CREATE OR REPLACE FUNCTION walle.time_offsets(moments timestamptz[]) RETURNS integer[]
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  first timestamptz := moments[1];
  offsets integer[];
BEGIN
  IF first = moments[cardinality(moments)] OR array_position(moments, NULL) IS NOT NULL THEN
    RETURN NULL;
  END IF;
  offsets := ARRAY(SELECT (date_part('epoch', unnest(moments) - first) * 1000)::integer);
  RETURN CASE WHEN ARRAY(SELECT first + unnest(offsets) * interval '1 ms') = moments THEN offsets END;
EXCEPTION WHEN data_exception THEN
  RETURN NULL;
END $$;

-- In units of 1e-7, which is how receivers report degrees.
CREATE OR REPLACE FUNCTION walle.scaled_floats(numbers float8[]) RETURNS integer[]
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  scaled integer[];
BEGIN
  IF numbers[1] IS NOT DISTINCT FROM numbers[cardinality(numbers)] THEN
    RETURN NULL;
  END IF;
  scaled := ARRAY(SELECT CASE WHEN abs(number) < 214 THEN (number * 1e7::float8)::integer END FROM (SELECT unnest(numbers)) AS n (number));
  RETURN CASE WHEN record_image_eq(ROW(ARRAY(SELECT unnest(scaled) / 1e7::float8)), ROW(numbers)) THEN scaled END;
END $$;
