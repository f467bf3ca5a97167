-- A run revokes grants. Who owns a table, and who may read all data, is for an administrator to change.
CREATE OR REPLACE FUNCTION walle.check_access(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  tables oid[] := walle.tables_with_rows(policy, existing);
BEGIN
  RETURN coalesce(walle.find_excess_grant(policy.parent, tables), walle.find_outside_owner(policy.parent, tables),
                  walle.find_reader_of_all(policy.parent, tables),
                  ROW('ok', 'no partition shows more than the parent', NULL, NULL)::walle.finding);
END $$;

CREATE OR REPLACE FUNCTION walle.find_excess_grant(parent regclass, tables oid[]) RETURNS walle.finding
LANGUAGE sql STABLE AS $$
  SELECT 'fail',
         format('%s has %s on %s, beyond what %s allows it; tables with such grants: %s', r.grantee, r.privileges,
                r.relation, parent, excess.total),
         CASE WHEN r.is_ours THEN 'The next run revokes them. To do it now: CALL walle_run_maintenance();'
              ELSE 'As that table''s owner: ' || r.statements END,
         NULL::numeric
  FROM (SELECT count(DISTINCT g.relation) AS total, min(g.relation::oid) AS first
        FROM walle.excess_grants(parent, tables) AS g) AS excess,
       walle.revocations(parent, ARRAY[excess.first]) AS r
  LIMIT 1
$$;

CREATE OR REPLACE FUNCTION walle.find_outside_owner(parent regclass, tables oid[]) RETURNS walle.finding
LANGUAGE sql STABLE AS $$
  SELECT 'fail', format('%s owns %s, but may not read all of %s', own.relowner::regrole, own.first::regclass, parent),
         format('ALTER TABLE %s OWNER TO %s;', own.first::regclass,
                (SELECT c.relowner::regrole FROM pg_class c WHERE c.oid = parent)),
         NULL::numeric
  FROM (SELECT c.relowner, min(c.oid) AS first FROM pg_class c WHERE c.oid = ANY (tables) GROUP BY 1 OFFSET 0) AS own
  WHERE NOT walle.parent_allows(parent, own.relowner, 'SELECT') LIMIT 1
$$;

-- These two roles need no grant, so their members get round the parent's policies by naming a partition.
CREATE OR REPLACE FUNCTION walle.find_reader_of_all(parent regclass, tables oid[]) RETURNS walle.finding
LANGUAGE sql STABLE AS $$
  SELECT 'fail',
         format('as a member of %s, %I gets round the row-level security of %s by naming a partition', wide, r.rolname,
                parent),
         format('Take it out of %s, or if it is meant to reach every row: ALTER ROLE %I BYPASSRLS;', wide, r.rolname),
         NULL::numeric
  FROM pg_class c, pg_roles r, unnest('{pg_read_all_data,pg_write_all_data}'::name[]) AS wide
  WHERE c.oid = parent AND c.relrowsecurity AND r.rolcanlogin AND pg_has_role(r.oid, wide, 'MEMBER')
    AND walle.is_under_policies(r.oid, c) AND has_database_privilege(r.oid, current_database(), 'CONNECT')
    AND EXISTS (SELECT FROM pg_class t WHERE t.oid = ANY (tables) AND NOT t.relrowsecurity)
  LIMIT 1
$$;
