-- Making a table that is shaped like another.

-- Every such table is made here. `excluded` lists what LIKE is not to copy, and `ending` follows the columns.
CREATE OR REPLACE FUNCTION walle.create_like(
  model regclass, qualified text, excluded text[], ending text, is_unlogged boolean DEFAULT false
) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  exclusions text := (SELECT string_agg('EXCLUDING ' || property, ' ') FROM unnest(excluded) AS property);
BEGIN
  PERFORM walle.execute(format('CREATE %s TABLE %s (LIKE %s INCLUDING ALL %s) %s',
                               CASE WHEN is_unlogged THEN 'UNLOGGED' END, qualified, model, exclusions, ending));
  RETURN qualified::regclass;
END $$;

-- A table in the parent's partition schema, or else beside it, not yet attached. Making it blocks no one.
CREATE OR REPLACE FUNCTION walle.create_table_like(parent regclass, table_name text) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  relation regclass := walle.create_like(
    parent, walle.place_new_table(walle.policy_for_placing(parent), table_name), '{IDENTITY,STATISTICS,COMMENTS}',
    walle.tablespace_sql(parent));
BEGIN
  PERFORM walle.put_off_unvalidated_checks(parent, relation);
  PERFORM walle.match_parent_access(parent, relation);
  PERFORM walle.distribute_like(parent, relation) WHERE walle.is_distributed(parent);
  RETURN relation;
END $$;

-- It has no indexes, and lives only as long as the transaction.
CREATE OR REPLACE FUNCTION walle.create_work_table_like(parent regclass) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  relation regclass := walle.create_like(
    parent, walle.scratch_name(), '{IDENTITY,STATISTICS,COMMENTS,INDEXES}', walle.tablespace_sql(parent),
    is_unlogged => true);
BEGIN
  PERFORM walle.drop_copied_check(relation, k) FROM walle.unvalidated_checks(parent) AS k;
  RETURN relation;
END $$;

-- LIKE makes valid constraints of these, which old rows may break. From PostgreSQL 18 on, a NOT NULL can be one.
CREATE OR REPLACE FUNCTION walle.unvalidated_checks(relation regclass) RETURNS SETOF pg_constraint
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY SELECT * FROM pg_constraint k
    WHERE k.conrelid = relation AND k.contype IN ('c', 'n') AND NOT k.convalidated;
END $$;

CREATE OR REPLACE FUNCTION walle.drop_copied_check(copy regclass, original pg_constraint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT IF EXISTS %I', copy, original.conname));
END $$;

-- Takes those off a future partition that walle.attach can add again.
CREATE OR REPLACE FUNCTION walle.put_off_unvalidated_checks(parent regclass, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.drop_copied_check(relation, k) FROM walle.unvalidated_checks(parent) AS k
  WHERE CASE k.contype WHEN 'n' THEN true ELSE walle.survives_printing(k, relation) END;
END $$;

-- ATTACH compares checks as text, and some print differently once their printed text has been parsed, in ways that
-- walle.reparsable does not know. Only LIKE can copy those.
CREATE OR REPLACE FUNCTION walle.survives_printing(k pg_constraint, empty regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  printed text := pg_get_expr(k.conbin, k.conrelid);
  again text;
BEGIN
  PERFORM walle.add_proof(empty, walle.reparsable(printed));
  SELECT pg_get_expr(c.conbin, empty) INTO again FROM pg_constraint c
  WHERE c.conrelid = empty AND c.conname = 'walle_proof';
  PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT walle_proof', empty));
  RETURN again = printed;
END $$;

-- Done while the table is empty and before any lock: ATTACH would make the shards with writers waiting, and would
-- leave a hidden copy of a filled table on the coordinator.
CREATE OR REPLACE FUNCTION walle.distribute_like(parent regclass, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.call_citus(
    'create_distributed_table(%L, column_to_column_name(logicalrelid, partkey), colocate_with => %L) '
    'FROM pg_dist_partition WHERE logicalrelid = %2$L::regclass AND partkey IS NOT NULL',
    relation::text, parent::text);
END $$;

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
    SELECT a.grantee, a.privilege_type
    FROM pg_class c, aclexplode(c.relacl) AS a
    WHERE c.oid = relation AND a.grantee <> model.relowner
    EXCEPT
    SELECT a.grantee, a.privilege_type
    FROM aclexplode(model.relacl) AS a
    WHERE NOT walle.is_under_policies(a.grantee, model)
  LOOP
    EXECUTE format('REVOKE %s ON %s FROM %s', excess.privilege_type, relation, walle.grantee_sql(excess.grantee));
  END LOOP;
END $$;
