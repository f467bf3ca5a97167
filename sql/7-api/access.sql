CREATE OR REPLACE FUNCTION public.walle_grant_monitoring(role_name name) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.grant_monitoring(role_name);
END;
COMMENT ON FUNCTION public.walle_grant_monitoring
  IS 'Lets a role read the walle views and check health, and nothing else.';
