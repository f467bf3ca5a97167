-- The hour allows for a fast clock.
CREATE OR REPLACE FUNCTION walle.plausible_so_far(policy walle.policy) RETURNS int8range
LANGUAGE plpgsql AS $$
BEGIN
  RETURN int8range(lower(walle.plausible_bounds(policy)), public.walle_ms(walle.now()) + 3600000);
END $$;

CREATE OR REPLACE FUNCTION public.walle_plausible_range(parent regclass DEFAULT walle.installed_table())
RETURNS int8range
LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
  RETURN walle.plausible_so_far(walle.policy_of(parent));
END $$;
COMMENT ON FUNCTION public.walle_plausible_range
  IS 'The range of epoch milliseconds that a correct clock can have reported: from plausible_from to an hour from '
     'now.';
GRANT EXECUTE ON FUNCTION public.walle_plausible_range TO PUBLIC;

-- These functions return the installed table's row type, so they can be made only once that table is known.
CREATE OR REPLACE FUNCTION walle.install_query_helpers(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  outdated regprocedure;
BEGIN
  FOR outdated IN
    SELECT f.oid FROM pg_proc f JOIN pg_class c ON c.oid = parent AND c.reltype <> f.prorettype
    WHERE f.pronamespace = 'public'::regnamespace AND f.proname IN ({{helper_routines}})
  LOOP
    PERFORM walle.execute(format('DROP FUNCTION %s', outdated));
  END LOOP;
  PERFORM walle.install_latest_point(parent);
  PERFORM walle.install_points_near(parent);
  PERFORM walle.install_history(parent);
END $$;

-- The PL/pgSQL that tells a role with `is_reader` false what its answer lacks.
CREATE OR REPLACE FUNCTION walle.live_only_warning() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'RAISE WARNING ''this result is from live days alone: only a role that may read every row of % can see packed '
       'and detached ones'', parent';

-- A live row is the answer unless a later day has left the table. History is then searched in ever longer steps back.
CREATE OR REPLACE FUNCTION walle.install_latest_point(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(format($sql$
    CREATE OR REPLACE FUNCTION public.walle_latest_point(imei bigint, parent regclass DEFAULT walle.installed_table())
    RETURNS SETOF %s
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET jit = off
    AS $body$
    DECLARE
      live record;
      plausible int8range;
      certain bigint;
      reach bigint := 86400000;
      found_ms bigint;
      is_reader boolean := has_table_privilege(parent, 'SELECT') AND NOT row_security_active(parent);
      as_points text := CASE WHEN pg_typeof(public.walle_history_shape())::text::regclass <> parent
                               THEN public.walle_latest_columns(parent) END;
    BEGIN
      IF as_points IS NOT NULL THEN
        RETURN QUERY EXECUTE concat('SELECT ', as_points, ' FROM public.walle_latest_of(NULL::', parent, ', $1) AS h')
          USING imei;
        RETURN;
      END IF;
      live := public.walle_latest_live(public.walle_history_shape(), parent, imei::text, 'tracker_device_imei');
      IF live.is_found THEN
        RETURN NEXT live.newest;
      END IF;
      IF live.is_found OR isempty(live.older) OR imei IS NULL THEN
        RETURN;
      END IF;
      plausible := live.plausible;
      certain := upper(live.older);
      -- Planning inlines the functions of the user's indexes, which may rely on the session's default path.
      PERFORM set_config('search_path', 'pg_catalog, ' || nullif(set_config('search_path', NULL, true), ''), true);
      IF NOT is_reader THEN
        %s;
        RETURN QUERY EXECUTE concat('SELECT * FROM ', parent, ' WHERE tracker_device_imei = $1 '
                                    'AND "timestamp" >= $2 AND "timestamp" < $3 ORDER BY "timestamp" DESC LIMIT 1')
          USING imei, lower(plausible), certain;
        RETURN;
      END IF;
      -- These two keep their plans, which would take far longer to make than the search.
      IF pg_typeof(public.walle_history_shape())::text::regclass = parent THEN
        BEGIN
          WHILE found_ms IS NULL AND certain > lower(plausible) LOOP
            SELECT max(h."timestamp") INTO found_ms FROM public.walle_history_of(
              public.walle_history_shape(), greatest(lower(plausible), certain - reach), certain, imei, '{}') AS h;
            certain := certain - reach;
            reach := reach * 20;
          END LOOP;
          RETURN QUERY SELECT * FROM public.walle_history_of(public.walle_history_shape(), found_ms, found_ms + 1, imei)
            WHERE found_ms IS NOT NULL LIMIT 1;
          RETURN;
        EXCEPTION WHEN datatype_mismatch OR undefined_column OR serialization_failure THEN
          NULL; -- the table has other columns than the plans, until the next run
        END;
      END IF;
      RETURN QUERY EXECUTE 'SELECT * FROM public.walle_history($1, $2, $3, NULL, $4) ORDER BY "timestamp" DESC LIMIT 1'
        USING coalesce(found_ms, lower(plausible)), coalesce(found_ms + 1, certain), imei, parent;
    END $body$;
    COMMENT ON FUNCTION public.walle_latest_point IS 'A device''s newest row, leaving out those with a broken clock.';
    GRANT EXECUTE ON FUNCTION public.walle_latest_point TO PUBLIC$sql$, parent, walle.live_only_warning()));
END $$;

-- PostGIS rates ST_DWithin as dear, so the planner would start workers and JIT for a search that takes a millisecond.
CREATE OR REPLACE FUNCTION walle.install_points_near(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(format($sql$
    CREATE OR REPLACE FUNCTION public.walle_points_near(
      latitude double precision, longitude double precision, meters double precision, from_ms bigint, until_ms bigint,
      parent regclass DEFAULT walle.installed_table()
    ) RETURNS SETOF %s
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET max_parallel_workers_per_gather = 0
      SET jit = off AS $body$
    DECLARE
      postgis text := (SELECT e.extnamespace::regnamespace FROM pg_extension e WHERE e.extname = 'postgis');
      piece int8range;
      older int8multirange;
      is_reader boolean := has_table_privilege(parent, 'SELECT') AND NOT row_security_active(parent);
      is_near text := concat(postgis, '.st_dwithin(location::', postgis, '.geography, ', postgis, '.st_point($2, $1)::',
                             postgis, '.geography, $3)');
      mistake text := CASE WHEN (latitude BETWEEN -90 AND 90) IS NOT TRUE
                             THEN 'latitude is ' || quote_nullable(latitude) || ', but must be from -90 to 90'
                           WHEN (longitude BETWEEN -180 AND 180) IS NOT TRUE
                             THEN 'longitude is ' || quote_nullable(longitude) || ', but must be from -180 to 180'
                           WHEN (meters >= 0 AND meters < 'infinity') IS NOT TRUE
                             THEN 'meters is ' || quote_nullable(meters) || ', but must be 0 or more'
                           WHEN (from_ms <= until_ms) IS NOT TRUE
                             THEN 'the range is from ' || quote_nullable(from_ms)
                               || ' until ' || quote_nullable(until_ms)
                               || ', but must be two times in epoch milliseconds, the earlier first' END;
    BEGIN
      IF mistake IS NOT NULL THEN
        RAISE EXCEPTION USING MESSAGE = mistake, ERRCODE = 'WA001';
      END IF;
      PERFORM set_config('search_path', 'pg_catalog, ' || nullif(set_config('search_path', NULL, true), ''), true);
      older := public.walle_history_span(parent, int8range(from_ms, until_ms));
      IF NOT isempty(older) AND NOT is_reader THEN
        %s;
        older := '{}';
      ELSIF NOT isempty(older) THEN
        RETURN QUERY EXECUTE 'SELECT * FROM public.walle_history($4, $5, NULL, NULL, $6) WHERE ' || is_near
        USING latitude, longitude, meters, lower(older), upper(older), parent;
        older := int8multirange(range_merge(older));
      END IF;
      FOR piece IN SELECT unnest(int8multirange(int8range(from_ms, until_ms)) - older) LOOP
        RETURN QUERY EXECUTE concat(
          'SELECT * FROM ', parent, ' WHERE "timestamp" >= $4 AND "timestamp" < $5 AND ', is_near)
          USING latitude, longitude, meters, lower(piece), upper(piece);
      END LOOP;
    END $body$;
    COMMENT ON FUNCTION public.walle_points_near
      IS 'Returns the rows within a radius, from from_ms up to, but not including, until_ms, in no particular '
         'order.';
    GRANT EXECUTE ON FUNCTION public.walle_points_near TO PUBLIC$sql$, parent, walle.live_only_warning()));
END $$;
