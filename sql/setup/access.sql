-- pg_dump stops at a schema that it may not read. Default privileges do not tell a backup role from an application's,
-- so the install lets neither in, and says how.
CREATE OR REPLACE FUNCTION walle.access_notes() RETURNS walle.outcome[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT walle.outcome_of(
                 NULL, NULL, 'kept', NULL,
                 format('schema walle stays closed to %s, whatever its default privileges. If that role runs pg_dump: '
                        'GRANT USAGE ON SCHEMA walle TO %1$s; GRANT SELECT ON ALL TABLES IN SCHEMA walle TO %1$s; '
                        'GRANT SELECT ON ALL SEQUENCES IN SCHEMA walle TO %1$s;',
                        reader.role::regrole))
               FROM (SELECT DISTINCT a.grantee FROM pg_default_acl d, aclexplode(d.defaclacl) AS a
                     WHERE d.defaclobjtype = 'r' AND a.privilege_type = 'SELECT'
                       AND a.grantee NOT IN (0, d.defaclrole)) AS reader (role)
               WHERE NOT has_schema_privilege(reader.role, 'walle', 'USAGE')
                 OR EXISTS (SELECT FROM pg_class c
                            WHERE c.relnamespace = 'walle'::regnamespace AND c.relkind IN ('r', 'S')
                              AND NOT has_table_privilege(reader.role, c.oid, 'SELECT'))
               ORDER BY reader.role)
$$;
