-- Runs the queries of summaries over a copy of each day. The copy is made and used in a subtransaction that is rolled
-- back, so it leaves no lock behind, however many days there are. Only the results come out of it, as text.

-- A day to compute for the summary of this name. `stamp` is for a day that is about to go.
CREATE TYPE walle.summary_day AS (name text, day date, accepts_fewer boolean, stamp text);

-- A result has an array literal for each of its columns, unless the query has failed with an error's `code`.
CREATE TYPE walle.computed AS (
  wanted walle.summary_day, source_rows bigint, result text[], code text, message text
);

CREATE OR REPLACE FUNCTION walle.create_copy(definitions text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  copy text := walle.scratch_name();
BEGIN
  PERFORM walle.execute(format('CREATE UNLOGGED TABLE %s (%s)', copy, definitions));
  RETURN copy;
END $$;

-- The trial of a new query: returns a work table with its result for some rows of a day.
CREATE OR REPLACE FUNCTION walle.run_on_sample(policy walle.policy, summary walle.summary, day date) RETURNS regclass
LANGUAGE plpgsql SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
  definitions text := walle.column_definitions_sql(policy.parent);
  copy text := walle.create_copy(definitions);
  query text := walle.day_query_sql(summary, 'TABLE ' || copy);
  result regclass;
BEGIN
  PERFORM walle.copy_day(policy, day, copy, definitions, most => 1000);
  PERFORM set_config('timezone', policy.time_zone, true);
  PERFORM walle.require_one_query(query, summary.path);
  result := walle.stage(query, summary.path);
  PERFORM walle.execute('DROP TABLE ' || copy);
  RETURN result;
END $$;

-- Fits the summary's table to what its query gives for rows with these `definitions`, and returns the query's columns.
-- It runs nothing, and keeps no lock unless the table had to change.
CREATE OR REPLACE FUNCTION walle.fit_to_query(summary walle.summary, definitions text, OUT columns name[])
LANGUAGE plpgsql AS $$
DECLARE
  no_rows text := format('SELECT * FROM jsonb_to_recordset(''[]'') AS rows (%s)', definitions);
  result text := walle.scratch_name();
  target regclass;
  shape text;
BEGIN
  -- An unlogged table would save nothing, as it gets no rows, and would wait for each of its files to reach the disk.
  PERFORM walle.execute(format('CREATE TABLE %s AS %s WITH NO DATA', result, walle.day_query_sql(summary, no_rows)),
                        path => summary.path);
  columns := walle.column_list_of(result::regclass);
  target := walle.summary_table(summary);
  shape := walle.shape_of(target);
  PERFORM walle.fit_columns(target, result::regclass);
  IF walle.shape_of(target) = shape THEN
    RAISE SQLSTATE 'WA099';
  END IF;
  PERFORM walle.execute(format('DROP TABLE %s', result));
EXCEPTION WHEN SQLSTATE 'WA099' THEN
  RETURN;
END $$;

-- The one place where a stored query runs. Each value is written by its type's own output function, with the settings
-- under which it reads back the same.
CREATE OR REPLACE FUNCTION walle.run_query(policy walle.policy, summary walle.summary, copy text, columns name[])
RETURNS text[]
LANGUAGE plpgsql
SET timezone = 'UTC' SET datestyle = 'ISO' SET extra_float_digits = 3 SET row_security = off SET jit = off AS $$
DECLARE
  query text := format(
    'SELECT ARRAY[%s] FROM (%s) AS result',
    (SELECT string_agg(format('array_agg(CASE num_nulls(%I) WHEN 0 THEN concat(%1$I) END)::text', name), ', '
                       ORDER BY place)
     FROM unnest(columns) WITH ORDINALITY AS c (name, place)),
    walle.day_query_sql(summary, 'TABLE ' || copy));
  result text[];
BEGIN
  PERFORM set_config('timezone', policy.time_zone, true), set_config('search_path', summary.path, true);
  EXECUTE query INTO result;
  RETURN result;
END $$;

-- The query that gives such a result back, in the types of the summary's table.
CREATE OR REPLACE FUNCTION walle.result_sql(summary walle.summary, columns name[], result text[]) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  target regclass := walle.summary_table(summary);
BEGIN
  RETURN (
    SELECT format('SELECT %s FROM unnest(%s) AS result (%s)',
                  string_agg(format('%I::%s', c.name, format_type(a.atttypid, a.atttypmod)), ', ' ORDER BY c.place),
                  string_agg(format('%L::text[]', c.literal), ', ' ORDER BY c.place), walle.column_list(columns))
    FROM unnest(columns, result) WITH ORDINALITY AS c (name, literal, place)
    JOIN pg_attribute a ON (a.attrelid, a.attname) = (target, c.name));
END $$;

-- Computes all that is wanted of one day from its copy. `columns` has those of each summary, by its name.
CREATE OR REPLACE FUNCTION walle.compute_from_copy(
  policy walle.policy, of_day walle.summary_day[], copy text, source_rows bigint, columns jsonb
) RETURNS SETOF walle.computed
LANGUAGE plpgsql AS $$
DECLARE
  wanted walle.summary_day;
  summary walle.summary;
  result text[];
BEGIN
  FOREACH wanted IN ARRAY of_day LOOP
    SELECT * INTO summary FROM walle.summary s WHERE (s.table_id, s.name) = (policy.id, wanted.name);
    result := NULL;
    BEGIN
      -- Figures that stay whatever the result is need only the count.
      IF wanted.accepts_fewer OR NOT walle.is_final(summary, wanted.day)
           AND source_rows >= coalesce((walle.saved_count(summary, wanted.day)).source_rows, 0) THEN
        result := walle.run_query(policy, summary, copy,
                                  ARRAY(SELECT jsonb_array_elements_text(columns -> wanted.name))::name[]);
      END IF;
      RAISE SQLSTATE 'WA099'; -- releases whatever the query has joined
    EXCEPTION
      WHEN SQLSTATE 'WA099' THEN
        RETURN NEXT ROW(wanted, source_rows, result, NULL::text, NULL::text);
      WHEN OTHERS THEN
        RETURN NEXT ROW(wanted, source_rows, result, SQLSTATE, SQLERRM);
    END;
  END LOOP;
END $$;

-- Computes days in the order given: one, and then as many as there is time for `until`. It stops when it has to give
-- way, and raises that if it has no result yet. `places` is from walle.map_pages, for days of the table `home`.
CREATE OR REPLACE FUNCTION walle.compute_days(
  policy walle.policy, wanted walle.summary_day[], definitions text, columns jsonb, home regclass, places jsonb,
  until timestamptz
) RETURNS SETOF walle.computed
LANGUAGE plpgsql AS $$
DECLARE
  copy text;
  of_day walle.summary_day[];
  source_rows bigint;
  has_result boolean := false;
BEGIN
  copy := walle.create_copy(definitions);
  FOR of_day IN SELECT array_agg(one ORDER BY n)
                FROM (SELECT unnest(wanted), generate_subscripts(wanted, 1)) AS listed (one, n)
                GROUP BY (one).day ORDER BY min(n) LOOP
    IF has_result THEN
      EXIT WHEN clock_timestamp() > until OR walle.column_definitions_sql(policy.parent) <> definitions;
      PERFORM walle.execute('TRUNCATE ' || copy);
    END IF;
    BEGIN
      source_rows := walle.copy_day(policy, of_day[1].day, copy, definitions, home, places -> walle.iso(of_day[1].day));
      RETURN QUERY SELECT * FROM walle.compute_from_copy(policy, of_day, copy, source_rows, columns);
    EXCEPTION WHEN OTHERS THEN
      IF SQLSTATE IN ('55P03', '40P01', '40001') OR walle.column_definitions_sql(policy.parent) <> definitions THEN
        EXIT WHEN has_result;
        RAISE EXCEPTION '%', SQLERRM USING ERRCODE = 'lock_not_available';
      END IF;
      RETURN QUERY SELECT w, NULL::bigint, NULL::text[], SQLSTATE, SQLERRM FROM unnest(of_day) AS w;
    END;
    has_result := true;
  END LOOP;
  RAISE SQLSTATE 'WA099';
EXCEPTION WHEN SQLSTATE 'WA099' THEN
  RETURN;
END $$;
