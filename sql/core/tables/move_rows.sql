-- Moves rows between tables in one statement, counted out and in. A move that only relocates them is no news for
-- the triggers. Rows whose new partition cannot have them yet are parked in a work table, which is dropped once they
-- have moved on.
CREATE OR REPLACE FUNCTION walle.move_rows(
  source regclass, target regclass, condition text DEFAULT 'true', is_relocation boolean DEFAULT true
) RETURNS bigint
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
DECLARE
  undo text[] := CASE WHEN is_relocation THEN walle.mute(source, 'DELETE') || walle.mute(target, 'INSERT') END;
  counts bigint[];
BEGIN
  counts := walle.move_past_local_keys(format('WITH gone AS (DELETE FROM %s WHERE %s RETURNING %s), '
    'placed AS (INSERT INTO %s (%3$s) OVERRIDING SYSTEM VALUE TABLE gone RETURNING 1) '
    'SELECT ARRAY[(SELECT count(*) FROM gone), (SELECT count(*) FROM placed)]',
    source, condition, walle.column_list(walle.stored_columns(source)), target));
  PERFORM walle.require_same_count(source, counts[1], counts[2]), walle.unmute(ARRAY[source, target], undo);
  PERFORM walle.execute(format('DROP TABLE %s', source)) WHERE starts_with(source::text, 'walle.scratch_');
  RETURN counts[2];
END $$;

-- Returns the work table that has them now.
CREATE OR REPLACE FUNCTION walle.park_rows(parent regclass, source regclass, condition text DEFAULT 'true')
RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  parked regclass := walle.create_work_table_like(parent);
BEGIN
  PERFORM walle.require_movable(parent, source, condition), walle.move_rows(source, parked, condition);
  RETURN parked;
END $$;

CREATE OR REPLACE FUNCTION walle.trigger_state_sql(trigger pg_trigger) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    'ALTER TABLE %s %s TRIGGER %I', trigger.tgrelid::regclass,
    CASE trigger.tgenabled
      WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' WHEN 'R' THEN 'ENABLE REPLICA' ELSE 'ENABLE' END,
    trigger.tgname)
$$;

-- Disables a table's triggers for an INSERT or a DELETE, and returns the statements that put them back.
CREATE OR REPLACE FUNCTION walle.mute(relation regclass, event text) RETURNS text[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  trigger pg_trigger;
  undo text[] := ARRAY[]::text[];
BEGIN
  -- PostgreSQL 14 marks a trigger passed down from the parent as internal too.
  FOR trigger IN SELECT t.* FROM pg_trigger t LEFT JOIN pg_trigger model ON model.oid = t.tgparentid
                 WHERE t.tgrelid = relation AND t.tgenabled <> 'D' AND NOT coalesce(model.tgisinternal, t.tgisinternal)
                   AND t.tgtype & CASE event WHEN 'INSERT' THEN 4 ELSE 8 END > 0
                   AND t.tgname NOT IN ('walle_ctid_guard', 'walle_copy')
  LOOP
    PERFORM walle.take_locks(walle.one_lock(relation, 'SHARE ROW EXCLUSIVE'), walle.fixed_limit('50 ms'));
    PERFORM walle.execute(format('ALTER TABLE %s DISABLE TRIGGER %I', relation, trigger.tgname));
    undo := undo || walle.trigger_state_sql(trigger);
  END LOOP;
  RETURN undo;
END $$;

-- A deferred foreign key's pending checks would make the next ALTER TABLE fail.
CREATE OR REPLACE FUNCTION walle.unmute(relations regclass[], undo text[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = ANY (relations) AND t.tginitdeferred) THEN
    SET CONSTRAINTS ALL IMMEDIATE;
  END IF;
  PERFORM walle.run_all(undo);
END $$;

CREATE OR REPLACE FUNCTION walle.run_muted(statement text, event text, relation regclass) RETURNS bigint
LANGUAGE plpgsql SET row_security = off SET jit = off SET lock_timeout = '1s' AS $$
DECLARE
  undo text[] := walle.mute(relation, event);
  affected bigint := walle.execute(statement);
BEGIN
  PERFORM walle.unmute(ARRAY[relation], undo);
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
    RAISE EXCEPTION 'moving rows out of % would double or lose them in replication; %', source, obstacle
      USING ERRCODE = 'WA003';
  END IF;
  PERFORM walle.require_unreferenced(parent, source, condition);
END $$;
