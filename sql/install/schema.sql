DO $$
DECLARE
  grantee text;
BEGIN
  -- As walle.propagate_ddl(false), which does not exist yet.
  PERFORM set_config('citus.enable_ddl_propagation', 'off', true) FROM pg_extension e WHERE e.extname = 'citus';
  IF NOT has_schema_privilege('public', 'CREATE') OR NOT has_database_privilege(current_database(), 'CREATE') THEN
    RAISE EXCEPTION 'role % may not create the schema walle, or functions in schema public', current_user
      USING ERRCODE = 'insufficient_privilege', HINT = format(
        'As an administrator: GRANT CREATE ON DATABASE %I TO %I; GRANT CREATE ON SCHEMA public TO %2$I;',
        current_database(), current_user);
  END IF;
  IF NOT EXISTS (SELECT FROM pg_namespace n WHERE n.nspname = 'walle') THEN
    CREATE SCHEMA walle;
    CREATE TABLE walle.migration (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now());
    -- No access to the schema is what keeps other roles out, whatever the default privileges say.
    FOR grantee IN
      SELECT DISTINCT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
      FROM pg_namespace n, aclexplode(n.nspacl) AS a
      WHERE n.nspname = 'walle' AND a.grantee <> n.nspowner
    LOOP
      EXECUTE format('REVOKE ALL ON SCHEMA walle FROM %s', grantee);
    END LOOP;
  ELSIF NOT EXISTS (SELECT FROM pg_tables t WHERE t.schemaname = 'walle' AND t.tablename = 'migration') THEN
    RAISE EXCEPTION 'a schema named walle exists, but is not this package''s'
      USING ERRCODE = 'WA003', HINT = 'The engine needs that name: ALTER SCHEMA walle RENAME TO another_name;';
  END IF;
  IF to_regclass('walle.job') IS NOT NULL AND NOT EXISTS (SELECT FROM walle.migration) THEN -- restored without data
    EXECUTE format('INSERT INTO walle.migration (version) SELECT generate_series(1, %s)',
                   coalesce(to_regprocedure('walle.schema_version()')::text, '1'));
  END IF;
END $$;
