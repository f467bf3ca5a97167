-- The shortest exact form of a field's values in a group. The values are in the array a<place>, and are n. `judged`
-- finds whether they repeat one value (same) or can be offsets (d), and `kept` gives the field's three columns from
-- that. Most arrays that vary show it by their ends, which spares the copies that a whole comparison needs.
CREATE OR REPLACE FUNCTION walle.forms_sql(field walle.field, is_device boolean, OUT judged text, OUT kept text)
LANGUAGE sql STABLE AS $$
  SELECT replace('record_image_eq(ROW(a#[1]), ROW(a#[n])) '
                 'AND record_image_eq(ROW(a#[2:]), ROW(a#[:n - 1])) AS same#, ' || CASE field.type
                   WHEN 'bigint'::regtype THEN 'walle.integer_offsets(a#)'
                   WHEN 'timestamptz'::regtype THEN 'walle.time_offsets(a#)'
                   WHEN 'float8'::regtype THEN 'walle.scaled_floats(a#)'
                   ELSE 'NULL::integer[]' END || ' AS d#',
                 '#', field.place::text),
         format(replace(CASE WHEN is_device THEN 'a#[1]::%s, CASE WHEN NOT same# THEN a# END, NULL::integer[]'
                             WHEN field.type = 'float8'::regtype
                               THEN 'CASE WHEN same# THEN a#[1] END, CASE WHEN NOT same# AND d# IS NULL THEN a# END, d#'
                             ELSE 'CASE WHEN same# OR d# IS NOT NULL THEN a#[1]::%s END, CASE WHEN NOT same# '
                                  'AND d# IS NULL THEN a# END, d#' END,
                        '#', field.place::text),
                format_type(field.type, -1))
$$;

-- These three give NULL unless every value comes back exactly, and for an array that ends as it begins, which
-- is likely to be constant. Times and floats mostly fail in all values or in none, so a long array's ends are tried
-- first.

-- From the first value.
CREATE OR REPLACE FUNCTION walle.integer_offsets(numbers bigint[]) RETURNS integer[]
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  first bigint := numbers[1];
BEGIN
  IF first = numbers[cardinality(numbers)] OR array_position(numbers, NULL) IS NOT NULL THEN
    RETURN NULL;
  END IF;
  RETURN ARRAY(SELECT (unnest(numbers) - first)::integer);
EXCEPTION WHEN numeric_value_out_of_range THEN
  RETURN NULL;
END $$;

-- Milliseconds from the first value. Within the reach of an integer, a float holds every microsecond.
CREATE OR REPLACE FUNCTION walle.time_offsets(moments timestamptz[]) RETURNS integer[]
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  first timestamptz := moments[1];
  offsets integer[];
BEGIN
  IF first = moments[cardinality(moments)] OR array_position(moments, NULL) IS NOT NULL THEN
    RETURN NULL;
  ELSIF cardinality(moments) > 50 AND walle.time_offsets(ARRAY[first, moments[cardinality(moments)]]) IS NULL THEN
    RETURN NULL;
  END IF;
  offsets := ARRAY(SELECT CASE WHEN microseconds % 1000 = 0 THEN (microseconds / 1000)::integer END
                   FROM (SELECT (date_part('epoch', unnest(moments) - first) * 1e6::float8)::bigint)
                     AS m (microseconds));
  RETURN CASE WHEN array_position(offsets, NULL) IS NULL THEN offsets END;
EXCEPTION WHEN data_exception THEN
  RETURN NULL;
END $$;

-- In units of 1e-7, which is how receivers report degrees.
CREATE OR REPLACE FUNCTION walle.scaled_floats(numbers float8[]) RETURNS integer[]
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  inexact CONSTANT integer := 2147483647; -- more than any scaled number
  scaled integer[];
BEGIN
  IF numbers[1] IS NOT DISTINCT FROM numbers[cardinality(numbers)] THEN
    RETURN NULL;
  ELSIF cardinality(numbers) > 50 AND walle.scaled_floats(ARRAY[numbers[1], numbers[cardinality(numbers)]]) IS NULL THEN
    RETURN NULL;
  END IF;
  scaled := ARRAY(SELECT CASE WHEN abs(number) >= 214 THEN inexact
                              WHEN (number * 1e7::float8)::integer / 1e7::float8 <> number THEN inexact
                              WHEN number = 0 AND atan2(number, -1) < 0 THEN inexact -- negative zero
                              ELSE (number * 1e7::float8)::integer END
                  FROM (SELECT unnest(numbers)) AS n (number));
  RETURN CASE WHEN array_position(scaled, inexact) IS NULL THEN scaled END;
END $$;
