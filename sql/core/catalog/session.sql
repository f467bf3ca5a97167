-- Index expressions, checks, triggers and event triggers are the user's code, and may rely on their search_path. Even
-- planning a SELECT inlines an index's function. So statements on the user's tables run through the two functions
-- below, on the user's path behind pg_catalog. Everything else in walle runs on pg_catalog alone.

-- Having no SET clause, this sees the caller's own path. The public functions pass their table through it.
-- Called by src/adopt, src/cli, src/client, src/install.
CREATE OR REPLACE FUNCTION walle.from_caller(parent regclass) RETURNS regclass
LANGUAGE sql VOLATILE
RETURN CASE WHEN set_config('walle.caller_path', current_setting('search_path'), true) IS NOT NULL THEN parent END;

-- Sets the path for the rest of the transaction: the caller's, the session's default, then `schemas`. A caller for
-- whom we run with the owner's rights has no say in it.
CREATE OR REPLACE FUNCTION walle.look_in(schemas text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  path text[] := ARRAY['pg_catalog'];
  by_default text;
BEGIN
  IF pg_has_role(session_user, current_user, 'MEMBER') THEN
    by_default := set_config('search_path', NULL, true); -- resetting a setting returns its default
    PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
    path := path || current_setting('walle.caller_path', true) || by_default;
  END IF;
  RETURN set_config(
    'walle.user_path', array_to_string(array_remove(path || schemas, '') || '{public,pg_temp}', ', '), true);
END $$;

-- Work on a table starts here. A job has no application's path, so it looks beside the table, beside its columns'
-- types (which finds PostGIS in any schema), and beside the functions of its indexes, checks and triggers.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.begin_work(parent regclass) RETURNS void
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  tables oid[] := ARRAY[parent, walle.default_partition(parent)];
BEGIN
  PERFORM walle.involve_workers(parent);
  PERFORM walle.look_in(string_agg(n.id::regnamespace::text, ', ' ORDER BY n.id))
  FROM (SELECT c.relnamespace FROM pg_class c WHERE c.oid = parent
        UNION
        SELECT t.typnamespace FROM pg_type t
        WHERE t.oid = ANY (ARRAY(SELECT a.atttypid FROM pg_attribute a WHERE a.attrelid = parent))
        UNION
        SELECT (SELECT f.pronamespace FROM pg_proc f WHERE f.oid = used.refobjid)
        FROM (SELECT DISTINCT d.classid, d.objid
              FROM pg_depend d
              WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = ANY (tables)
                AND (d.refobjsubid > 0 OR d.classid = 'pg_trigger'::regclass)) AS own
        JOIN pg_depend used
          ON used.classid = own.classid AND used.objid = own.objid AND used.refclassid = 'pg_proc'::regclass) AS n (id)
  WHERE n.id <> 'pg_catalog'::regnamespace;
END $$;

-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.user_path() RETURNS text
LANGUAGE sql VOLATILE
RETURN coalesce(nullif(current_setting('walle.user_path', true), ''), walle.look_in(NULL));

-- The one value that a query gives, or NULL. `result` says of which type.
CREATE OR REPLACE FUNCTION walle.value_of(query text, INOUT result anycompatible)
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM set_config('search_path', walle.user_path(), true);
  EXECUTE query INTO result;
END $$;

-- The same under the calling statement's snapshot, where the one above may take a newer one.
CREATE OR REPLACE FUNCTION walle.value_as_seen(query text, INOUT result anycompatible)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  PERFORM set_config('search_path', walle.user_path(), true);
  EXECUTE query INTO result;
END $$;

-- Returns the number of rows changed. `places` is the statement's $1, and `path` a search_path in place of the usual
-- one. Locks may be held, so no notice is sent.
CREATE OR REPLACE FUNCTION walle.execute(statement text, places tid[] DEFAULT NULL, path text DEFAULT NULL)
RETURNS bigint
LANGUAGE plpgsql SET client_min_messages = error AS $$
DECLARE
  affected bigint;
BEGIN
  PERFORM set_config('search_path', coalesce(path, walle.user_path()), true);
  EXECUTE statement USING places;
  GET DIAGNOSTICS affected = ROW_COUNT;
  RETURN affected;
END $$;

CREATE OR REPLACE FUNCTION walle.run_all(statements text[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(statement) FROM unnest(statements) AS statement;
END $$;
