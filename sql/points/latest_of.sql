-- A device's newest row in a table that has not the columns of points.

-- History is searched in the same steps as the live rows. It refuses a role that may not read every row as soon as a
-- step has older days, so such a role gets a live row only from a step that has none.
CREATE OR REPLACE FUNCTION public.walle_latest_of(shape anyelement, device anycompatible) RETURNS SETOF anyelement
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  parent regclass := pg_typeof(shape)::text::regclass;
  is_reader boolean := has_table_privilege(parent, 'SELECT') AND NOT row_security_active(parent);
  live record;
  rest int8range;
  step int8range;
  newest text;
  reach bigint := 49 * 3600000;
BEGIN
  IF device IS NULL THEN
    PERFORM public.walle_plausible_range(parent); -- which refuses a table that is not managed
    RETURN;
  END IF;
  live := public.walle_latest_live(shape, parent, device::text, NULL);
  IF live.is_found AND (is_reader OR isempty(live.older)) THEN
    RETURN NEXT live.newest;
    RETURN;
  ELSIF isempty(live.older) THEN
    RETURN;
  END IF;
  rest := CASE WHEN is_reader THEN live.older ELSE live.plausible END;
  -- A uuid of another version than 7 has no time, and so is never the newest.
  SELECT format('SELECT * FROM public.walle_history_of($1, $2, $3, $4) AS h %s ORDER BY h.%I DESC LIMIT 1',
                CASE o.opcintype WHEN 'uuid'::regtype
                  THEN format('WHERE public.walle_uuid_time(h.%I) IS NOT NULL', a.attname) END,
                a.attname)
  INTO newest
  FROM pg_partitioned_table t JOIN pg_opclass o ON o.oid = t.partclass[0]
  JOIN pg_attribute a ON a.attrelid = t.partrelid AND a.attnum = t.partattrs[0]
  WHERE t.partrelid = parent;
  -- Planning inlines the functions of the user's indexes, which may rely on the session's default path.
  PERFORM set_config('search_path', 'pg_catalog, ' || nullif(set_config('search_path', NULL, true), ''), true);
  step := int8range(upper(live.plausible) - reach, upper(live.plausible));
  WHILE upper(step) > lower(rest) LOOP
    IF step && rest THEN
      RETURN QUERY EXECUTE newest USING shape, lower(step * rest), upper(step * rest), device::text;
      EXIT WHEN FOUND;
    END IF;
    reach := reach * 20;
    step := int8range(lower(step) - reach, lower(step));
  END LOOP;
END $$;
COMMENT ON FUNCTION public.walle_latest_of
  IS 'walle_latest_point for any managed table, in its own columns: walle_latest_of(NULL::events, device).';
GRANT EXECUTE ON FUNCTION public.walle_latest_of TO PUBLIC;

-- walle_latest_point can return only the installed table's type. This is the select list that gives a row h of `parent`
-- that type: its time, the device $1, and the columns that the two share. NULL if it has that type already.
CREATE OR REPLACE FUNCTION public.walle_latest_columns(parent regclass) RETURNS text
LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$
DECLARE
  installed regclass := walle.installed_table();
  key walle.key := walle.key_of(parent);
  epoch_ms text := CASE WHEN key.is_wall_clock
                          THEN format('public.walle_ms(h.%I::timestamp AT TIME ZONE %L)', key.column_name,
                                      (walle.policy_of(parent)).time_zone)
                        ELSE walle.any_key_ms_sql(key, format('h.%I', key.column_name)) END;
BEGIN
  IF array_remove(walle.types_of(parent), 0::oid) = array_remove(walle.types_of(installed), 0::oid)
     AND walle.column_list_of(parent) @> '{timestamp,tracker_device_imei}' THEN
    RETURN NULL;
  END IF;
  RETURN (SELECT string_agg(
            format('(%s)::%s',
                   CASE WHEN a.attname = 'timestamp' THEN epoch_ms
                        WHEN a.attname = 'tracker_device_imei' THEN '$1'
                        WHEN walle.column_type(parent, a.attname) = a.atttypid THEN format('h.%I', a.attname)
                        ELSE 'NULL' END,
                   format_type(a.atttypid, a.atttypmod)),
            ', ' ORDER BY a.attnum)
          FROM pg_attribute a WHERE a.attrelid = installed AND a.attnum > 0 AND NOT a.attisdropped);
END $$;
COMMENT ON FUNCTION public.walle_latest_columns IS 'Used by walle_latest_point.';
GRANT EXECUTE ON FUNCTION public.walle_latest_columns TO PUBLIC;
