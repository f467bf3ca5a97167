-- A query that names a partition is judged by that partition's grants alone, and by none of the parent's policies.
-- Nothing here opens or locks a table.

-- Every table that holds rows of a managed table: its partitions, what retention has detached, and their partitions.
CREATE OR REPLACE FUNCTION walle.tables_with_rows(policy walle.policy, existing walle.partition[]) RETURNS oid[]
LANGUAGE plpgsql STABLE SET jit = off AS $$
DECLARE
  level oid[] := ARRAY(SELECT p.relation FROM unnest(existing) AS p
                       UNION ALL SELECT t FROM walle.tables_elsewhere(policy) AS t WHERE t IS NOT NULL);
  tables oid[] := ARRAY[]::oid[];
BEGIN
  WHILE level <> '{}' LOOP
    tables := tables || level;
    level := ARRAY(SELECT i.inhrelid FROM pg_inherits i JOIN pg_partitioned_table t ON t.partrelid = i.inhparent
                   WHERE t.partrelid IN (SELECT unnest(level)));
  END LOOP;
  RETURN tables;
END $$;

-- Role 0 is PUBLIC. FORCE ROW LEVEL SECURITY is left aside, since an owner can lift it.
CREATE OR REPLACE FUNCTION walle.is_under_policies(role oid, parent pg_class) RETURNS boolean
LANGUAGE sql STABLE
RETURN (parent).relrowsecurity AND NOT EXISTS (
  SELECT FROM pg_roles r WHERE r.oid = role AND (r.rolbypassrls OR pg_has_role(r.oid, (parent).relowner, 'USAGE')));

-- May the role do this to every row of the parent? A column that the parent lacks counts as the whole table.
CREATE OR REPLACE FUNCTION walle.parent_allows(parent regclass, role oid, privilege text, column_name name DEFAULT NULL)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT NOT walle.is_under_policies(role, c)
     AND coalesce(has_column_privilege(role, c.oid, a.attnum, privilege), has_table_privilege(role, c.oid, privilege))
  FROM pg_class c LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attname = column_name WHERE c.oid = parent
$$;

-- The grants on these tables that go beyond the parent. Thousands of days share a few lists of grants, and each list is
-- judged once.
CREATE OR REPLACE FUNCTION walle.excess_grants(parent regclass, tables oid[])
RETURNS TABLE (relation regclass, owner oid, grantor oid, grantee oid, privilege text)
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_custom_plan AS $$
BEGIN
  RETURN QUERY SELECT unnest(list.relations)::regclass, list.relowner, a.grantor, a.grantee,
    concat_ws(' ', a.privilege_type, '(' || quote_ident(list.attname) || ')')
    FROM (SELECT held.relowner, held.attname, held.acl, array_agg(held.oid) AS relations
          FROM (SELECT c.oid, c.relowner, NULL::name AS attname, c.relacl::text AS acl
                FROM pg_class c
                WHERE c.oid = ANY (tables) AND c.relacl IS NOT NULL
                UNION ALL
                SELECT c.oid, c.relowner, col.attname, col.attacl::text
                FROM pg_attribute col JOIN pg_class c ON c.oid = col.attrelid
                WHERE col.attrelid = ANY (tables) AND col.attacl IS NOT NULL AND NOT col.attisdropped) AS held
          WHERE held.acl <> '{}' GROUP BY 1, 2, 3) AS list,
         aclexplode(list.acl::aclitem[]) AS a
    WHERE a.grantee <> list.relowner AND NOT walle.parent_allows(parent, a.grantee, a.privilege_type, list.attname);
END $$;

-- Is there a grant that a run can take back? Those on other roles' tables are left to health.
CREATE OR REPLACE FUNCTION walle.has_excess_access(policy walle.policy, existing walle.partition[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM walle.excess_grants(policy.parent, walle.tables_with_rows(policy, existing)) AS g
                 WHERE pg_has_role(g.owner, 'USAGE'));
END $$;
