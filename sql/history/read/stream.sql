-- The streamed way to read history. PL/pgSQL hands over a function's rows only when it has them all, so the rows come
-- from a cursor, a batch at a call.

-- The rows of some sources, with the wanted columns. The key and the device always come.
CREATE OR REPLACE FUNCTION walle.history_sql(policy walle.policy, sources text[], columns name[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT %s FROM (%s) AS history',
                string_agg(CASE WHEN name <> ALL (columns || (walle.key_of(policy.parent)).column_name
                                                  || coalesce(policy.device_column, ''))
                                  AND columns IS NOT NULL
                                  THEN walle.null_sql(walle.attribute(policy.parent, name))
                                ELSE quote_ident(name) END,
                           ', '
                             ORDER BY place),
                array_to_string(sources, ' UNION ALL '))
  FROM unnest(walle.column_list_of(policy.parent)) WITH ORDINALITY AS c (name, place)
$$;

-- Opens a cursor with the caller's rights. Planning inlines the functions of the user's indexes, which may rely on the
-- session's default path.
CREATE OR REPLACE FUNCTION walle.open_cursor(query text) RETURNS refcursor
LANGUAGE plpgsql STABLE SET jit = off SET enable_nestloop = off SET cursor_tuple_fraction = 1 AS $$
DECLARE
  cursor refcursor;
BEGIN
  PERFORM set_config('search_path', 'pg_catalog, ' || nullif(set_config('search_path', NULL, true), ''), true);
  OPEN cursor NO SCROLL FOR EXECUTE query;
  RETURN cursor;
END $$;
GRANT EXECUTE ON FUNCTION walle.open_cursor TO PUBLIC;

CREATE OR REPLACE FUNCTION walle.live_sql(parent regclass, from_ms bigint, until_ms bigint, device text, columns name[])
RETURNS text
LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
BEGIN
  PERFORM walle.require_history_arguments(policy, from_ms, until_ms, device, columns);
  RETURN walle.history_sql(
    policy, ARRAY[walle.table_rows_sql(policy, parent, int8multirange(int8range(from_ms, until_ms)), device)], columns);
END $$;
GRANT EXECUTE ON FUNCTION walle.live_sql TO PUBLIC;

-- A cursor on all rows in the range, or NULL if they are all live. It is opened with the owner's rights, and checks
-- those of whoever fetches from it.
CREATE OR REPLACE FUNCTION walle.open_all(
  policy walle.policy, bounds int8range, device text, columns name[], with_live boolean
) RETURNS refcursor
LANGUAGE plpgsql STABLE SET row_security = off AS $$
DECLARE
  parts walle.stored[] := ARRAY(
    SELECT s FROM walle.parts(policy, bounds) AS s WHERE NOT s.is_copy AND s.span && open_all.bounds);
  tables regclass[] := ARRAY(SELECT s.relation FROM unnest(parts) WITH ORDINALITY AS s GROUP BY 1
                             ORDER BY min(s.format) DESC NULLS LAST, min(s.ordinality));
  cursor refcursor;
BEGIN
  IF walle.has_lost_partition(policy.parent, bounds) THEN
    RAISE serialization_failure;
  ELSIF parts = '{}' THEN
    RETURN NULL;
  END IF;
  PERFORM walle.require_whole(policy, bounds), walle.look_in(NULL);
  cursor := walle.open_cursor(
    format(
      'SELECT * FROM (%s OFFSET 0) AS history WHERE (SELECT walle.require_reader(%L) FROM pg_catalog.pg_am LIMIT 1)',
      walle.history_sql(
        policy,
        walle.sources_sql(
          policy, parts, tables || CASE WHEN with_live THEN walle.live_tables(policy) END, bounds, device),
        columns),
      policy.parent));
  IF walle.has_changed_columns(tables || policy.parent) THEN
    RAISE serialization_failure;
  END IF;
  RETURN cursor;
END $$;

-- Under FORCE ROW LEVEL SECURITY the owner sees every row only by naming the partitions.
CREATE OR REPLACE FUNCTION walle.live_tables(policy walle.policy) RETURNS regclass[]
LANGUAGE sql STABLE
RETURN CASE WHEN row_security_active((policy).parent) THEN ARRAY(SELECT p.relation FROM walle.partitions(policy) AS p)
            ELSE ARRAY[(policy).parent] END;

-- `live` is the caller's own cursor, which serves unless the range has other rows. Each attempt has a new snapshot,
-- unless the transaction keeps one.
CREATE OR REPLACE FUNCTION walle.open_history(
  parent regclass, from_ms bigint, until_ms bigint, device text, columns name[], live refcursor
) RETURNS refcursor
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
  whole refcursor;
BEGIN
  FOR attempt IN 1..10 LOOP
    BEGIN
      whole := walle.open_all(
        walle.policy_of(parent), int8range(from_ms, until_ms), device, columns, with_live => live IS NOT NULL);
      IF whole IS NOT NULL AND live IS NOT NULL THEN
        CLOSE live;
      END IF;
      RETURN coalesce(whole, live);
    EXCEPTION WHEN serialization_failure OR undefined_table OR undefined_column THEN
      NULL; -- a day was packed, dropped or altered just now
    END;
  END LOOP;
  RAISE EXCEPTION 'a day of % in this range has been moved or altered since this transaction began', parent
    USING ERRCODE = 'serialization_failure', HINT = 'Run the transaction again.';
END $$;
GRANT EXECUTE ON FUNCTION walle.open_history TO PUBLIC;

CREATE OR REPLACE FUNCTION walle.is_open(cursor refcursor) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  RETURN EXISTS (SELECT FROM pg_cursors c WHERE c.name = cursor::text);
END $$;
GRANT EXECUTE ON FUNCTION walle.is_open TO PUBLIC;

-- The cursor, again and again until it has been closed. A recursive query makes a row only when it is asked for one.
CREATE OR REPLACE FUNCTION public.walle_history_batches(
  parent regclass, from_ms bigint, until_ms bigint, device text, columns name[], with_live boolean DEFAULT true
) RETURNS SETOF refcursor
LANGUAGE sql STABLE BEGIN ATOMIC
  WITH RECURSIVE batch (cursor) AS (
    SELECT walle.open_history(
      parent, from_ms, until_ms, device, columns,
      CASE WHEN with_live THEN walle.open_cursor(walle.live_sql(parent, from_ms, until_ms, device, columns)) END)
    UNION ALL
    SELECT cursor FROM batch WHERE walle.is_open(cursor))
  SELECT cursor
  FROM batch WHERE cursor IS NOT NULL;
END;
COMMENT ON FUNCTION public.walle_history_batches IS 'Used by walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_history_batches TO PUBLIC;

CREATE OR REPLACE FUNCTION public.walle_history_fetch(shape anyelement, cursor refcursor) RETURNS SETOF anyelement
LANGUAGE plpgsql ROWS 30 SET extra_float_digits = 3 SET jit = off AS $$
BEGIN
  PERFORM set_config('search_path', 'pg_catalog, ' || nullif(set_config('search_path', NULL, true), ''), true);
  RETURN QUERY EXECUTE format('FETCH 1000 FROM %I', cursor);
  IF NOT FOUND THEN
    CLOSE cursor;
  END IF;
END $$;
COMMENT ON FUNCTION public.walle_history_fetch IS 'Used by walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_history_fetch TO PUBLIC;

CREATE OR REPLACE FUNCTION public.walle_history_table(row_type regtype) RETURNS regclass
LANGUAGE sql STABLE
RETURN (SELECT nullif(t.typrelid, 0) FROM pg_type t WHERE t.oid = row_type);
COMMENT ON FUNCTION public.walle_history_table IS 'Used by walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_history_table TO PUBLIC;

-- OFFSET keeps the planner from asking for all batches before it fetches the first.
CREATE OR REPLACE FUNCTION public.walle_history_of(
  shape anyelement, from_ms bigint, until_ms bigint, device anycompatible DEFAULT NULL::text,
  columns name[] DEFAULT NULL
) RETURNS SETOF anyelement
LANGUAGE sql STABLE AS $inlined$
  SELECT r.*
  FROM public.walle_history_batches(
         public.walle_history_table(pg_catalog.pg_typeof($1)), $2, $3, $4::pg_catalog.text, $5) AS batch,
       public.walle_history_fetch($1, batch) AS r OFFSET 0 $inlined$;
COMMENT ON FUNCTION public.walle_history_of
  IS 'walle_history for any managed table, which the first argument names by its type: walle_history_of(NULL::events, '
     'from_ms, until_ms).';
GRANT EXECUTE ON FUNCTION public.walle_history_of TO PUBLIC;

CREATE OR REPLACE FUNCTION public.walle_stored_rows(
  shape anyelement, from_ms bigint, until_ms bigint, device text, columns name[]
) RETURNS SETOF anyelement
LANGUAGE sql STABLE AS $$
  SELECT r.*
  FROM public.walle_history_batches(
         public.walle_history_table(pg_typeof(shape)), from_ms, until_ms, device, columns, false) AS batch,
       public.walle_history_fetch(shape, batch) AS r OFFSET 0
$$;
COMMENT ON FUNCTION public.walle_stored_rows IS 'The detached and packed rows of walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_stored_rows TO PUBLIC;

CREATE OR REPLACE FUNCTION public.walle_history_sql(
  parent regclass, from_ms bigint, until_ms bigint, device text, columns name[]
) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT * FROM public.walle_history_of(NULL::%s, %L, %L, %L::text, %L)', parent, from_ms, until_ms,
                device, columns)
$$;
COMMENT ON FUNCTION public.walle_history_sql IS 'A statement that gives what walle_history does.';
GRANT EXECUTE ON FUNCTION public.walle_history_sql TO PUBLIC;

-- Policies are written for rows, not for groups, so a role that is under them gets no packed row. This runs as whoever
-- reads the rows, so it calls nothing of walle's by name.
CREATE OR REPLACE FUNCTION walle.require_reader(parent regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF NOT has_table_privilege(parent, 'SELECT') OR row_security_active(parent) THEN
    RAISE EXCEPTION 'this range has packed or detached days, which only a role that may read every row of % can see',
      parent
      USING ERRCODE = 'insufficient_privilege',
        HINT = format('%I needs SELECT on it, and BYPASSRLS under row-level security.', current_user);
  END IF;
  RETURN true;
END $$;
GRANT EXECUTE ON FUNCTION walle.require_reader TO PUBLIC;
