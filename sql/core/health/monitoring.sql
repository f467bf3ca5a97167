CREATE OR REPLACE FUNCTION public.walle_grant_monitoring(role_name name) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.grant_monitoring(role_name);
END;
COMMENT ON FUNCTION public.walle_grant_monitoring
  IS 'Lets a role read the walle views and check health, and nothing else.';

CREATE OR REPLACE FUNCTION walle.grant_monitoring(role_name name) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_primary();
  PERFORM walle.require(EXISTS (SELECT FROM pg_roles r WHERE r.rolname = role_name), 'role_name',
                        quote_literal(role_name), 'an existing role');
  EXECUTE format('GRANT SELECT ON {{qualified_views}} TO %I', role_name); -- the build lists every public view
  EXECUTE format('GRANT SELECT (device) ON public.walle_strays TO %I', role_name); -- the view knows monitors by this
  EXECUTE format('GRANT EXECUTE ON FUNCTION public.walle_health, public.walle_health_by_table TO %I', role_name);
  RETURN QUERY SELECT * FROM walle.report(NULL, 'configure',
    ARRAY[walle.outcome_of(NULL, NULL, 'granted', NULL, format('%I may read the views and check health', role_name))]);
END $$;
