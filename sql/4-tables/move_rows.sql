-- The one way in which rows move: they are counted out and in. The caller holds the source exclusively, so the two
-- statements see the same rows. Rows whose new partition cannot have them yet are parked in a work table first,
-- which is dropped once they have moved on.
CREATE OR REPLACE FUNCTION walle.move_rows(parent regclass, source regclass, target regclass, condition text DEFAULT 'true')
RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  columns text := walle.column_list(walle.stored_columns(parent));
  placed bigint;
  taken bigint;
BEGIN
  placed := walle.run_muted(format('INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %s FROM %s WHERE %s',
                                   target, columns, columns, source, condition), 'INSERT', target);
  IF starts_with(source::text, 'walle.scratch_') THEN
    taken := walle.count_exactly(source);
    PERFORM walle.execute(format('DROP TABLE %s', source));
  ELSE
    PERFORM walle.require_movable(parent, source, condition);
    taken := walle.run_muted(format('DELETE FROM %s WHERE %s', source, condition), 'DELETE', source);
  END IF;
  PERFORM walle.require_same_count(source, taken, placed);
  RETURN placed;
END $$;

CREATE OR REPLACE FUNCTION walle.trigger_state_sql(trigger pg_trigger) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('ALTER TABLE %s %s TRIGGER %I', trigger.tgrelid::regclass,
    CASE trigger.tgenabled WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' WHEN 'R' THEN 'ENABLE REPLICA' ELSE 'ENABLE' END,
    trigger.tgname)
$$;

-- Runs an INSERT or a DELETE that only relocates rows, which is no news for the table's triggers.
CREATE OR REPLACE FUNCTION walle.run_muted(statement text, event text, relation regclass) RETURNS bigint
LANGUAGE plpgsql SET row_security = off SET jit = off SET lock_timeout = '1s' AS $$
DECLARE
  trigger pg_trigger;
  undo text[] := ARRAY[]::text[];
  affected bigint;
BEGIN
  -- PostgreSQL 14 marks a trigger passed down from the parent as internal too.
  FOR trigger IN SELECT t.* FROM pg_trigger t LEFT JOIN pg_trigger model ON model.oid = t.tgparentid
                 WHERE t.tgrelid = relation AND t.tgenabled <> 'D' AND NOT coalesce(model.tgisinternal, t.tgisinternal)
                   AND t.tgtype & CASE event WHEN 'INSERT' THEN 4 ELSE 8 END > 0
  LOOP
    PERFORM walle.take_locks(walle.one_lock(relation, 'SHARE ROW EXCLUSIVE'), walle.fixed_patience('50 ms'));
    PERFORM walle.execute(format('ALTER TABLE %s DISABLE TRIGGER %I', relation, trigger.tgname));
    undo := undo || walle.trigger_state_sql(trigger);
  END LOOP;
  affected := walle.execute(statement);
  -- A deferred foreign key's pending checks would make the next ALTER TABLE fail.
  IF EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = relation AND t.tginitdeferred) THEN
    SET CONSTRAINTS ALL IMMEDIATE;
  END IF;
  PERFORM walle.run_all(undo);
  RETURN affected;
END $$;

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
