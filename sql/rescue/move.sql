CREATE OR REPLACE FUNCTION walle.run_all(statements text[]) RETURNS void
LANGUAGE sql AS $$
  SELECT count(walle.execute(statement)) FROM unnest(statements) AS statement
$$;

CREATE OR REPLACE FUNCTION walle.trigger_state_sql(trigger pg_trigger) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('ALTER TABLE %s %s TRIGGER %I', trigger.tgrelid::regclass,
    CASE trigger.tgenabled WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' WHEN 'R' THEN 'ENABLE REPLICA' ELSE 'ENABLE' END,
    trigger.tgname)
$$;

-- Switches off a table's own triggers on INSERT or on DELETE, and returns the statements that put each back as it was.
CREATE OR REPLACE FUNCTION walle.mute_triggers(relation regclass, event text) RETURNS text[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  trigger pg_trigger;
  undo text[] := ARRAY[]::text[];
BEGIN
  -- PostgreSQL 14 marks a trigger passed down from the parent as internal too.
  FOR trigger IN SELECT t.* FROM pg_trigger t LEFT JOIN pg_trigger model ON model.oid = t.tgparentid
                 WHERE t.tgrelid = relation AND t.tgenabled <> 'D' AND NOT coalesce(model.tgisinternal, t.tgisinternal)
                   AND t.tgtype & CASE event WHEN 'INSERT' THEN 4 ELSE 8 END > 0
  LOOP
    PERFORM walle.take_locks(walle.one_lock(relation, 'SHARE ROW EXCLUSIVE'), walle.fixed_patience('50 ms')) WHERE undo = '{}';
    PERFORM walle.execute(format('ALTER TABLE %s DISABLE TRIGGER %I', relation, trigger.tgname));
    undo := undo || walle.trigger_state_sql(trigger);
  END LOOP;
  RETURN undo;
END $$;

-- Runs a statement that only relocates rows, which is no news for the table's triggers.
CREATE OR REPLACE FUNCTION walle.run_muted(statement text, event text, relation regclass) RETURNS bigint
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
DECLARE
  undo text[] := walle.mute_triggers(relation, event);
  affected bigint := walle.execute(statement);
BEGIN
  -- A deferred foreign key's pending checks would make the next ALTER TABLE fail.
  IF EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = relation AND t.tginitdeferred) THEN
    SET CONSTRAINTS ALL IMMEDIATE;
  END IF;
  PERFORM walle.run_all(undo);
  RETURN affected;
END $$;

CREATE OR REPLACE FUNCTION walle.copy_rows_sql(parent regclass, source regclass, target regclass, condition text)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %2$s FROM %s WHERE %s',
                target, walle.column_list(walle.stored_columns(parent)), source, condition)
$$;

CREATE OR REPLACE FUNCTION walle.require_same_count(source regclass, taken bigint, placed bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF taken IS DISTINCT FROM placed THEN
    RAISE EXCEPTION '% rows were to leave %, but % arrived; nothing was moved', taken, source, placed
      USING ERRCODE = 'WA003', HINT = 'Look for a rule or a trigger that suppresses rows.';
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.require_movable(parent regclass, source regclass, condition text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  obstacle text := walle.obstacle_to_moving(parent, source);
BEGIN
  IF obstacle IS NOT NULL AND walle.has_rows(source, condition) THEN
    RAISE EXCEPTION 'moving rows out of % would double or lose them in replication; %', source, obstacle USING ERRCODE = 'WA003';
  END IF;
  PERFORM walle.require_unreferenced(parent, source, condition);
END $$;

-- The caller holds the source exclusively, so the two statements see the same rows.
CREATE OR REPLACE FUNCTION walle.move_rows(parent regclass, source regclass, target regclass, condition text)
RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  placed bigint;
BEGIN
  PERFORM walle.require_movable(parent, source, condition);
  placed := walle.run_muted(walle.copy_rows_sql(parent, source, target, condition), 'INSERT', target);
  PERFORM walle.require_same_count(source, walle.run_muted(format('DELETE FROM %s WHERE %s', source, condition), 'DELETE', source), placed);
  RETURN placed;
END $$;

-- Takes rows out of a partition until their new one can have them. Returns the work table that they wait in.
CREATE OR REPLACE FUNCTION walle.park_rows(parent regclass, source regclass, condition text) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  parked text := walle.scratch_name();
BEGIN
  PERFORM walle.execute(format('CREATE UNLOGGED TABLE %s (LIKE %s)', parked, parent));
  PERFORM walle.move_rows(parent, source, parked::regclass, condition);
  RETURN parked::regclass;
END $$;

CREATE OR REPLACE FUNCTION walle.unpark_rows(parent regclass, parked regclass, target regclass) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  placed bigint := walle.run_muted(walle.copy_rows_sql(parent, parked, target, 'true'), 'INSERT', target);
BEGIN
  PERFORM walle.require_same_count(parked, walle.count_exactly(parked), placed);
  PERFORM walle.execute(format('DROP TABLE %s', parked));
  RETURN placed;
END $$;
