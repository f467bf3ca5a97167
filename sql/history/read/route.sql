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

-- Decides under the query's own snapshot which way each moment goes. The quick way has `has_packed`, and leaves out
-- what the slices have. A stored slice has the caller's `pass`, and a live one its query.
CREATE OR REPLACE FUNCTION public.walle_history_route(
  parent regclass, from_ms bigint, until_ms bigint, device text, columns name[], fit text, callers walle.pass
) RETURNS TABLE (has_packed boolean, left_out int8multirange, slice int8range, pass walle.pass, live_sql text)
LANGUAGE plpgsql STABLE SECURITY DEFINER ROWS 1 SET jit = off SET max_parallel_workers_per_gather = 0 AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  wanted int8range;
  stored int8multirange;
  is_quick boolean := false;
BEGIN
  PERFORM walle.require_history_arguments(policy, from_ms, until_ms, device, columns);
  wanted := int8range(walle.as_bound(policy, from_ms), walle.as_bound(policy, until_ms));
  stored := walle.span_within(policy, wanted);
  PERFORM walle.require_unaltered(parent);
  PERFORM walle.require_pass(parent, callers) WHERE NOT isempty(stored);
  IF walle.has_lost_partition(parent, wanted) THEN
    PERFORM walle.start_again(parent) WHERE callers IS NULL;
    stored := int8multirange(wanted); -- each slice finds out for itself
  ELSIF fit IS NOT NULL AND fit = walle.store_stamp(policy) AND current_setting('array_nulls')::boolean THEN
    is_quick := true;
    left_out := CASE WHEN NOT isempty(stored) THEN nullif(walle.beside_store(policy, stored, device), '{}') END;
    has_packed := NOT stored <@ coalesce(left_out, '{}');
    stored := left_out;
    IF policy.is_wall_clock THEN
      left_out := coalesce(left_out, '{}') + ('{(,)}' - int8multirange(wanted));
    END IF;
    RETURN NEXT;
  END IF;
  IF stored IS NOT NULL THEN
    RETURN QUERY SELECT NULL::boolean, NULL::int8multirange, piece, CASE WHEN is_stored THEN callers END::walle.pass,
      CASE WHEN NOT is_stored THEN (SELECT walle.live_sql(policy, device, columns)) END
      FROM walle.slices(policy, CASE WHEN is_quick THEN range_merge(stored) ELSE wanted END, device IS NULL) AS cut,
           (VALUES (true), (false)) AS kinds (is_stored),
           unnest(CASE WHEN is_stored THEN int8multirange(cut) * stored
                       WHEN NOT is_quick THEN int8multirange(cut) - stored END) AS piece;
  END IF;
END $$;
COMMENT ON FUNCTION public.walle_history_route IS 'Used by walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_history_route TO PUBLIC;

-- A pass proves that whoever called may read every row of a table. Its type checks that with the caller's rights,
-- before a function with the owner's begins, and it lasts for one transaction. Policies are written for rows and not
-- for groups, so a role that is under them gets none.
CREATE OR REPLACE FUNCTION walle.require_pass(parent regclass, pass walle.pass) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF pass::bigint[] IS DISTINCT FROM ARRAY[parent::bigint, public.walle_ms(now())] THEN
    RAISE EXCEPTION 'this range has packed or detached days, which only a role that may read every row of % can see',
      parent
      USING ERRCODE = 'insufficient_privilege', HINT = 'It takes SELECT on it, and BYPASSRLS under row-level security.';
  END IF;
END $$;

-- Where within `stored` the store and the live rows do not simply add up: detached rows, and live ones that may be
-- packed rows sent again.
CREATE OR REPLACE FUNCTION walle.beside_store(policy walle.policy, stored int8multirange, device text)
RETURNS int8multirange
LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
DECLARE
  detached int8multirange := (
    SELECT coalesce(range_agg(piece), '{}') * stored FROM walle.part t, unnest(t.span) AS piece
    WHERE t.table_id = policy.id AND t.span && stored AND NOT walle.is_in_store(t) AND NOT t.is_copy);
  late text := concat_ws(' AND ', walle.within_any_sql(policy.parent, stored - detached),
                         walle.is_device_sql(policy, quote_ident(policy.device_column), device));
BEGIN
  PERFORM walle.begin_work(policy.parent);
  IF row_security_active(policy.parent) THEN
    RETURN stored;
  ELSIF walle.value_as_seen(format('SELECT true FROM %s WHERE %s LIMIT 1', policy.parent, late), false) IS NULL THEN
    RETURN detached;
  END IF;
  RETURN detached + stored * CASE WHEN EXISTS (SELECT FROM walle.unique_keys(policy))
    THEN walle.span_of(policy, format('SELECT * FROM %s WHERE %s', policy.parent, late)) ELSE '{}' END;
END $$;

-- Where in a range the table may have rows that are no longer live.
CREATE OR REPLACE FUNCTION public.walle_history_span(parent regclass, within int8range) RETURNS int8multirange
LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$
BEGIN
  RETURN walle.span_within((SELECT p FROM walle.policy p WHERE p.parent = walle_history_span.parent), within);
END $$;
COMMENT ON FUNCTION public.walle_history_span IS 'Used by walle_points_near.';
GRANT EXECUTE ON FUNCTION public.walle_history_span TO PUBLIC;
