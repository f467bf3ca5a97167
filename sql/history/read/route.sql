-- History is read in one of two ways, each under a single snapshot.
--   direct    The installed table and its store, through generated SQL that the planner inlines (reader.sql).
--   streamed  Everything else: other tables, detached days, late rows that may be repeats, and the time between an
--             ALTER TABLE and the next run. A cursor is opened on a query that is written for the occasion
--             (stream.sql).
-- Functions that such SQL calls by name are public, because its callers may not look into schema walle.

CREATE OR REPLACE FUNCTION walle.require_history_arguments(
  policy walle.policy, from_ms bigint, until_ms bigint, device text, columns name[]
) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
  PERFORM walle.require(
    coalesce(from_ms <= until_ms, true), 'until_ms', until_ms::text, format('from_ms (%s) or later', from_ms));
  IF columns IS NOT NULL THEN
    PERFORM walle.require(columns <@ walle.column_list_of(policy.parent), 'columns', quote_literal(columns),
                          format('names of columns of %s', policy.parent));
  END IF;
  IF device IS NOT NULL THEN
    PERFORM walle.require_device(policy, device);
  END IF;
END $$;

-- 'current' if the direct reader fits the table's columns, 'retyped' if one has another type, and otherwise 'stale'.
-- The locks keep that so for the rest of the transaction.
CREATE OR REPLACE FUNCTION walle.reader_state() RETURNS text
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
  policy walle.policy := (SELECT p FROM walle.policy p WHERE p.is_installed);
  known walle.reader;
BEGIN
  IF has_table_privilege(policy.parent, 'SELECT') IS NOT TRUE OR walle.is_distributed(policy.parent) THEN
    RETURN 'retyped';
  END IF;
  EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', policy.parent);
  SELECT r.types, r.table_stamp INTO known.types, known.table_stamp FROM walle.reader r WHERE r.table_id = policy.id;
  IF known.table_stamp = walle.table_stamp(policy.parent) AND to_regproc('public.walle_history_groups') IS NOT NULL THEN
    RETURN 'current';
  END IF;
  RETURN CASE WHEN known.types IS NULL
                OR EXISTS (SELECT FROM unnest(known.types, walle.types_of(policy.parent)) AS t (old, new)
                           WHERE t.old <> t.new AND t.new <> 0)
                THEN 'retyped'
              ELSE 'stale' END;
END $$;

-- It is not immutable, but is called so that the planner asks it, and never parses a reader that does not fit.
CREATE OR REPLACE FUNCTION public.walle_history_state() RETURNS text
LANGUAGE plpgsql IMMUTABLE SECURITY DEFINER AS $$
BEGIN
  RETURN walle.reader_state();
END $$;
COMMENT ON FUNCTION public.walle_history_state IS 'Used by walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_history_state TO PUBLIC;

-- The default of walle_history's `parent`. PostgreSQL checks the types that a prepared statement expects only against a
-- function that it has not inlined, and it inlines none with a volatile argument.
CREATE OR REPLACE FUNCTION walle.history_parent() RETURNS regclass
LANGUAGE sql VOLATILE
RETURN CASE WHEN public.walle_history_state() = 'retyped' AND random() < 0 THEN NULL ELSE walle.installed_table() END;
GRANT EXECUTE ON FUNCTION walle.history_parent TO PUBLIC;

-- Decides, under the query's own snapshot, whether the direct reader gives the whole answer.
CREATE OR REPLACE FUNCTION public.walle_history_route(
  from_ms bigint, until_ms bigint, imei bigint, columns name[], parent regclass, is_current boolean,
  may_read_all boolean, OUT is_direct boolean, OUT has_packed boolean
)
LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  wanted int8range;
  packed int8multirange;
BEGIN
  PERFORM walle.require_history_arguments(policy, from_ms, until_ms, imei::text, columns);
  wanted := int8range(from_ms, until_ms);
  packed := walle.span_within(policy, wanted);
  is_direct := is_current AND policy.is_installed AND (imei IS NULL OR walle.has_numeric_device(policy))
    AND NOT walle.has_lost_partition(parent, wanted) AND NOT walle.has_changed_columns(ARRAY[parent]);
  IF is_direct AND NOT isempty(packed) THEN
    is_direct := may_read_all
      AND NOT EXISTS (SELECT FROM walle.part t
                      WHERE t.table_id = policy.id AND t.span && wanted AND t.format IS DISTINCT FROM 2
                        AND NOT t.is_copy)
      AND (SELECT r.store_stamp FROM walle.reader r
           WHERE r.table_id = policy.id) IS NOT DISTINCT FROM walle.store_stamp(policy)
      AND NOT row_security_active(parent) AND NOT walle.has_changed_columns(ARRAY[walle.store_of(policy)]);
    IF is_direct THEN
      is_direct := NOT walle.has_rows(
        parent,
        concat_ws(' AND ', walle.within_any_sql(parent, packed), quote_ident(policy.device_column) || ' = ' || imei));
    END IF;
  END IF;
  has_packed := is_direct AND NOT isempty(packed);
END $$;
COMMENT ON FUNCTION public.walle_history_route IS 'Used by walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_history_route TO PUBLIC;

-- Where in a range the table may have rows that are no longer live.
CREATE OR REPLACE FUNCTION public.walle_history_span(parent regclass, within int8range) RETURNS int8multirange
LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$
BEGIN
  RETURN walle.span_within((SELECT p FROM walle.policy p WHERE p.parent = walle_history_span.parent), within);
END $$;
COMMENT ON FUNCTION public.walle_history_span IS 'Used by walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_history_span TO PUBLIC;
