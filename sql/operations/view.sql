-- What is under way, for walle status.

-- The driver, in src/online, holds this lock for as long as it works.
CREATE OR REPLACE FUNCTION walle.is_being_driven(parent regclass, kind text) RETURNS boolean
LANGUAGE sql AS $$
  SELECT EXISTS (SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database
                 WHERE l.locktype = 'advisory' AND l.granted AND d.datname = current_database()
                   AND (l.classid, l.objid, l.objsubid) = (hashtext('walle ' || kind)::oid, parent::oid, 2))
$$;

CREATE OR REPLACE FUNCTION walle.command_line(words text[]) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT 'walle ' || string_agg(CASE WHEN word ~ '^--[a-z-]+$' THEN word ELSE walle.shell_word(word) END, ' '
                                ORDER BY place)
  FROM unnest(words) WITH ORDINALITY AS listed (word, place)
$$;

-- walle index has no --table. Its arguments are its statement before the table's name and after it. A revert whose
-- table is no longer managed is past its swap, and cannot be undone.
CREATE OR REPLACE FUNCTION walle.commands_for(o walle.operation, parent regclass, OUT resume text, OUT abort text)
LANGUAGE sql STABLE AS $$
  SELECT walle.command_line(CASE o.kind WHEN 'index' THEN words ELSE words || o.arguments END),
         CASE WHEN o.kind <> 'revert' OR o.table_id IS NOT NULL THEN walle.command_line(words || '--abort'::text) END
  FROM (SELECT CASE o.kind WHEN 'index' THEN ARRAY[o.kind, concat_ws(' ', o.arguments[1], parent, o.arguments[2])]
                           ELSE ARRAY[o.kind, '--table', parent::text] END) AS common (words)
$$;

CREATE OR REPLACE FUNCTION walle.operation_rows()
RETURNS TABLE (parent regclass, operation text, is_running boolean, phase text, done bigint, total bigint,
               began_at timestamptz, moved_at timestamptz, resume_command text, abort_command text)
LANGUAGE sql SECURITY DEFINER SET jit = off SET lock_timeout = '5s' AS $$
  SELECT relation, o.kind, is_driven AND o.moved_at = max(o.moved_at) OVER (PARTITION BY relation, o.kind),
         o.phase, o.done, o.total, o.began_at, o.moved_at, commands.resume, commands.abort
  FROM walle.operation o, walle.table_of(o) AS relation, walle.is_being_driven(relation, o.kind) AS is_driven,
       walle.commands_for(o, relation) AS commands
  WHERE relation IS NOT NULL AND (is_driven OR o.id NOT IN (SELECT walle.stale_operations()))
  ORDER BY o.began_at
$$;
GRANT EXECUTE ON FUNCTION walle.operation_rows TO PUBLIC;

CREATE OR REPLACE VIEW public.walle_operations AS
SELECT * FROM walle.operation_rows();
COMMENT ON VIEW public.walle_operations
  IS 'The conversions, splits, reverts and index builds that are under way or were interrupted.';
