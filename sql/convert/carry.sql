-- What gives a new table all that the plain one has. LIKE copies most, and the statements here make the other objects.
-- They print values in a form that reads the same under any settings. Comments and the like are left to the comparison.

-- An empty table with the columns, the valid checks and the valid indexes of the plain one.
CREATE OR REPLACE FUNCTION walle.create_empty_copy(plain regclass, qualified text) RETURNS regclass
LANGUAGE plpgsql SET default_tablespace = '' AS $$
DECLARE
  copy regclass := walle.create_like(plain, qualified, '{IDENTITY,STATISTICS}', walle.tablespace_sql(plain));
BEGIN
  PERFORM walle.drop_copied_check(copy, k) FROM walle.unvalidated_checks(plain) AS k;
  PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT IF EXISTS walle_cutover', copy));
  -- LIKE makes the indexes in the order of their oids.
  PERFORM walle.run_all(ARRAY(
    SELECT format('DROP INDEX %s', pair.copied::regclass)
    FROM unnest(ARRAY(SELECT i.indexrelid FROM pg_index i WHERE i.indrelid = plain AND i.indislive ORDER BY 1),
                ARRAY(SELECT i.indexrelid FROM pg_index i WHERE i.indrelid = copy ORDER BY 1))
      AS pair (original, copied)
    WHERE pair.original = ANY (walle.indexes_left_behind(plain))));
  RETURN copy;
END $$;

CREATE OR REPLACE FUNCTION walle.add_constraint_sql(k pg_constraint) RETURNS text
LANGUAGE sql STABLE SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3
RETURN format('ALTER TABLE %s ADD CONSTRAINT %I %s', (k).conrelid::regclass, (k).conname,
              walle.reparsable(pg_get_constraintdef((k).oid)));

-- The new table gets a NOT VALID check from its printed text. So must the old one, or the two may print differently.
CREATE OR REPLACE FUNCTION walle.reparse_unvalidated_checks(plain regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(
    SELECT walle.drop_constraint_sql(k) || '; ' || walle.add_constraint_sql(k) FROM pg_constraint k
    WHERE k.conrelid = plain AND k.contype = 'c' AND NOT k.convalidated))
$$;

CREATE OR REPLACE FUNCTION walle.unvalidated_checks_sql(plain regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT walle.add_constraint_sql(k) FROM walle.unvalidated_checks(plain) AS k
               WHERE k.conname <> 'walle_cutover')
$$;

CREATE OR REPLACE FUNCTION walle.foreign_keys_sql(plain regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT walle.add_constraint_sql(k) FROM pg_constraint k
               WHERE k.conrelid = plain AND k.contype = 'f' AND k.conparentid = 0)
$$;

-- The grants on a table or a sequence. `columns` is NULL for one on all of it. In the order of `place`, a grantor has
-- got a right before passing it on.
CREATE OR REPLACE FUNCTION walle.grants_on(relation regclass)
RETURNS TABLE (grantor oid, grantee oid, privilege text, columns text, is_grantable boolean, is_passed_on boolean,
               place bigint)
LANGUAGE sql STABLE AS $$
  SELECT a.grantor, a.grantee, a.privilege, acl.columns, a.is_grantable, a.grantor <> c.relowner,
         row_number() OVER (ORDER BY a.grantor <> c.relowner, acl.columns NULLS FIRST, a.place)
  FROM pg_class c,
       LATERAL (SELECT c.relacl, NULL
                UNION ALL
                SELECT t.attacl, format('(%I)', t.attname)
                FROM pg_attribute t WHERE t.attrelid = relation AND NOT t.attisdropped) AS acl (items, columns),
       aclexplode(acl.items) WITH ORDINALITY AS a (grantor, grantee, privilege, is_grantable, place)
  WHERE c.oid = relation
$$;

-- Gives `target` these grants and no others, though default privileges may have added some. Only a role itself can be
-- the grantor of what it passes on.
CREATE OR REPLACE FUNCTION walle.grants_sql(relation regclass, target text) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT DISTINCT format('REVOKE ALL ON %s FROM %s', target, walle.grantee_sql(a.grantee))
               FROM pg_class c,
                    aclexplode(c.relacl || ARRAY(SELECT unnest(d.defaclacl) FROM pg_default_acl d)
                               || acldefault('r', c.relowner)) AS a
               WHERE c.oid = relation AND (a.grantee <> c.relowner OR c.relacl IS NOT NULL))
    || ARRAY(SELECT CASE WHEN g.is_passed_on
                           THEN format('SET LOCAL ROLE %s; %s; SET LOCAL ROLE %I', g.grantor::regrole, statement,
                                       current_setting('role'))
                         ELSE statement END
             FROM walle.grants_on(relation) AS g,
                  format('GRANT %s %s ON %s TO %s %s', g.privilege, g.columns, target, walle.grantee_sql(g.grantee),
                         CASE WHEN g.is_grantable THEN 'WITH GRANT OPTION' END) AS statement
             ORDER BY g.place)
$$;

CREATE OR REPLACE FUNCTION walle.row_policies_sql(plain regclass) RETURNS text[]
LANGUAGE sql STABLE SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
  SELECT ARRAY(
    SELECT format('CREATE POLICY %I ON %s AS %s FOR %s TO %s %s %s', p.policyname, plain, p.permissive, p.cmd,
                  walle.column_list(p.roles), 'USING (' || walle.reparsable(p.qual) || ')',
                  'WITH CHECK (' || walle.reparsable(p.with_check) || ')')
    FROM pg_policies p WHERE format('%I.%I', p.schemaname, p.tablename) = plain::text)
$$;

CREATE OR REPLACE FUNCTION walle.triggers_sql(plain regclass) RETURNS text[]
LANGUAGE sql STABLE SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
  SELECT ARRAY(
    SELECT unnest(array_remove(ARRAY[
      walle.reparsable(pg_get_triggerdef(t.oid)), walle.trigger_state_sql(t),
      format('COMMENT ON TRIGGER %I ON %s IS %L', t.tgname, plain, obj_description(t.oid, 'pg_trigger')),
      (SELECT format('COMMENT ON CONSTRAINT %I ON %s IS %L', k.conname, plain, obj_description(k.oid, 'pg_constraint'))
       FROM pg_constraint k WHERE k.oid = t.tgconstraint)], NULL))
    FROM pg_trigger t WHERE t.tgrelid = plain AND NOT t.tgisinternal)
$$;
