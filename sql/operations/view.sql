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

CREATE OR REPLACE FUNCTION walle.operation_rows()
RETURNS TABLE (parent regclass, operation text, is_running boolean, phase text, done bigint, total bigint,
               began_at timestamptz, moved_at timestamptz, resume_command text, abort_command text)
LANGUAGE sql SECURITY DEFINER SET jit = off AS $$
  SELECT relation, o.kind,
         walle.is_being_driven(relation, o.kind) AND o.moved_at = max(o.moved_at) OVER (PARTITION BY relation, o.kind),
         o.phase, o.done, o.total, o.began_at, o.moved_at,
         walle.command_line(words || o.arguments), walle.command_line(words || '--abort'::text)
  FROM walle.operation o, walle.table_of(o) AS relation,
       array_cat(ARRAY[o.kind], ARRAY['--table', relation::text]) AS words
  WHERE relation IS NOT NULL
  ORDER BY o.began_at
$$;
GRANT EXECUTE ON FUNCTION walle.operation_rows TO PUBLIC;

CREATE OR REPLACE VIEW public.walle_operations AS
SELECT * FROM walle.operation_rows();
COMMENT ON VIEW public.walle_operations
  IS 'The conversions, splits, reverts and index builds that are under way or were interrupted.';
