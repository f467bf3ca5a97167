-- All that would go on pointing at the old table, or that a partitioned table cannot have, and what would clear it.
CREATE TYPE walle.obstacle AS (description text, remedy text);

-- The objects that depend on the table, its row type or an identity's sequence, and those that depend on them in turn.
-- The deepest come first, as they must be dropped.
CREATE OR REPLACE FUNCTION walle.users_of(plain regclass) RETURNS TABLE (catalog oid, id oid, part integer)
LANGUAGE sql STABLE SET jit = off AS $$
  WITH RECURSIVE used (catalog, id, part, depth) AS (
    SELECT 'pg_class'::regclass::oid, relation::oid, 0, 0
    FROM unnest(plain || ARRAY(SELECT s.sequence FROM walle.sequences_of(plain) AS s WHERE s.is_identity)) AS relation
    UNION
    SELECT CASE WHEN view.oid IS NULL THEN d.classid ELSE 'pg_class'::regclass END, coalesce(view.ev_class, d.objid),
           d.objsubid, used.depth + 1
    FROM used
    LEFT JOIN pg_type row_type ON used.catalog = 'pg_class'::regclass AND row_type.typrelid = used.id
    CROSS JOIN LATERAL (VALUES (used.catalog, used.id), ('pg_type'::regclass, row_type.oid),
                               ('pg_type'::regclass, row_type.typarray)) AS named (catalog, id)
    JOIN pg_depend d ON d.refclassid = named.catalog AND d.refobjid = named.id AND d.deptype = 'n'
    LEFT JOIN pg_rewrite view ON d.classid = 'pg_rewrite'::regclass AND view.oid = d.objid AND view.ev_type = '1'
    WHERE used.part = 0 AND used.depth < 20 AND coalesce(view.ev_class, d.objid) NOT IN (used.id, plain)
      AND NOT EXISTS (SELECT FROM pg_inherits i WHERE i.inhrelid = d.objid AND i.inhparent = plain)
      AND NOT EXISTS (SELECT FROM pg_constraint k WHERE k.oid = d.objid AND k.conparentid <> 0)
      AND NOT EXISTS (SELECT FROM pg_depend own
                      WHERE own.classid = d.classid AND own.objid = d.objid AND own.deptype IN ('a', 'i')
                        AND own.refclassid = 'pg_class'::regclass AND own.refobjid = plain))
  SELECT catalog, id, part FROM used WHERE depth > 0 GROUP BY 1, 2, 3 ORDER BY max(depth) DESC, id
$$;

CREATE OR REPLACE FUNCTION walle.drop_constraint_sql(k pg_constraint) RETURNS text
LANGUAGE sql STABLE
RETURN format('ALTER TABLE %s DROP CONSTRAINT %I', (k).conrelid::regclass, (k).conname);

-- The statement after which an object no longer needs a table.
CREATE OR REPLACE FUNCTION walle.removal_sql(catalog oid, id oid, part integer) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN o.type = 'table constraint' THEN (SELECT walle.drop_constraint_sql(k) FROM pg_constraint k WHERE k.oid = id)
    WHEN o.type = 'default value' THEN (
      SELECT format('ALTER TABLE %s ALTER %I DROP DEFAULT', d.adrelid::regclass, a.attname)
      FROM pg_attrdef d JOIN pg_attribute a ON a.attrelid = d.adrelid AND a.attnum = d.adnum WHERE d.oid = id)
    WHEN o.type = 'table column' THEN format('ALTER TABLE %s ALTER %I TYPE jsonb USING to_jsonb(%2$I)',
                                             id::regclass, (walle.column_names(id, ARRAY[part::smallint]))[1])
    WHEN part > 0 THEN format('DROP %s %s', upper(replace(replace(o.type, ' column', ''), 'composite ', '')),
                              id::regclass)
    ELSE format('DROP %s %s', upper(o.type), o.identity) END
  FROM pg_identify_object(catalog, id, part) AS o
$$;

CREATE OR REPLACE FUNCTION walle.obstacles_outside(plain regclass) RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT pg_describe_object(u.catalog, u.id, u.part), walle.removal_sql(u.catalog, u.id, u.part)
  FROM walle.users_of(plain) AS u (catalog, id, part), pg_identify_object(u.catalog, u.id, u.part) AS o
  WHERE o.type NOT IN ('publication relation', 'view column', 'materialized view column')
  UNION ALL
  SELECT format('inheritance of %s from %s', i.inhrelid::regclass, i.inhparent::regclass),
         format(CASE WHEN c.relispartition THEN 'ALTER TABLE %2$s DETACH PARTITION %1$s'
                     ELSE 'ALTER TABLE %s NO INHERIT %s' END, i.inhrelid::regclass, i.inhparent::regclass)
  FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid
  WHERE plain IN (i.inhrelid, i.inhparent)
  UNION ALL
  SELECT format('membership of extension %I', e.extname), format('ALTER EXTENSION %I DROP TABLE %s', e.extname, plain)
  FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid
  WHERE d.classid = 'pg_class'::regclass AND d.objid = plain AND d.deptype = 'e'
$$;

CREATE OR REPLACE FUNCTION walle.obstacles_in_references(plain regclass) RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT format('constraint %I, which %I may not make', k.conname, current_user),
         format('GRANT REFERENCES ON %s TO %I', k.confrelid::regclass, current_user)
  FROM pg_constraint k
  WHERE k.conrelid = plain AND k.contype = 'f' AND k.conparentid = 0
    AND EXISTS (SELECT FROM unnest(k.confkey) AS target
                WHERE NOT has_column_privilege(k.confrelid, target, 'REFERENCES'))
$$;

CREATE OR REPLACE FUNCTION walle.obstacles_in_keys(plain regclass, key name) RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT format('unique index %s, which lacks %I (once it is dropped, every insert with ON CONFLICT (%s) will fail)',
                i.indexrelid::regclass, key,
                (SELECT string_agg(pg_get_indexdef(i.indexrelid, n, false), ', ' ORDER BY n)
                 FROM generate_series(1, i.indnkeyatts) AS n)),
         coalesce((SELECT walle.drop_constraint_sql(k) FROM pg_constraint k
                   WHERE k.conindid = i.indexrelid AND k.contype = 'u'),
                  format('DROP INDEX %s', i.indexrelid::regclass))
  FROM walle.indexes_to_keep(plain) AS i
  WHERE i.indisunique AND NOT (i.indisprimary OR i.indisexclusion) AND key <> ALL (walle.key_columns_of(i))
  UNION ALL
  SELECT format('constraint %I, which %s', k.conname, fault),
         CASE fault WHEN 'is not validated' THEN format('ALTER TABLE %s VALIDATE CONSTRAINT %I', plain, k.conname)
                    ELSE walle.drop_constraint_sql(k) END
  FROM pg_constraint k LEFT JOIN pg_index i ON i.indexrelid = k.conindid AND i.indrelid = plain,
       CAST(CASE WHEN k.confrelid = plain THEN 'points at the table itself'
                 WHEN i.indisexclusion THEN 'excludes rows across days'
                 WHEN k.contype IN ('c', 'n') AND k.connoinherit THEN 'is NO INHERIT'
                 WHEN NOT coalesce((to_jsonb(k) -> 'conenforced')::boolean, true) AND k.contype = 'f'
                   THEN 'is not enforced'
                 WHEN k.contype IN ('f', 'n') AND NOT k.convalidated THEN 'is not validated' END AS text) AS fault
  WHERE k.conrelid = plain AND k.conname <> 'walle_cutover' AND k.conparentid = 0 AND fault IS NOT NULL
  UNION ALL
  SELECT * FROM walle.obstacles_in_references(plain)
  UNION ALL
  SELECT format('constraint %I, which points at an unlogged table', k.conname),
         format('ALTER TABLE %s SET LOGGED', k.confrelid::regclass)
  FROM pg_constraint k JOIN pg_class target ON target.oid = k.confrelid
  WHERE k.conrelid = plain AND k.conparentid = 0 AND target.relpersistence = 'u' AND target.oid <> plain
  UNION ALL
  -- Only a superuser could switch off the triggers that each new partition gets for it.
  SELECT format('constraint %I, whose triggers are switched off or changed, but would fire as usual on new partitions',
                k.conname), walle.drop_constraint_sql(k)
  FROM pg_constraint k
  WHERE k.conrelid = plain AND k.conparentid = 0 AND k.confrelid <> plain AND EXISTS (
    SELECT FROM pg_constraint part JOIN pg_trigger t ON t.tgconstraint = part.oid
    WHERE part.conrelid = plain AND k.oid IN (part.oid, part.conparentid) AND t.tgisinternal AND t.tgenabled <> 'O')
$$;

-- An identity's sequence is made anew, and a grant can be made again only by its grantor.
CREATE OR REPLACE FUNCTION walle.obstacles_in_remaking(plain regclass) RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT format('the default of %I, which uses the identity''s sequence %s', a.attname, s.sequence),
         format('ALTER TABLE %s ALTER %I DROP DEFAULT', plain, a.attname)
  FROM walle.sequences_of(plain) AS s
  JOIN pg_depend used ON used.refclassid = 'pg_class'::regclass AND used.refobjid = s.sequence
  JOIN pg_attrdef d ON used.classid = 'pg_attrdef'::regclass AND d.oid = used.objid AND d.adrelid = plain
  JOIN pg_attribute a ON a.attrelid = plain AND a.attnum = d.adnum
  WHERE s.is_identity
  UNION ALL
  SELECT DISTINCT format('the grants by %s, which only a member of that role can make again', g.grantor::regrole),
         format('GRANT %s TO %I', g.grantor::regrole, session_user)
  FROM unnest(plain || ARRAY(SELECT s.sequence FROM walle.sequences_of(plain) AS s WHERE s.is_identity)) AS relation,
       walle.grants_on(relation) AS g
  WHERE g.is_passed_on AND NOT pg_has_role(
    session_user, g.grantor, CASE WHEN current_setting('server_version_num')::integer < 160000 THEN 'MEMBER'
                                  ELSE 'SET' END)
$$;

-- A function's source, in which each comment has become a space.
CREATE OR REPLACE FUNCTION walle.without_comments(source text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN regexp_replace(source, '(''[^'']*'')|--[^\n]*|/\*(?:[^*]|\*+[^*/])*\*+/', '\1 ', 'g');

CREATE OR REPLACE FUNCTION walle.obstacles_in_code(plain regclass, key name) RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT format('trigger %I, which has a transition table', t.tgname), format('DROP TRIGGER %I ON %s', t.tgname, plain)
  FROM pg_trigger t WHERE t.tgrelid = plain AND t.tgtype & 1 = 1 AND coalesce(t.tgoldtable, t.tgnewtable) IS NOT NULL
  UNION ALL
  -- A partition's trigger may not send a row to another partition.
  SELECT format('trigger %I, which changes %I before the insert', t.tgname, key),
         format('DROP TRIGGER %I ON %s', t.tgname, plain)
  FROM pg_trigger t JOIN pg_proc f ON f.oid = t.tgfoid
  WHERE t.tgrelid = plain AND t.tgtype & 7 = 7 AND walle.without_comments(f.prosrc) ~* format(
    '(;|\*/|\m(begin|then|else|loop))\s*new\s*\.\s*"?%s"?\s*:?=' -- a nested comment leaves its end behind
    '|\minto\s+(strict\s+)?([\w."]+\s*,\s*)*new\s*\.\s*"?%1$s\M',
    regexp_replace(key, '\W', '\\\&', 'g'))
  UNION ALL
  SELECT format('trigger %I, which asks for its table and would be told a partition '
                '(pg_partition_root(TG_RELID) gives the table)', t.tgname),
         format('DROP TRIGGER %I ON %s', t.tgname, plain)
  FROM pg_trigger t JOIN pg_proc f ON f.oid = t.tgfoid, walle.without_comments(f.prosrc) AS code
  WHERE t.tgrelid = plain AND t.tgtype & 1 = 1
    AND code ~* '\mtg_(table_name|relname|relid)\M' AND code !~* '\mpg_(partition_root|partition_ancestors|inherits)\M'
  UNION ALL
  SELECT format('the rights that its owner has given up (%s)', string_agg(privilege, ', ')),
         format('GRANT %s ON %s TO %s', string_agg(privilege, ', '), plain, c.relowner::regrole)
  FROM pg_class c, unnest('{SELECT,INSERT,UPDATE,DELETE,TRUNCATE,REFERENCES,TRIGGER}'::text[]) AS privilege
  WHERE c.oid = plain AND NOT has_table_privilege(c.relowner, plain, privilege) GROUP BY c.relowner
  UNION ALL
  SELECT format('rule %I', r.rulename), format('DROP RULE %I ON %s', r.rulename, plain)
  FROM pg_rewrite r WHERE r.ev_class = plain
  UNION ALL
  SELECT 'row-level security (its policies do carry over)', format('ALTER TABLE %s DISABLE ROW LEVEL SECURITY', plain)
  FROM pg_class c WHERE c.oid = plain AND c.relrowsecurity
  UNION ALL
  SELECT format('being a table of type %s', c.reloftype::regtype), format('ALTER TABLE %s NOT OF', plain)
  FROM pg_class c WHERE c.oid = plain AND c.reloftype <> 0
  UNION ALL
  SELECT format('the security label of %s', o.identity),
         format('SECURITY LABEL FOR %I ON %s %s IS NULL',
                l.provider, CASE l.objsubid WHEN 0 THEN 'TABLE' ELSE 'COLUMN' END, o.identity)
  FROM pg_seclabel l, pg_identify_object(l.classoid, l.objoid, l.objsubid) AS o
  WHERE l.classoid = 'pg_class'::regclass AND l.objoid = plain
$$;

CREATE OR REPLACE FUNCTION walle.obstacles_in_replication(plain regclass) RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT format('logical slot %s, which would get rows from beyond the cutover twice', slot),
         format('SELECT pg_drop_replication_slot(%L)', slot)
  FROM string_to_table(walle.decoding_slots(), ', ') AS slot
  UNION ALL
  SELECT format('publication %I', p.pubname),
         format(CASE WHEN EXISTS (SELECT FROM pg_publication_rel r WHERE r.prpubid = p.oid AND r.prrelid = plain)
                     THEN 'ALTER PUBLICATION %I DROP TABLE ONLY %s' ELSE 'DROP PUBLICATION %I' END,
                p.pubname, plain)
  FROM walle.publications(plain, plain) AS p
  UNION ALL
  SELECT format('subscription %I', s.subname), format('DROP SUBSCRIPTION %I', s.subname)
  FROM pg_subscription_rel r JOIN pg_subscription s ON s.oid = r.srsubid WHERE r.srrelid = plain
  UNION ALL
  SELECT 'its distribution by Citus', format('SELECT undistribute_table(%L)', plain) WHERE walle.is_distributed(plain)
$$;

-- `verb` is 'converted' or 'reverted'.
CREATE OR REPLACE FUNCTION walle.refuse_obstacles(relation regclass, verb text, obstacles walle.obstacle[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF obstacles <> '{}' THEN
    RAISE EXCEPTION '% was not %, because this cannot be carried over: %',
      relation, verb, (SELECT string_agg(o.description, '; ') FROM unnest(obstacles) AS o)
      USING ERRCODE = 'WA003',
        HINT = 'These statements would clear the way. Keep the definitions of what you will create again afterwards:'
          || (SELECT string_agg(' ' || o.remedy || ';', '') FROM unnest(obstacles) AS o);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.require_no_obstacles(plain regclass, key name) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.refuse_obstacles(plain, 'converted', ARRAY(SELECT walle.obstacles_in_replication(plain))
    || ARRAY(SELECT walle.obstacles_outside(plain)) || ARRAY(SELECT walle.obstacles_in_code(plain, key))
    || ARRAY(SELECT walle.obstacles_in_keys(plain, key)) || ARRAY(SELECT walle.obstacles_in_remaking(plain)))
$$;
