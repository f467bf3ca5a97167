-- Whether a quick reader still fits its table. The functions here that are marked immutable are not: the mark has
-- the planner ask them. No answer rests on that, as walle_history_route looks again while the query runs.

-- What the store was like when its reader was last checked, or NULL if there is no reader that can be parsed.
CREATE OR REPLACE FUNCTION public.walle_history_fit(shape anyelement, checks_types boolean DEFAULT false) RETURNS text
LANGUAGE plpgsql IMMUTABLE SECURITY DEFINER SET max_parallel_workers_per_gather = 0 AS $$
DECLARE
  parent regclass := (SELECT t.typrelid FROM pg_type t WHERE t.oid = pg_typeof(shape));
  fit text := walle.fit_of(parent);
BEGIN
  IF checks_types AND fit IS NULL THEN
    PERFORM walle.require(parent::oid <> 0, 'shape', 'of the type ' || pg_typeof(shape),
                          'of a managed table''s type, as NULL::events is');
    PERFORM walle.policy_of(parent), walle.require_expected_types(parent);
  END IF;
  RETURN fit;
END $$;
COMMENT ON FUNCTION public.walle_history_fit IS 'Used by walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_history_fit TO PUBLIC;

-- That `fit`, or NULL for a caller who may not use the reader. It names every column and domain, and PostgreSQL checks
-- the rights to all that a query names, even in a branch that never runs. Slices ask only for what they read.
CREATE OR REPLACE FUNCTION public.walle_history_allowed(shape anyelement, fit text) RETURNS text
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  parent oid := (SELECT t.typrelid FROM pg_type t WHERE t.oid = pg_typeof(shape));
BEGIN
  RETURN CASE WHEN has_table_privilege(parent, 'SELECT') AND NOT EXISTS (
    SELECT FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    WHERE a.attrelid = parent AND t.typtype = 'd' AND NOT has_schema_privilege(t.typnamespace, 'USAGE')) THEN fit END;
END $$;
COMMENT ON FUNCTION public.walle_history_allowed IS 'Used by walle_history.';
GRANT EXECUTE ON FUNCTION public.walle_history_allowed TO PUBLIC;

-- Being volatile, it sees what was committed while it waited for its locks. Those keep the answer true.
CREATE OR REPLACE FUNCTION walle.fit_of(parent regclass) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := (SELECT p FROM walle.policy p WHERE p.last_oid = fit_of.parent AND p.parent = fit_of.parent);
BEGIN
  IF policy.id IS NULL OR NOT walle.lock_to_plan(parent) OR NOT walle.lock_to_read(walle.view_of(policy.id)) THEN
    RETURN NULL;
  END IF;
  RETURN (SELECT r.store_stamp FROM walle.reader r
          WHERE r.table_id = policy.id AND r.code IS NOT NULL AND walle.is_made_for(r, policy));
END $$;

-- Once a table has a dropped column, PostgreSQL inlines walle_history_of without checking the types that a kept
-- statement expects, and would misread a retyped column. So until the next run renews all plans, each session renews
-- its own, once. A session's lock remembers that, as it outlasts the error. A call in the client's own text is new.
CREATE OR REPLACE FUNCTION walle.require_expected_types(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  types oid[] := walle.types_of(parent);
  token integer := hashtext((parent::oid || types)::text);
BEGIN
  IF 0 <> ALL (types)
     OR NOT walle.has_other_types(parent, (SELECT r.types FROM walle.reader r JOIN walle.policy p ON p.id = r.table_id
                                           WHERE p.parent = require_expected_types.parent))
     OR EXISTS (SELECT FROM pg_locks l WHERE l.pid = pg_backend_pid() AND l.locktype = 'advisory'
                  AND (l.classid, l.objid) = (hashtext('walle plans')::oid, token::oid)) THEN
    RETURN;
  END IF;
  BEGIN
    DISCARD PLANS;
    PERFORM pg_advisory_lock_shared(hashtext('walle plans'), token);
  EXCEPTION WHEN insufficient_privilege THEN
    NULL; -- as in the refresh of a materialized view, which then has to wait for the run
  END;
  IF current_query() !~* 'walle_history_of' OR current_query() IN (SELECT statement FROM pg_prepared_statements) THEN
    RAISE EXCEPTION 'a column of % has a new type, which this statement may not expect', parent
      USING ERRCODE = 'serialization_failure', HINT = 'Run it again in this session, or after: walle maintain';
  END IF;
END $$;

-- Has a column of the installed table got another type since the last run?
CREATE OR REPLACE FUNCTION walle.is_retyped() RETURNS boolean
LANGUAGE plpgsql IMMUTABLE SECURITY DEFINER AS $$
DECLARE
  policy walle.policy := (SELECT p FROM walle.policy p WHERE p.is_installed);
  known oid[] := (SELECT r.types FROM walle.reader r WHERE r.table_id = policy.id);
BEGIN
  RETURN NOT walle.lock_to_plan(policy.parent) OR known IS NULL OR walle.has_other_types(policy.parent, known);
END $$;
GRANT EXECUTE ON FUNCTION walle.is_retyped TO PUBLIC;

-- The query has been parsed without this lock, and so expects the types from before any wait for it.
CREATE OR REPLACE FUNCTION walle.lock_to_plan(parent regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  expected oid[] := walle.types_of(parent);
  is_there boolean := walle.lock_to_read(parent);
BEGIN
  IF walle.has_other_types(parent, expected) OR is_there AND walle.has_changed_columns(parent) THEN
    PERFORM walle.start_again(parent);
  END IF;
  RETURN is_there;
END $$;

CREATE OR REPLACE FUNCTION walle.has_other_types(parent regclass, known oid[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM unnest(known, walle.types_of(parent)) AS t (old, new) WHERE t.old <> t.new AND t.new <> 0);
END $$;

-- By column number, with 0 for one that was dropped.
CREATE OR REPLACE FUNCTION walle.types_of(parent regclass) RETURNS oid[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(SELECT a.atttypid FROM pg_attribute a WHERE a.attrelid = parent AND a.attnum > 0 ORDER BY a.attnum);
END $$;

CREATE OR REPLACE FUNCTION walle.is_made_for(reader walle.reader, policy walle.policy) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN reader.table_stamp = walle.table_stamp(policy) || walle.reader_objects(policy)::text;
END $$;

-- What the reader's text takes from the table. Citus does not see into an inlined function, which would read the
-- coordinator's empty tables.
CREATE OR REPLACE FUNCTION walle.table_stamp(policy walle.policy) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN concat_ws(' ', walle.schema_version(), policy.parent, walle.shape_of(policy.parent),
                   nullif(walle.is_distributed(policy.parent), false));
END $$;

CREATE OR REPLACE FUNCTION walle.reader_objects(policy walle.policy) RETURNS oid[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN array_remove(walle.view_of(policy.id)::oid || ARRAY(
    SELECT to_regprocedure(signature)::oid FROM unnest(walle.overloads_of(policy.parent)) AS signature), NULL);
END $$;

-- A partition of the store that is added, dropped or truncated changes its list of files.
CREATE OR REPLACE FUNCTION walle.store_stamp(policy walle.policy) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  store regclass := walle.store_of(policy);
BEGIN
  RETURN concat_ws(
    ' ', policy.id, policy.device_column, CASE WHEN policy.is_wall_clock THEN policy.time_zone END,
    walle.shape_of(store),
    ARRAY(SELECT i.indexrelid FROM pg_index i WHERE i.indrelid = store ORDER BY 1),
    ARRAY(SELECT pg_relation_filenode(i.inhrelid) FROM pg_inherits i WHERE i.inhparent = store ORDER BY 1));
END $$;
