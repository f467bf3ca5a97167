-- Default privileges may have granted more on a new table than its parent grants. Under row-level
-- security any grant to a role that is subject to it is too much, as reading a partition by name bypasses the policies.
CREATE OR REPLACE FUNCTION walle.match_parent_access(parent regclass, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  model pg_class;
  excess record;
BEGIN
  SELECT * INTO model FROM pg_class c WHERE c.oid = parent;
  IF pg_get_userbyid(model.relowner) <> current_user THEN
    EXECUTE format('ALTER TABLE %s OWNER TO %s', relation, model.relowner::regrole);
  END IF;
  FOR excess IN
    SELECT a.grantee, a.privilege_type FROM pg_class c, aclexplode(c.relacl) AS a
    WHERE c.oid = relation AND a.grantee <> model.relowner
    EXCEPT
    SELECT a.grantee, a.privilege_type FROM aclexplode(model.relacl) AS a WHERE NOT walle.is_under_policies(a.grantee, model)
  LOOP
    EXECUTE format('REVOKE %s ON %s FROM %s', excess.privilege_type, relation, walle.grantee_sql(excess.grantee));
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION walle.grantee_sql(grantee oid) RETURNS text
LANGUAGE sql STABLE
RETURN CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END;
