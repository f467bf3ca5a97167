-- From the plausible past to an hour ahead, which allows for a clock that is slightly fast.
CREATE OR REPLACE FUNCTION walle.plausible_until_now(parent regclass) RETURNS int8range
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN int8range(lower(walle.plausible_bounds(walle.policy_of(parent))), public.walle_ms(walle.now()) + 3600000);
END $$;

-- Planning over every partition costs far more than the search, so the last two days are tried by themselves first.
-- The first argument only gives the row type. It runs with the caller's rights, who may not look up names in schema walle.
CREATE OR REPLACE FUNCTION walle.latest_row(anyelement, parent regclass, imei bigint, plausible int8range)
RETURNS SETOF anyelement
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  newest text := format('SELECT * FROM %s WHERE tracker_device_imei = $1 AND "timestamp" >= $2 AND "timestamp" < $3 '
                        'ORDER BY "timestamp" DESC LIMIT 1', parent);
  recent bigint := upper(plausible) - 49 * 3600000;
BEGIN
  RETURN QUERY EXECUTE newest USING imei, recent, upper(plausible);
  IF NOT FOUND THEN
    RETURN QUERY EXECUTE newest USING imei, lower(plausible), recent;
  END IF;
END $$;

-- The helper returns the installed table's row type, so it can be made only once that table is known.
CREATE OR REPLACE FUNCTION walle.install_query_helpers(parent regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format($sql$
    CREATE OR REPLACE FUNCTION public.walle_latest_point(imei bigint, parent regclass DEFAULT walle.installed_table())
    RETURNS SETOF %1$s LANGUAGE sql
    BEGIN ATOMIC
      SELECT walle.latest_row(NULL::%1$s, parent, imei, walle.plausible_until_now(parent));
    END $sql$, parent);
  COMMENT ON FUNCTION public.walle_latest_point IS 'A device''s newest row, leaving out those with a broken clock.';
  GRANT EXECUTE ON FUNCTION public.walle_latest_point TO PUBLIC;
END $$;
