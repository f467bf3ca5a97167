-- Every table that is shaped like another is made here: a 'partition', a 'work' table without indexes, or with
-- `partition_key` the 'parent' of a converted table. LIKE would make a NOT VALID constraint a valid one, which old rows
-- may break, so those wait for walle.attach, if it can add them again.
CREATE OR REPLACE FUNCTION walle.create_like(model regclass, qualified text, kind text, partition_key name DEFAULT NULL)
RETURNS regclass
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(
    format('CREATE %s TABLE %s (LIKE %s INCLUDING ALL EXCLUDING IDENTITY EXCLUDING STATISTICS %s %s',
           CASE kind WHEN 'work' THEN 'UNLOGGED' END, qualified, model,
           CASE kind WHEN 'partition' THEN 'EXCLUDING COMMENTS)'
                     WHEN 'work' THEN 'EXCLUDING COMMENTS EXCLUDING INDEXES)'
                     ELSE format('EXCLUDING INDEXES) PARTITION BY RANGE (%I)', partition_key) END,
           CASE WHEN kind <> 'parent' THEN walle.tablespace_sql(model) END));
  PERFORM walle.run_all(ARRAY(
    SELECT format('ALTER TABLE %s DROP CONSTRAINT IF EXISTS %I', qualified, k.conname) FROM pg_constraint k
    WHERE k.conrelid = model AND CASE WHEN k.convalidated OR k.contype NOT IN ('c', 'n') THEN false
                                      WHEN kind <> 'partition' OR k.contype = 'n' THEN true
                                      ELSE walle.survives_printing(k, qualified::regclass) END));
  RETURN qualified::regclass;
END $$;

-- ATTACH compares checks as text, and some print differently once their printed text has been parsed, such as IN on a
-- varchar. Only LIKE can copy those.
CREATE OR REPLACE FUNCTION walle.survives_printing(k pg_constraint, empty regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  printed text := pg_get_expr(k.conbin, k.conrelid);
  again text;
BEGIN
  PERFORM walle.add_proof(empty, printed);
  SELECT pg_get_expr(c.conbin, empty) INTO again FROM pg_constraint c
  WHERE c.conrelid = empty AND c.conname = 'walle_proof';
  PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT walle_proof', empty));
  RETURN again = printed;
END $$;

-- It lives only as long as the transaction.
CREATE OR REPLACE FUNCTION walle.create_work_table_like(parent regclass) RETURNS regclass
LANGUAGE sql AS $$
  SELECT walle.create_like(parent, walle.scratch_name(), 'work')
$$;

-- A table beside the parent, not yet attached. Making it blocks no one.
CREATE OR REPLACE FUNCTION walle.create_table_like(parent regclass, table_name text) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  relation regclass := walle.create_like(parent, walle.name_beside(parent, table_name), 'partition');
BEGIN
  PERFORM walle.match_parent_access(parent, relation);
  -- Done while the table is empty and before any lock: ATTACH would make the shards with writers waiting,
  -- and would leave a hidden copy of a filled table on the coordinator.
  IF walle.is_distributed(parent) THEN
    PERFORM walle.call_citus(
      'create_distributed_table(%L, column_to_column_name(logicalrelid, partkey), colocate_with => %L) '
      'FROM pg_dist_partition WHERE logicalrelid = %2$L::regclass AND partkey IS NOT NULL',
      relation::text, parent::text);
  END IF;
  RETURN relation;
END $$;

-- Of the six partitions that were made last, the one for the latest time, unless that is a catch-all.
CREATE OR REPLACE FUNCTION walle.latest_of_newest(parent regclass) RETURNS regclass
LANGUAGE plpgsql STABLE SET datestyle = 'ISO' AS $$
DECLARE
  key walle.key := walle.key_of(parent);
BEGIN
  RETURN (SELECT newest.id
          FROM (SELECT i.inhrelid FROM pg_inherits i WHERE i.inhparent = parent AND NOT i.inhdetachpending
                ORDER BY 1 DESC LIMIT 6) AS newest (id),
               LATERAL (SELECT walle.bound_pieces(c.relpartbound) FROM pg_class c
                        WHERE c.oid = newest.id OFFSET 0) AS printed (pieces),
               walle.printed_bounds(pieces, key) AS bounds
          WHERE upper(bounds) IS NOT NULL AND lower(bounds) IS NOT NULL ORDER BY bounds DESC LIMIT 1);
END $$;

-- LIKE copies neither storage parameters nor columns' statistics settings. A new day gets those of the latest of the
-- days made last, unless the policy or the parent states them.
CREATE OR REPLACE FUNCTION walle.match_other_days(policy walle.policy, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  model regclass := walle.latest_of_newest(policy.parent);
  changes text;
BEGIN
  SELECT string_agg(change, ', ') INTO changes FROM (
    SELECT 'SET (' || coalesce(policy.storage_parameters,
                               string_agg(format('%s%I = %L', t.prefix, o.option_name, o.option_value), ', ')) || ')'
    FROM pg_class c, LATERAL (VALUES ('', c.oid), ('toast.', c.reltoastrelid)) AS t (prefix, id)
    JOIN pg_class stored ON stored.oid = t.id, pg_options_to_table(stored.reloptions) AS o WHERE c.oid = model
    UNION ALL
    (SELECT DISTINCT ON (a.attname) format('ALTER %I SET STATISTICS %s', a.attname, a.attstattarget)
     FROM pg_attribute a WHERE a.attrelid IN (policy.parent, model) AND a.attnum > 0 AND NOT a.attisdropped
       AND a.attstattarget >= 0 ORDER BY a.attname, a.attrelid = model)
    UNION ALL
    SELECT format('ALTER %I SET (%s)', a.attname, option) FROM pg_attribute a, unnest(a.attoptions) AS option
    WHERE a.attrelid = model AND option ^@ 'n_distinct='
  ) AS wanted (change) WHERE change ^@ 'SET' OR NOT walle.is_distributed(relation); -- Citus alters no column this way
  IF changes IS NOT NULL THEN
    PERFORM walle.execute(format('ALTER TABLE %s %s', relation, changes));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.attach(parent regclass, relation regclass, bounds int8range) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  identity text;
BEGIN
  PERFORM walle.execute(format('ALTER TABLE %s ADD CONSTRAINT %I %s', relation, k.conname, pg_get_constraintdef(k.oid)))
  FROM pg_constraint k
  WHERE k.conrelid = parent AND k.contype IN ('c', 'n', 'f') AND NOT k.convalidated AND k.conparentid = 0
    AND NOT EXISTS (SELECT FROM pg_constraint own WHERE own.conrelid = relation AND own.conname = k.conname);
  PERFORM walle.execute(format('ALTER TABLE %s ATTACH PARTITION %s %s', parent, relation,
                               CASE WHEN bounds IS NULL THEN 'DEFAULT'
                                    ELSE walle.for_values_sql(bounds, walle.key_of(parent)) END));
  -- A partition does not inherit the replica identity, whose index exists only now.
  SELECT CASE c.relreplident WHEN 'f' THEN 'FULL' WHEN 'n' THEN 'NOTHING' WHEN 'i' THEN (
           SELECT 'USING INDEX ' || quote_ident(walle.name_of(own.indexrelid))
           FROM pg_index model JOIN pg_inherits link ON link.inhparent = model.indexrelid
           JOIN pg_index own ON own.indexrelid = link.inhrelid
           WHERE model.indrelid = parent AND model.indisreplident AND own.indrelid = relation) END
  INTO identity FROM pg_class c WHERE c.oid = parent;
  IF identity IS NOT NULL THEN
    PERFORM walle.execute(format('ALTER TABLE %s REPLICA IDENTITY %s', relation, identity));
  END IF;
END $$;

-- ATTACH skips its scan of a table whose CHECK constraint already proves the point.
CREATE OR REPLACE FUNCTION walle.add_proof(relation regclass, condition text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = relation AND k.conname = 'walle_proof') THEN
    PERFORM walle.execute(format('ALTER TABLE %s ADD CONSTRAINT walle_proof CHECK (%s)', relation, condition));
  END IF;
END $$;

-- With a foreign key to the parent, a partition can be dropped only once it is detached.
CREATE OR REPLACE FUNCTION walle.drop_attached(parent regclass, partition regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF EXISTS (SELECT FROM walle.incoming_foreign_keys(parent), pg_inherits i WHERE i.inhrelid = partition) THEN
    PERFORM walle.execute(format('ALTER TABLE %s DETACH PARTITION %s', parent, partition));
  END IF;
  PERFORM walle.execute(format('DROP %s TABLE %s',
                 (SELECT 'FOREIGN' FROM pg_class c WHERE c.oid = partition AND c.relkind = 'f'), partition));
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
