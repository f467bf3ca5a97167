-- The statements that give a new table of the same name the old one's constraints and unique indexes.
CREATE OR REPLACE FUNCTION walle.constraints_sql(plain regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT format('ALTER TABLE %s ADD CONSTRAINT %I %s', plain, k.conname, pg_get_constraintdef(k.oid))
    FROM pg_constraint k WHERE k.conrelid = plain AND k.contype IN ('p', 'u', 'c', 'f') AND k.conname <> 'walle_cutover'
    UNION ALL
    SELECT pg_get_indexdef(i.indexrelid) FROM pg_index i
    WHERE i.indrelid = plain AND i.indisunique AND i.indisvalid
      AND NOT EXISTS (SELECT FROM pg_constraint k WHERE k.conindid = i.indexrelid))
$$;

-- The same for owner, grants, comment, replica identity and the sequences of serial columns, which must
-- outlive the old table.
CREATE OR REPLACE FUNCTION walle.access_sql(plain regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT format('GRANT %s %s ON %s TO %s %s', a.privilege_type, acl.columns, plain,
                             walle.grantee_sql(a.grantee), CASE WHEN a.is_grantable THEN 'WITH GRANT OPTION' END)
               FROM (SELECT c.relacl, NULL FROM pg_class c WHERE c.oid = plain
                     UNION ALL
                     SELECT t.attacl, format('(%I)', t.attname)
                     FROM pg_attribute t WHERE t.attrelid = plain AND NOT t.attisdropped) AS acl (items, columns),
                    aclexplode(acl.items) AS a
               UNION ALL
               SELECT format('COMMENT ON TABLE %s IS %L', plain, obj_description(plain, 'pg_class'))
               UNION ALL
               SELECT format('ALTER TABLE %s REPLICA IDENTITY FULL', plain)
               FROM pg_class c WHERE c.oid = plain AND c.relreplident = 'f'
               UNION ALL
               SELECT format('ALTER SEQUENCE %s OWNED BY %s.%I', serial, plain, column_name)
               FROM unnest(walle.stored_columns(plain)) AS column_name,
                    pg_get_serial_sequence(plain::text, column_name) AS serial
               WHERE serial IS NOT NULL)
$$;

-- Drops the old table's triggers, and returns the statements that put them on the new one.
CREATE OR REPLACE FUNCTION walle.lift_triggers(plain regclass) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
  trigger pg_trigger;
  statements text[] := ARRAY[]::text[];
BEGIN
  PERFORM walle.execute(format('DROP TRIGGER "~walle_divert" ON %s', plain));
  FOR trigger IN SELECT * FROM pg_trigger t WHERE t.tgrelid = plain AND NOT t.tgisinternal LOOP
    statements := statements || pg_get_triggerdef(trigger.oid) || walle.trigger_state_sql(trigger);
    PERFORM walle.execute(format('DROP TRIGGER %I ON %s', trigger.tgname, plain));
  END LOOP;
  RETURN statements;
END $$;

-- Catalog changes only. A writer that waits for the old table looks its name up again, and finds the new one.
CREATE OR REPLACE FUNCTION walle.swap_in_parent(plain regclass, key name) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  old_suffix CONSTANT text := '_history'; -- users' scripts know it; the table stays live, and is no history of walle's
  qualified text := plain::text;
  overflow regclass := walle.overflow_of(plain);
  parent regclass;
  settings text[];
  triggers text[];
  narrow text := (SELECT walle.name_of(i.indexrelid)
                  FROM walle.unique_indexes_without(plain, key) AS i WHERE i.indisprimary);
  unique_index regclass;
BEGIN
  PERFORM walle.require_convertible(plain, key);
  PERFORM walle.lock_for_conversion(plain);
  IF narrow IS NOT NULL THEN
    PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT %I', plain, narrow));
    PERFORM walle.execute(
      format('ALTER TABLE %s ADD CONSTRAINT %I PRIMARY KEY USING INDEX %I', plain, narrow, walle.wide_key_name(plain)));
  END IF;
  triggers := walle.lift_triggers(plain);
  settings := walle.constraints_sql(plain) || walle.access_sql(plain);
  PERFORM walle.execute(format('ALTER TABLE %s NO INHERIT %s', overflow, plain));
  -- Frees the names of the table and of its unique indexes for the new parent.
  PERFORM walle.execute(
    format('ALTER TABLE %s RENAME TO %I', plain, walle.free_name(plain, walle.name_of(plain), old_suffix)));
  FOR unique_index IN SELECT i.indexrelid FROM pg_index i WHERE i.indrelid = plain AND i.indisunique LOOP
    PERFORM walle.execute(format('ALTER INDEX %s RENAME TO %I', unique_index,
                                 walle.free_name(plain, walle.name_of(unique_index), old_suffix)));
  END LOOP;
  parent := walle.create_like(plain, qualified, 'parent', key);
  PERFORM walle.match_parent_access(plain, parent);
  PERFORM walle.run_all(settings);
  PERFORM walle.attach(parent, plain, int8range(NULL, walle.cutover_of(plain)));
  PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT walle_cutover', plain));
  PERFORM walle.attach(
    parent, walle.create_table_like(parent, walle.free_name(parent, walle.name_of(parent), '_default')), NULL);
  PERFORM walle.empty_overflow(overflow, parent);
  PERFORM walle.run_all(triggers);
END $$;
