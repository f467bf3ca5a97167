CREATE OR REPLACE FUNCTION walle.run_all(statements text[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  statement text;
BEGIN
  FOREACH statement IN ARRAY statements LOOP
    EXECUTE statement;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION walle.trigger_state_sql(trigger pg_trigger) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format('ALTER TABLE %s %s TRIGGER %I', trigger.tgrelid::regclass,
    CASE trigger.tgenabled WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' WHEN 'R' THEN 'ENABLE REPLICA' ELSE 'ENABLE' END,
    trigger.tgname)
$$;

-- Switches off a table's own triggers on INSERT or on DELETE, and returns the statements that put each back as it was.
CREATE OR REPLACE FUNCTION walle.mute_triggers(relation regclass, event text) RETURNS text[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '1s' AS $$
DECLARE
  trigger pg_trigger;
  undo text[] := ARRAY[]::text[];
BEGIN
  -- PostgreSQL 14 marks a trigger passed down from the parent as internal too.
  FOR trigger IN SELECT t.* FROM pg_trigger t LEFT JOIN pg_trigger model ON model.oid = t.tgparentid
                 WHERE t.tgrelid = relation AND t.tgenabled <> 'D' AND NOT coalesce(model.tgisinternal, t.tgisinternal)
                   AND t.tgtype & CASE event WHEN 'INSERT' THEN 4 ELSE 8 END > 0
  LOOP
    PERFORM walle.take_locks(walle.one_lock(relation, 'SHARE ROW EXCLUSIVE'), interval '50 ms') WHERE undo = '{}';
    EXECUTE format('ALTER TABLE %s DISABLE TRIGGER %I', relation, trigger.tgname);
    undo := undo || walle.trigger_state_sql(trigger);
  END LOOP;
  RETURN undo;
END $$;

-- Runs a statement that only relocates rows, which is no news for the table's triggers.
CREATE OR REPLACE FUNCTION walle.run_muted(statement text, event text, relation regclass) RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off SET jit = off AS $$
DECLARE
  undo text[] := walle.mute_triggers(relation, event);
  affected bigint;
BEGIN
  EXECUTE statement;
  GET DIAGNOSTICS affected = ROW_COUNT;
  -- A deferred foreign key's pending checks would make the next ALTER TABLE fail.
  IF EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = relation AND t.tginitdeferred) THEN
    SET CONSTRAINTS ALL IMMEDIATE;
  END IF;
  PERFORM walle.run_all(undo);
  RETURN affected;
END $$;

CREATE OR REPLACE FUNCTION walle.copy_rows_sql(parent regclass, source regclass, target regclass, condition text)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format('INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %2$s FROM %s WHERE %s',
                target, walle.column_list(walle.stored_columns(parent)), source, condition)
$$;

-- The caller holds the source exclusively, so the two statements see the same rows.
CREATE OR REPLACE FUNCTION walle.move_rows(parent regclass, source regclass, target regclass, condition text)
RETURNS bigint
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT walle.require_unreferenced(parent, source, condition);
  SELECT walle.run_muted(walle.copy_rows_sql(parent, source, target, condition), 'INSERT', target);
  SELECT walle.run_muted(format('DELETE FROM %s WHERE %s', source, condition), 'DELETE', source);
$$;
