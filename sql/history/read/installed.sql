-- See route.sql. No text here names the table or a column. A reader that does not fit gets a
-- volatile argument, which keeps the planner from parsing it, and a condition that is false. The two that are empty
-- here are filled by walle.refresh_reader.
CREATE OR REPLACE FUNCTION walle.install_history(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.close_reader(walle.policy_of(parent), NULL);
  PERFORM walle.execute(format($sql$
    CREATE OR REPLACE FUNCTION public.walle_history_live(bigint, bigint, bigint, name[], double precision)
    RETURNS SETOF %1$s
    LANGUAGE sql STABLE AS '';
    CREATE OR REPLACE FUNCTION public.walle_history_packed(bigint, bigint, bigint, name[], double precision)
    RETURNS SETOF %1$s
    LANGUAGE sql STABLE AS '';
    CREATE OR REPLACE FUNCTION public.walle_history_next(cursor refcursor) RETURNS SETOF %1$s
    LANGUAGE plpgsql ROWS 30 SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 SET jit = off AS $body$
    BEGIN
      PERFORM set_config('search_path', 'pg_catalog, ' || nullif(set_config('search_path', NULL, true), ''), true);
      RETURN QUERY EXECUTE concat('FETCH 1000 FROM ', quote_ident(cursor::text));
      IF NOT FOUND THEN
        CLOSE cursor;
      END IF;
    END $body$;
    CREATE OR REPLACE FUNCTION public.walle_history_rows(bigint, bigint, bigint, name[], regclass, boolean)
    RETURNS SETOF %1$s
    LANGUAGE sql STABLE AS $body$
      SELECT r.*
      FROM public.walle_history_route($1, $2, $3, $4, $5, $6,
                                      pg_catalog.has_table_privilege($5::pg_catalog.oid, 'SELECT')
                                      AND NOT pg_catalog.row_security_active($5::pg_catalog.oid)) AS route,
           LATERAL (
             SELECT * FROM public.walle_history_packed($1, $2, $3, $4, CASE WHEN NOT $6 THEN pg_catalog.random() END)
             WHERE $6 AND route.has_packed
             UNION ALL
             SELECT * FROM public.walle_history_live($1, $2, $3, $4, CASE WHEN NOT $6 THEN pg_catalog.random() END)
             WHERE $6 AND route.is_direct
             UNION ALL (SELECT r.*
                        FROM public.walle_history_batches($5, $1, $2, $3::pg_catalog.text, $4) AS batch,
                             public.walle_history_next(batch) AS r
                        WHERE NOT route.is_direct OFFSET 0)) AS r $body$;
    CREATE OR REPLACE FUNCTION public.walle_history(
      from_ms bigint, until_ms bigint, imei bigint DEFAULT NULL, columns name[] DEFAULT NULL,
      parent regclass DEFAULT walle.history_parent()
    ) RETURNS SETOF %1$s
    LANGUAGE sql STABLE AS $body$
      SELECT * FROM public.walle_history_rows($1, $2, $3, $4, $5,
                                              public.walle_history_state() OPERATOR(pg_catalog.=) 'current')
    $body$;
    COMMENT ON FUNCTION public.walle_history
      IS 'The rows from from_ms and before until_ms, whether live, detached or packed. With columns, all but those, '
         'the key and the device are NULL.';
    COMMENT ON FUNCTION public.walle_history_live IS 'Used by walle_history.';
    COMMENT ON FUNCTION public.walle_history_packed IS 'Used by walle_history.';
    COMMENT ON FUNCTION public.walle_history_next IS 'Used by walle_history.';
    COMMENT ON FUNCTION public.walle_history_rows IS 'Used by walle_history.';
    GRANT EXECUTE ON FUNCTION public.walle_history, public.walle_history_rows, public.walle_history_next,
      public.walle_history_live, public.walle_history_packed TO PUBLIC$sql$, parent));
END $$;
