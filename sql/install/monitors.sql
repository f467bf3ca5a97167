-- An earlier walle_grant_monitoring left no column grant. Its roles are in the log, or may check health but lack what
-- a blanket grant on routines would have given them too.
DO $$
DECLARE
  monitor regrole;
BEGIN
  FOR monitor IN
    SELECT r.oid FROM pg_class c, aclexplode(c.relacl) AS a JOIN pg_roles r ON r.oid = a.grantee
    WHERE c.oid = to_regclass('public.walle_strays') AND ('security_barrier=true' = ANY (c.reloptions)) IS NOT TRUE
      AND a.privilege_type = 'SELECT'
      AND has_function_privilege(r.oid, to_regproc('public.walle_health_by_table'), 'EXECUTE')
      AND (NOT has_function_privilege(r.oid, to_regproc('public.walle_grant_monitoring'), 'EXECUTE')
             OR EXISTS (SELECT FROM walle.event e
                        WHERE e.outcome = 'granted' AND starts_with(e.detail, format('%I may read', r.rolname))))
  LOOP
    EXECUTE format('GRANT SELECT (device) ON public.walle_strays TO %s', monitor);
  END LOOP;
END $$;
