CREATE OR REPLACE FUNCTION walle.grantee_sql(grantee oid) RETURNS text
LANGUAGE sql STABLE
RETURN CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END;

-- An owner cannot revoke what another role has passed on, except by taking away the right to pass it on.
CREATE OR REPLACE FUNCTION walle.revoke_sql(relation regclass, grantee oid, privileges text, is_passed_on boolean)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(' ', format('REVOKE %s ON %s FROM %s CASCADE;', privileges, relation, walle.grantee_sql(grantee)),
                   (SELECT 'REVOKE GRANT OPTION FOR ' || privileges || ' ON ' || relation::text || ' FROM '
                      || string_agg(DISTINCT walle.grantee_sql(a.grantee), ', ') || ' CASCADE;'
                    FROM pg_class c,
                         LATERAL (SELECT c.relacl
                                  UNION ALL
                                  SELECT col.attacl FROM pg_attribute col WHERE col.attrelid = c.oid) AS list (acl),
                         aclexplode(list.acl) AS a
                    WHERE is_passed_on AND c.oid = relation AND a.is_grantable AND a.grantee <> c.relowner))
$$;

-- The excess by table and role, each with the statements that end it.
CREATE OR REPLACE FUNCTION walle.revocations(parent regclass, tables oid[])
RETURNS TABLE (relation regclass, is_ours boolean, grantee text, privileges text, statements text)
LANGUAGE sql STABLE AS $$
  SELECT e.relation, pg_has_role(e.owner, 'USAGE'), walle.grantee_sql(e.grantee), e.privileges,
         walle.revoke_sql(e.relation, e.grantee, e.privileges, e.is_passed_on)
  FROM (SELECT g.relation, g.owner, g.grantee, string_agg(DISTINCT g.privilege, ', ') AS privileges,
               bool_or(g.grantor <> g.owner) AS is_passed_on
        FROM walle.excess_grants(parent, tables) AS g GROUP BY 1, 2, 3) AS e
  ORDER BY e.relation, e.grantee
$$;

-- REVOKE takes no lock that a writer needs. It does wait for a transaction that has altered the table.
CREATE OR REPLACE FUNCTION walle.revoke_excess(parent regclass, relation regclass, statements text, detail text)
RETURNS walle.outcome
LANGUAGE plpgsql SET lock_timeout = '50ms' AS $$
BEGIN
  PERFORM walle.execute(statements);
  IF EXISTS (SELECT FROM walle.excess_grants(parent, ARRAY[relation::oid])) THEN
    RETURN walle.outcome_of_error(
      NULL, walle.name_of(relation), '42501', 'only the role that passed a grant on can revoke it: ' || detail);
  END IF;
  RETURN walle.outcome_of(NULL, walle.name_of(relation), 'revoked', NULL, detail);
EXCEPTION WHEN OTHERS THEN
  RETURN walle.outcome_of_error(NULL, walle.name_of(relation), SQLSTATE, SQLERRM);
END $$;

-- Like outcomes share a line, or one REVOKE on the parent would fill the log.
CREATE OR REPLACE FUNCTION walle.revoke_excess_grants(policy walle.policy) RETURNS walle.outcome[]
LANGUAGE plpgsql SET jit = off AS $$
BEGIN
  RETURN ARRAY(
    SELECT ROW(
      NULL, min(o.partition_name), o.outcome, NULL,
      concat_ws('; ', o.detail, 'likewise on ' || nullif(count(*) - 1, 0) || ' more'), o.sqlstate)::walle.outcome
    FROM (SELECT r.relation, string_agg(r.statements, ' ') AS statements,
                 string_agg(r.privileges || ' from ' || r.grantee, '; ') AS detail
          FROM walle.revocations(policy.parent, walle.tables_with_rows(policy, walle.partition_list(policy))) AS r
          WHERE r.is_ours GROUP BY 1) AS work,
         walle.revoke_excess(policy.parent, work.relation, work.statements, work.detail) AS o
    GROUP BY o.outcome, o.detail, o.sqlstate);
END $$;
