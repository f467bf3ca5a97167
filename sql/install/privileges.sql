DO $$
DECLARE
  routine regprocedure;
BEGIN
  FOR routine IN SELECT p.oid FROM pg_proc p
                 WHERE p.pronamespace = 'public'::regnamespace AND p.proname IN ({{public_routines}}) LOOP
    -- The quick readers share one name, so no grant below could name them.
    EXECUTE format(CASE WHEN routine::text LIKE '%walle_history_quick(%'
                          THEN 'GRANT EXECUTE ON ROUTINE %s TO PUBLIC' ELSE 'REVOKE ALL ON ROUTINE %s FROM PUBLIC' END,
                   routine);
  END LOOP;
END $$;

-- pg_read_all_data lets its members into every schema, so the internals need a guard of their own.
REVOKE ALL ON ALL ROUTINES IN SCHEMA walle FROM PUBLIC;

-- The grants that are written beside their functions, again. Those in schema walle are reached through a view, a
-- default argument or a bound function.
{{grants}}

-- The monitors of an earlier release get the views that are new, which show no more than walle_partitions.
DO $$
DECLARE
  monitor regrole;
  added regclass;
BEGIN
  FOR monitor IN SELECT a.grantee FROM pg_attribute col, aclexplode(col.attacl) AS a
                 WHERE col.attrelid = 'public.walle_strays'::regclass AND col.attname = 'device' AND a.grantee <> 0 LOOP
    FOR added IN SELECT c.oid FROM pg_class c
                 WHERE c.relnamespace = 'public'::regnamespace
                   AND c.relname IN ('walle_growth', 'walle_operations', 'walle_packed', 'walle_summaries') LOOP
      EXECUTE format('GRANT SELECT ON %s TO %s', added, monitor);
    END LOOP;
  END LOOP;
END $$;

-- Default privileges may have granted writes. A view passes them on with its owner's rights, and those on walle's own
-- tables would come alive as soon as a backup role is let into the schema.
DO $$
DECLARE
  excess record;
BEGIN
  FOR excess IN
    SELECT c.oid::regclass AS relation, a.grantee, a.privilege_type
    FROM pg_class c, aclexplode(c.relacl) AS a
    WHERE (c.relnamespace = 'public'::regnamespace AND c.relname IN ({{public_views}})
           OR c.relnamespace = 'walle'::regnamespace AND NOT has_schema_privilege(a.grantee, 'walle', 'USAGE'))
      AND a.grantee <> c.relowner AND a.privilege_type <> 'SELECT'
  LOOP
    EXECUTE format('REVOKE %s ON %s FROM %s CASCADE', excess.privilege_type, excess.relation,
                   walle.grantee_sql(excess.grantee));
  END LOOP;
END $$;
