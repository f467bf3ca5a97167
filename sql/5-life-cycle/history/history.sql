-- History is one statement, and so has one snapshot, taken once the parent is locked. The caller reads the live rows
-- with their own rights. The rest comes from a function that lists and reads the other tables under that snapshot.

CREATE OR REPLACE FUNCTION public.walle_history_of(
  shape anyelement, from_ms bigint, until_ms bigint, device anycompatible DEFAULT NULL::text, columns name[] DEFAULT NULL
) RETURNS SETOF anyelement
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  query text := public.walle_history_sql((SELECT t.typrelid FROM pg_type t WHERE t.oid = pg_typeof(shape)), from_ms, until_ms, device::text, columns);
BEGIN
  PERFORM set_config('search_path', 'pg_catalog, ' || nullif(set_config('search_path', NULL, true), ''), true);
  FOR attempt IN 1..10 LOOP
    BEGIN
      RETURN QUERY EXECUTE query;
      RETURN;
    EXCEPTION WHEN undefined_table THEN
      NULL; -- a detached table was packed just now; this fails before the first row
    END;
  END LOOP;
  RAISE EXCEPTION 'a day was packed or dropped while it was being read' USING ERRCODE = 'serialization_failure', HINT = 'Run the transaction again.';
END $$;
COMMENT ON FUNCTION public.walle_history_of IS
  'walle_history for any managed table, which the first argument names by its type: walle_history_of(NULL::events, from_ms, until_ms).';

-- This and the next are public because the callers of walle_history may not look into schema walle.
CREATE OR REPLACE FUNCTION public.walle_history_sql(parent regclass, from_ms bigint, until_ms bigint, device text, columns name[])
RETURNS text
LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$
DECLARE
  policy walle.policy := walle.policy_now(parent);
  names name[] := array_remove(walle.columns_now(parent), NULL);
  stored text := format('SELECT * FROM public.walle_stored_rows(NULL::%s, %L, %L, %L, %L)', parent, from_ms, until_ms, device, columns);
BEGIN
  PERFORM walle.require(coalesce(from_ms <= until_ms, true), 'until_ms', until_ms::text, format('from_ms (%s) or later', from_ms));
  PERFORM walle.require(coalesce(columns <@ names, true), 'columns', quote_literal(columns), format('names of columns of %s', parent));
  IF device IS NOT NULL THEN
    PERFORM walle.require_device(policy, device);
  END IF;
  IF walle.is_distributed(parent) THEN
    -- Citus would call the function on a worker, unless it stands beside a local table.
    stored := format('WITH stored AS MATERIALIZED (%s WHERE EXISTS (TABLE pg_catalog.pg_am)) TABLE stored', stored);
  END IF;
  RETURN stored
    || format(' UNION ALL SELECT %s FROM %s WHERE %s',
      (SELECT string_agg(CASE WHEN name <> ALL (columns) THEN format('(NULL::%s).%I', parent, name) ELSE quote_ident(name) END, ', ')
       FROM unnest(names) AS name), parent,
      concat_ws(' AND ', CASE WHEN from_ms = until_ms THEN 'false' ELSE walle.within_sql(parent, int8range(from_ms, until_ms)) END,
                quote_ident(policy.device_column) || ' = ' || quote_literal(device)));
END $$;
COMMENT ON FUNCTION public.walle_history_sql IS 'The statement that walle_history runs.';

CREATE OR REPLACE FUNCTION public.walle_stored_rows(shape anyelement, from_ms bigint, until_ms bigint, device text, columns name[])
RETURNS SETOF anyelement
LANGUAGE plpgsql STABLE SECURITY DEFINER SET jit = off SET row_security = off
SET timezone = 'UTC' SET intervalstyle = 'postgres' SET lc_monetary = 'C' AS $$
DECLARE
  query text;
BEGIN
  FOREACH query IN ARRAY ARRAY(SELECT walle.stored_rows_queries(walle.table_of(pg_typeof(shape)), int8range(from_ms, until_ms), device, columns)) LOOP
    PERFORM set_config('search_path', current_setting('walle.user_path'), true);
    RETURN QUERY EXECUTE query;
  END LOOP;
END $$;
COMMENT ON FUNCTION public.walle_stored_rows IS 'The detached and packed part of walle_history.';

-- One query for each detached or packed table that has rows in the range.
CREATE OR REPLACE FUNCTION walle.stored_rows_queries(parent regclass, bounds int8range, device text, columns name[]) RETURNS SETOF text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  policy walle.policy := walle.policy_now(parent);
  names name[] := array_remove(walle.columns_now(parent), NULL);
  parts walle.stored[] := ARRAY(
    SELECT s FROM walle.history_tables(policy.parent) AS s
    WHERE coalesce(int8multirange(s.bounds), (s.mark ->> 'span')::int8multirange, '{(,)}') && stored_rows_queries.bounds ORDER BY s.day);
  part walle.stored;
BEGIN
  PERFORM walle.require_same_owner(parent, bounds);
  IF current_setting('transaction_isolation') <> 'read committed' AND EXISTS (
    SELECT FROM pg_inherits i WHERE i.inhparent = parent AND pg_partition_root(i.inhrelid) IS DISTINCT FROM pg_partition_root(parent)) THEN
    RAISE EXCEPTION 'a day of % has left since this transaction began', parent
      USING ERRCODE = 'serialization_failure', HINT = 'Run the transaction again.';
  ELSIF parts <> '{}' THEN
    PERFORM walle.require_sees_every_row(parent), walle.begin_work(parent);
  END IF;
  FOREACH part IN ARRAY parts LOOP
    IF to_regclass(walle.name_beside(part.relation, walle.name_of(part.relation))) IS DISTINCT FROM part.relation THEN
      RAISE undefined_table; -- it is gone since the snapshot, and another table may have its name
    END IF;
    RETURN NEXT walle.stored_rows_sql(policy, part, names, coalesce(columns, names), bounds, device);
  END LOOP;
END $$;

-- Policies are written for rows, not for groups, so a role that is under them gets no packed row. This runs with the
-- owner's rights; the reader is the role that the session has logged in as, or has set.
CREATE OR REPLACE FUNCTION walle.require_sees_every_row(parent regclass) RETURNS void
LANGUAGE plpgsql STABLE AS $$
DECLARE
  reader pg_roles;
BEGIN
  SELECT * INTO reader FROM pg_roles r WHERE r.rolname = coalesce(nullif(current_setting('role'), 'none'), session_user);
  IF NOT walle.parent_allows(parent, reader.oid, 'SELECT') OR NOT (reader.rolsuper OR reader.rolbypassrls)
     AND (SELECT c.relrowsecurity AND c.relforcerowsecurity FROM pg_class c WHERE c.oid = parent) THEN
    RAISE EXCEPTION 'this range has packed or detached days, which only a role that may read every row of % can see', parent
      USING ERRCODE = 'insufficient_privilege', HINT = format('%I needs SELECT on it, and BYPASSRLS under row-level security.', reader.rolname);
  END IF;
END $$;
