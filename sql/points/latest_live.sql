-- The part that walle_latest_point and walle_latest_of share. A live row is a device's newest if no later day has left
-- the table, and then a plain query finds it in a fraction of the time that one over history takes to plan.

-- One step of the search, which reaches back from `until_ms`, or from the latest plausible time. `query` is for the
-- newest row of the device $1 within `live`: the step's time after its last old row, as the table's bounds count it.
-- If the step has old rows, `older` is the plausible time up to their end. It and `step` are in epoch milliseconds.
CREATE OR REPLACE FUNCTION public.walle_latest_search(
  parent regclass, device_column name, until_ms bigint, reach bigint,
  OUT table_id uuid, OUT plausible int8range, OUT step int8range, OUT live int8range, OUT older int8range,
  OUT query text
)
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  key walle.key := walle.key_of(parent);
  last_old bigint;
BEGIN
  policy.device_column := coalesce(device_column, policy.device_column);
  PERFORM walle.require_device(policy, '');
  table_id := policy.id;
  plausible := walle.plausible_so_far(policy);
  until_ms := coalesce(until_ms, upper(plausible));
  step := int8range(until_ms - reach, until_ms) * plausible;
  live := int8range(walle.as_bound(policy, greatest(until_ms - reach, lower(plausible))),
                    walle.as_bound(policy, until_ms));
  last_old := walle.end_of_history(policy.id, live);
  older := CASE WHEN last_old IS NULL THEN 'empty'
                WHEN policy.is_wall_clock THEN int8range(lower(plausible), until_ms)
                ELSE int8range(lower(plausible), last_old) END;
  live := live * int8range(last_old, NULL);
  IF NOT isempty(live) THEN
    query := format(
      'SELECT * FROM %s WHERE %s AND %I >= %s AND %3$I < %5$s AND %6$s ORDER BY %3$I DESC LIMIT 1', parent,
      walle.device_equals_sql(policy, quote_ident(policy.device_column), '$1'), key.column_name,
      walle.key_literal(lower(live), key), walle.key_literal(upper(live), key),
      CASE key.kind WHEN 'uuid' THEN format('public.walle_uuid_time(%I) IS NOT NULL', key.column_name) ELSE 'true' END);
  END IF;
END $$;
COMMENT ON FUNCTION public.walle_latest_search IS 'Used by walle_latest_point and walle_latest_of.';
GRANT EXECUTE ON FUNCTION public.walle_latest_search TO PUBLIC;

-- Where in this range the last row that has left the table may be, or NULL if none has.
CREATE OR REPLACE FUNCTION walle.end_of_history(table_id uuid, within int8range) RETURNS bigint
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT max(least(upper(t.span), upper(within))) FROM walle.part t
          WHERE t.table_id = end_of_history.table_id AND t.span && within AND NOT t.is_copy);
END $$;

-- Did a query on the table that has just ended see all rows of this range? Under read committed its snapshot was taken
-- after its locks, and a day that left before then is on the list by now. An older snapshot shows neither.
CREATE OR REPLACE FUNCTION public.walle_latest_saw_all(parent regclass, table_id uuid, searched int8range)
RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
  IF current_setting('transaction_isolation') LIKE 'read %' THEN
    RETURN walle.end_of_history(table_id, searched) IS NULL;
  END IF;
  PERFORM walle.policy_of(parent);
  RETURN NOT walle.has_changed_columns(parent) AND NOT walle.has_lost_partition(parent, searched);
END $$;
COMMENT ON FUNCTION public.walle_latest_saw_all IS 'Used by walle_latest_point and walle_latest_of.';
GRANT EXECUTE ON FUNCTION public.walle_latest_saw_all TO PUBLIC;

-- It has the caller's rights, and looks back in ever longer steps, because planning over every partition costs far more
-- than the search. It ends with the first step that has old rows. Unless `is_found`, the newest row can be only in
-- `older`. Without a `device_column`, the table's setting names it.
CREATE OR REPLACE FUNCTION public.walle_latest_live(
  shape anyelement, parent regclass, device text, device_column name,
  OUT is_found boolean, OUT newest anyelement, OUT plausible int8range, OUT older int8range
)
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  search record;
  until_ms bigint;
  reach bigint := 49 * 3600000;
  rows_found bigint := 0;
BEGIN
  -- Planning inlines the functions of the user's indexes, which may rely on the session's default path.
  PERFORM set_config('search_path', 'pg_catalog, ' || nullif(set_config('search_path', NULL, true), ''), true);
  LOOP
    search := public.walle_latest_search(parent, device_column, until_ms, reach);
    plausible := coalesce(plausible, search.plausible);
    older := search.older;
    IF search.query IS NOT NULL THEN
      PERFORM 'PRAGMA:disable:other_warnings'; -- plpgsql_check warns that it cannot know a dynamic query's columns
      EXECUTE search.query INTO newest USING device;
      GET DIAGNOSTICS rows_found = ROW_COUNT;
      PERFORM 'PRAGMA:enable:other_warnings';
      IF NOT public.walle_latest_saw_all(parent, search.table_id, search.live) THEN
        rows_found := 0;
        older := plausible;
      END IF;
    END IF;
    until_ms := lower(search.step);
    reach := reach * 20;
    EXIT WHEN rows_found > 0 OR NOT isempty(older) OR until_ms <= lower(plausible) OR until_ms IS NULL;
  END LOOP;
  is_found := rows_found > 0;
END $$;
COMMENT ON FUNCTION public.walle_latest_live IS 'Used by walle_latest_point and walle_latest_of.';
GRANT EXECUTE ON FUNCTION public.walle_latest_live TO PUBLIC;
