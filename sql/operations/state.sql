-- What walle remembers of an online operation between its steps: a row of walle.operation for each table and kind.
-- A step writes it in its own transaction, so the row and the work come and go together. It is a claim all the same:
-- each kind checks it against the catalog before it goes on.

-- The table as it is now, or NULL if it is gone. A plain one goes by its object id, and after a restore by its name.
CREATE OR REPLACE FUNCTION walle.table_of(operation walle.operation) RETURNS regclass
LANGUAGE plpgsql STABLE AS $$
DECLARE
  is_restored boolean := operation.seen_in <> (SELECT here.place FROM walle.here);
BEGIN
  IF operation.table_id IS NOT NULL THEN
    RETURN walle.locate(operation.table_id);
  ELSIF operation.kind = 'convert' THEN
    RETURN walle.table_in_conversion(operation, is_restored);
  ELSIF is_restored THEN
    RETURN walle.table_named(operation.last_name);
  END IF;
  RETURN (SELECT c.oid FROM pg_class c WHERE c.oid = operation.last_oid);
END $$;

-- It counts only while it has the conversion's CHECK. That has the row's id in it, unless an earlier release made it,
-- and so finds even a table that was renamed before the dump.
CREATE OR REPLACE FUNCTION walle.table_in_conversion(operation walle.operation, is_restored boolean) RETURNS regclass
LANGUAGE sql STABLE AS $$
  SELECT k.conrelid::regclass
  FROM (SELECT c.conrelid, c.conrelid::regclass::text = operation.last_name AS has_name,
               CASE WHEN is_restored THEN strpos(pg_get_constraintdef(c.oid), operation.id::text) > 0 END AS has_id
        FROM pg_constraint c WHERE c.conname = 'walle_cutover' OFFSET 0) AS k
  WHERE CASE WHEN is_restored THEN k.has_id OR k.has_name ELSE k.conrelid = operation.last_oid END
  ORDER BY k.has_id DESC, k.has_name DESC, k.conrelid LIMIT 1
$$;

-- Its `id` is NULL if there is none.
CREATE OR REPLACE FUNCTION walle.operation_on(relation regclass, kind text, subject text DEFAULT '')
RETURNS walle.operation
LANGUAGE sql STABLE AS $$
  SELECT o FROM walle.operation o
  WHERE o.kind = operation_on.kind AND o.subject = operation_on.subject AND walle.table_of(o) = relation
  ORDER BY o.moved_at DESC LIMIT 1
$$;

-- Takes the place of an earlier row of this kind. The rows of plain tables that are gone go too; those of a managed
-- table go with its policy.
CREATE OR REPLACE FUNCTION walle.begin_operation(
  relation regclass, kind text, phase text, state jsonb DEFAULT '{}', arguments text[] DEFAULT '{}',
  subject text DEFAULT ''
) RETURNS walle.operation
LANGUAGE sql AS $$
  SELECT walle.end_operation(relation, kind, subject);
  DELETE FROM walle.operation WHERE id IN (
    SELECT o.id FROM walle.operation o WHERE o.table_id IS NULL AND walle.table_of(o) IS NULL FOR UPDATE SKIP LOCKED);
  INSERT INTO walle.operation AS o
    (table_id, last_oid, last_name, seen_in, kind, subject, arguments, state, phase, began_at, moved_at)
  SELECT (SELECT p.id FROM walle.policy p WHERE p.parent = relation), relation, relation::text, here.place,
         kind, subject, arguments, state, phase, clock_timestamp(), clock_timestamp()
  FROM walle.here
  RETURNING o;
$$;

-- Stores `state`, `arguments`, `phase`, `done` and `total`, and follows a rename or a restore.
CREATE OR REPLACE FUNCTION walle.save_operation(changed walle.operation) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require_may_change(walle.table_of(changed)) WHERE changed.id IS NOT NULL;
  UPDATE walle.operation o
  SET state = changed.state, arguments = changed.arguments, phase = changed.phase, done = changed.done,
      total = changed.total, moved_at = clock_timestamp(),
      last_oid = relation, last_name = relation::text, seen_in = here.place
  FROM walle.here, walle.table_of(changed) AS relation WHERE o.id = changed.id;
$$;

-- For a kind that reads all its steps from the catalog, and has a row only to be seen.
-- Called by src/adopt, src/index-build.
CREATE OR REPLACE FUNCTION walle.note_progress(
  relation regclass, kind text, phase text, done bigint, total bigint, arguments text[] DEFAULT '{}',
  subject text DEFAULT ''
) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  operation walle.operation := walle.operation_on(relation, kind, subject);
BEGIN
  IF operation.id IS NULL THEN
    operation := walle.begin_operation(relation, kind, phase, subject => subject);
  END IF;
  operation.arguments := arguments;
  operation.phase := phase;
  operation.done := done;
  operation.total := total;
  PERFORM walle.save_operation(operation);
END $$;

-- Called by src/adopt, src/index-build.
CREATE OR REPLACE FUNCTION walle.end_operation(relation regclass, kind text, subject text DEFAULT '') RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require_may_change(relation) WHERE relation IS NOT NULL;
  DELETE FROM walle.operation o
  WHERE o.kind = end_operation.kind AND o.subject = end_operation.subject AND walle.table_of(o) = relation;
$$;
