-- All that would be lost with the partitioned table, or would keep it from being dropped, and what would clear it.

-- The table with its partitions, and the tables of its detached and packed days. It locks none of them.
CREATE OR REPLACE FUNCTION walle.tables_to_go(policy walle.policy) RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  WITH RECURSIVE going (relation) AS (
    SELECT relation FROM unnest(policy.parent || walle.history_tables(policy) || walle.store_of(policy)) AS relation
    WHERE relation IS NOT NULL
    UNION
    SELECT i.inhrelid::regclass FROM going JOIN pg_inherits i ON i.inhparent = going.relation
    JOIN pg_class c ON c.oid = i.inhrelid AND c.relispartition)
  SELECT ARRAY(SELECT relation FROM going)
$$;

-- Those tables, their row types and identities, and the readers that walle has made for them.
CREATE OR REPLACE FUNCTION walle.objects_to_go(policy walle.policy, tables regclass[])
RETURNS TABLE (catalog oid, id oid)
LANGUAGE sql STABLE AS $$
  SELECT own.catalog::oid, own.id
  FROM pg_class c JOIN pg_type t ON t.oid = c.reltype,
       LATERAL (VALUES ('pg_class'::regclass, c.oid), ('pg_type', t.oid), ('pg_type', t.typarray)) AS own (catalog, id)
  WHERE c.oid IN (SELECT unnest(tables || walle.view_of(policy.id)))
  UNION ALL
  SELECT 'pg_class'::regclass, s.sequence FROM walle.sequences_of(policy.parent) AS s WHERE s.is_identity
  UNION ALL
  SELECT 'pg_proc'::regclass, f.oid FROM pg_proc f
  WHERE f.oid = ANY (walle.reader_objects(policy))
     OR policy.is_installed AND f.pronamespace = 'public'::regnamespace AND f.proname IN ({{helper_routines}})
$$;

-- Whatever needs one of those objects, but for a view that only reads the table, which is carried over.
CREATE OR REPLACE FUNCTION walle.obstacles_in_users(policy walle.policy, tables regclass[])
RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE SET jit = off AS $$
  WITH going AS MATERIALIZED (SELECT * FROM walle.objects_to_go(policy, tables)),
  users AS MATERIALIZED (
    SELECT DISTINCT CASE WHEN view.oid IS NULL THEN d.classid ELSE 'pg_class'::regclass END AS catalog,
           coalesce(view.ev_class, d.objid) AS id, d.objsubid AS part
    FROM going JOIN pg_depend d ON d.refclassid = going.catalog AND d.refobjid = going.id AND d.deptype = 'n'
    LEFT JOIN pg_rewrite view ON d.classid = 'pg_rewrite'::regclass AND view.oid = d.objid AND view.ev_type = '1'
    LEFT JOIN pg_constraint k ON d.classid = 'pg_constraint'::regclass AND k.oid = d.objid
    WHERE (d.classid, d.objid) NOT IN (SELECT * FROM going) AND coalesce(k.conparentid, 0) = 0
      AND (going.id = policy.parent AND view.ev_class = ANY (ARRAY(SELECT unnest(walle.views_over(policy.parent)))))
        IS NOT TRUE
      AND ((k.conrelid, k.confrelid) = (policy.parent, policy.parent)
           OR NOT EXISTS (SELECT FROM pg_depend own
                          WHERE own.classid = d.classid AND own.objid = d.objid AND own.deptype IN ('a', 'i')
                            AND (own.refclassid, own.refobjid) IN (SELECT * FROM going)))
    UNION
    SELECT 'pg_trigger'::regclass, t.oid, 0 FROM pg_trigger t
    WHERE t.tgconstrrelid IN (SELECT id FROM going) AND t.tgrelid NOT IN (SELECT id FROM going)
      AND NOT t.tgisinternal AND t.tgparentid = 0)
  SELECT pg_describe_object(u.catalog, u.id, u.part), walle.removal_sql(u.catalog, u.id, u.part)
  FROM users u WHERE u.part = 0 OR (u.catalog, u.id, 0) NOT IN (SELECT * FROM users) ORDER BY u.id DESC
$$;

-- A subscriber would get every row a second time, or would lose the table that it writes to.
CREATE OR REPLACE FUNCTION walle.obstacles_in_consumers(tables regclass[]) RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT format('logical slot %s, which would get every row again', slot),
         format('SELECT pg_drop_replication_slot(%L)', slot)
  FROM string_to_table(walle.decoding_slots(), ', ') AS slot
  UNION ALL
  SELECT format('publication %I', p.pubname),
         coalesce((SELECT format('ALTER PUBLICATION %I DROP TABLE ', p.pubname)
                            || string_agg('ONLY ' || r.prrelid::regclass, ', ')
                   FROM pg_publication_rel r WHERE r.prpubid = p.oid AND r.prrelid = ANY (tables)),
                  format('DROP PUBLICATION %I', p.pubname))
  FROM pg_publication p
  WHERE EXISTS (SELECT FROM pg_get_publication_tables(p.pubname::text) AS t WHERE t.relid IN (SELECT unnest(tables)))
  UNION ALL
  SELECT DISTINCT format('subscription %I', s.subname), format('DROP SUBSCRIPTION %I', s.subname)
  FROM pg_subscription_rel r JOIN pg_subscription s ON s.oid = r.srsubid WHERE r.srrelid IN (SELECT unnest(tables))
$$;

CREATE OR REPLACE FUNCTION walle.obstacles_in_rights(parent regclass, tables regclass[]) RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT format('%s, which belongs to role %s', pg_describe_object('pg_class'::regclass, c.oid, 0),
                c.relowner::regrole),
         format('GRANT %s TO %I', c.relowner::regrole, current_user)
  FROM pg_class c
  WHERE c.oid IN (SELECT unnest(tables || walle.views_over(parent))) AND NOT pg_has_role(c.relowner, 'USAGE')
  UNION ALL
  SELECT format('the schema %s, in which %I may create nothing', schema, current_user),
         format('GRANT CREATE ON SCHEMA %s TO %I', schema, current_user)
  FROM (SELECT walle.schema_of(relation) FROM unnest(parent || walle.views_over(parent)) AS relation
        UNION SELECT s.stxnamespace::regnamespace FROM walle.statistics_to_carry(parent) AS s) AS needed (schema)
  WHERE NOT has_schema_privilege(schema, 'CREATE')
  UNION ALL
  SELECT format('constraint %I, whose triggers are switched off or changed', k.conname), walle.drop_constraint_sql(k)
  FROM pg_constraint k
  WHERE k.conrelid = parent AND k.contype = 'f' AND k.conparentid = 0
    AND EXISTS (SELECT FROM pg_trigger t WHERE t.tgconstraint = k.oid AND t.tgenabled <> 'O')
  UNION ALL
  SELECT * FROM walle.obstacles_in_references(parent)
  UNION ALL
  SELECT * FROM walle.obstacles_in_remaking(parent)
$$;

CREATE OR REPLACE FUNCTION walle.require_revertible(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  parent regclass := policy.parent;
  tables regclass[] := walle.tables_to_go(policy);
  other record;
BEGIN
  PERFORM walle.refuse_obstacles(parent, 'reverted', ARRAY(
    SELECT ('its distribution by Citus', format('SELECT undistribute_table(%L)', parent))::walle.obstacle
    WHERE walle.is_distributed(parent)));
  -- undistribute_table would put a new table in the place of such a day, which walle would not know.
  IF EXISTS (SELECT FROM unnest(tables) AS relation WHERE walle.is_distributed(relation)) THEN
    RAISE EXCEPTION '% was not reverted, because Citus still distributes some of its detached tables', parent
      USING ERRCODE = 'WA003',
        HINT = format('Move them to files with: walle archive --table %s --detached --dir FOLDER --drop; '
                      'walle restore then brings those days back into the table.', walle.shell_word(parent::text));
  END IF;
  FOR other IN SELECT * FROM walle.operation_rows() AS o WHERE o.parent = policy.parent AND o.operation <> 'revert' LOOP
    RAISE EXCEPTION '% was not reverted, because its "walle %" has not finished', parent, other.operation
      USING ERRCODE = 'WA003',
        HINT = format('Finish it with %s, or undo it with %s', other.resume_command, other.abort_command);
  END LOOP;
  PERFORM walle.refuse_obstacles(parent, 'reverted',
    ARRAY(SELECT walle.obstacles_in_consumers(tables)) || ARRAY(SELECT walle.obstacles_in_users(policy, tables))
      || ARRAY(SELECT walle.obstacles_in_rights(parent, tables)));
END $$;
