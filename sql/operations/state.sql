-- What walle remembers of an online operation between its steps: a row of walle.operation for each table and kind.
-- A step writes it in its own transaction, so the row and the work come and go together. It is a claim all the same:
-- each kind checks it against the catalog before it goes on.

-- The table as it is now, or NULL if it is gone.
CREATE OR REPLACE FUNCTION walle.table_of(operation walle.operation) RETURNS regclass
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN operation.table_id IS NOT NULL THEN walle.locate(operation.table_id)
              WHEN operation.seen_in <> here.place THEN walle.table_named(operation.last_name)
              ELSE (SELECT c.oid::regclass FROM pg_class c WHERE c.oid = operation.last_oid) END
  FROM walle.here
$$;

-- Its `id` is NULL if there is none.
CREATE OR REPLACE FUNCTION walle.operation_on(relation regclass, kind text, subject text DEFAULT '')
RETURNS walle.operation
LANGUAGE sql STABLE AS $$
  SELECT o FROM walle.operation o
  WHERE o.kind = operation_on.kind AND o.subject = operation_on.subject AND walle.table_of(o) = relation
  ORDER BY o.moved_at DESC LIMIT 1
$$;

-- Takes the place of an earlier row of this kind.
CREATE OR REPLACE FUNCTION walle.begin_operation(
  relation regclass, kind text, phase text, state jsonb DEFAULT '{}', arguments text[] DEFAULT '{}',
  subject text DEFAULT ''
) RETURNS walle.operation
LANGUAGE sql AS $$
  SELECT walle.end_operation(relation, kind, subject);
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

CREATE OR REPLACE FUNCTION walle.end_operation(relation regclass, kind text, subject text DEFAULT '') RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require_may_change(relation) WHERE relation IS NOT NULL;
  DELETE FROM walle.operation o
  WHERE o.kind = end_operation.kind AND o.subject = end_operation.subject AND walle.table_of(o) = relation;
$$;
