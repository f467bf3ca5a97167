-- Public, because callers of walle_latest_point may not look into schema walle. The hour allows for a fast clock.
CREATE OR REPLACE FUNCTION public.walle_plausible_range(parent regclass DEFAULT walle.installed_table())
RETURNS int8range
LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
  RETURN int8range(lower(walle.plausible_bounds(walle.policy_of(parent))), public.walle_ms(walle.now()) + 3600000);
END $$;
COMMENT ON FUNCTION public.walle_plausible_range IS
  'The timestamps that a sound clock can have given so far: from plausible_from to an hour ahead.';

-- The helper returns the installed table's row type, so it can be made only once that table is known.
-- Planning over every partition costs far more than the search, so it tries the last two days by themselves first.
CREATE OR REPLACE FUNCTION walle.install_query_helpers(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF EXISTS (SELECT FROM pg_proc f JOIN pg_class c ON c.oid = parent AND c.reltype <> f.prorettype
             WHERE f.oid = to_regproc('public.walle_latest_point')) THEN
    PERFORM walle.execute('DROP FUNCTION public.walle_latest_point');
  END IF;
  PERFORM walle.execute(format($sql$
    CREATE OR REPLACE FUNCTION public.walle_latest_point(imei bigint, parent regclass DEFAULT walle.installed_table())
    RETURNS SETOF %s
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $body$
    DECLARE
      plausible int8range := public.walle_plausible_range(parent);
      recent bigint := upper(plausible) - 49 * 3600000;
      newest text := 'SELECT * FROM ' || parent::text || ' WHERE tracker_device_imei = $1 '
                     'AND "timestamp" >= $2 AND "timestamp" < $3 ORDER BY "timestamp" DESC LIMIT 1';
    BEGIN
      -- Planning inlines the functions of the user's indexes, which may rely on the session's default path.
      PERFORM set_config('search_path', 'pg_catalog, ' || nullif(set_config('search_path', NULL, true), ''), true);
      RETURN QUERY EXECUTE newest USING imei, recent, upper(plausible);
      IF NOT FOUND THEN
        RETURN QUERY EXECUTE newest USING imei, lower(plausible), recent;
      END IF;
    END $body$;
    COMMENT ON FUNCTION public.walle_latest_point IS 'A device''s newest row, leaving out those with a broken clock.';
    GRANT EXECUTE ON FUNCTION public.walle_latest_point TO PUBLIC$sql$, parent));
END $$;
