DO $$
DECLARE
  routine regprocedure;
BEGIN
  FOR routine IN SELECT p.oid FROM pg_proc p
                 WHERE p.pronamespace = 'public'::regnamespace AND p.proname IN ({{public_routines}}) LOOP
    EXECUTE format('REVOKE ALL ON ROUTINE %s FROM PUBLIC', routine);
  END LOOP;
END $$;

-- Those in schema walle cannot be called by name. They are reached through a view or walle_latest_point.
GRANT EXECUTE ON FUNCTION public.walle_ms, public.walle_time, walle.partition_rows, walle.stray_rows,
  walle.installed_table, walle.plausible_until_now, walle.latest_row TO PUBLIC;

-- A view passes writes on with its owner's rights, and default privileges may have granted them.
DO $$
DECLARE
  excess record;
BEGIN
  FOR excess IN SELECT c.oid::regclass AS view, a.grantee, a.privilege_type FROM pg_class c, aclexplode(c.relacl) AS a
                WHERE c.relnamespace = 'public'::regnamespace AND c.relname IN ({{public_views}})
                  AND a.grantee <> c.relowner AND a.privilege_type <> 'SELECT' LOOP
    EXECUTE format('REVOKE %s ON %s FROM %s', excess.privilege_type, excess.view, walle.grantee_sql(excess.grantee));
  END LOOP;
END $$;
