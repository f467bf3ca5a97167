-- Adds to a table's mark, or with JSON nulls takes from it, and keeps what else its comment says. Returns its id.
CREATE OR REPLACE FUNCTION walle.identify(policy walle.policy, relation regclass, facts jsonb DEFAULT '{}') RETURNS uuid
LANGUAGE plpgsql AS $$
DECLARE
  old jsonb := walle.mark_of(relation);
  new jsonb := jsonb_strip_nulls(jsonb_build_object('id', gen_random_uuid()) || coalesce(old, '{}')
                                 || jsonb_build_object('of', policy.id) || facts);
BEGIN
  IF new IS DISTINCT FROM old THEN
    PERFORM walle.execute(
      format('COMMENT ON %s TABLE %s IS %L',
             (SELECT 'FOREIGN' FROM pg_class c WHERE c.oid = relation AND c.relkind = 'f'), relation,
             concat_ws(E'\n',
                       nullif(regexp_replace(obj_description(relation, 'pg_class'), '\s?walle of=[^\n]*', ''), ''),
                       (SELECT 'walle ' || string_agg(key || '=' || value, ' ' ORDER BY key <> 'of', key <> 'id', key)
                        FROM jsonb_each_text(new)))));
  END IF;
  RETURN (new ->> 'id')::uuid;
END $$;

-- Returns the number of rows changed. `places` is the statement's $1. Locks may be held, so no notice is sent.
CREATE OR REPLACE FUNCTION walle.execute(statement text, places tid[] DEFAULT NULL) RETURNS bigint
LANGUAGE plpgsql SET client_min_messages = error AS $$
DECLARE
  affected bigint;
BEGIN
  PERFORM set_config('search_path', walle.user_path(), true);
  EXECUTE statement USING places;
  GET DIAGNOSTICS affected = ROW_COUNT;
  RETURN affected;
END $$;

-- The planner cannot know how many rows groups hold, or a new work table, and would compare each with every other.
CREATE OR REPLACE FUNCTION walle.execute_comparison(statement text) RETURNS bigint
LANGUAGE sql SET enable_nestloop = off SET jit = off AS $$
  SELECT walle.execute(statement)
$$;

CREATE OR REPLACE FUNCTION walle.run_all(statements text[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(statement) FROM unnest(statements) AS statement;
END $$;

-- For a statement that Citus would send to workers that have no use for it, or would refuse.
CREATE OR REPLACE FUNCTION walle.as_local(statement text, is_local boolean DEFAULT true) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  propagates boolean := current_setting('citus.enable_ddl_propagation', true)::boolean;
BEGIN
  PERFORM walle.propagate_ddl(NOT is_local), walle.execute(statement), walle.propagate_ddl(propagates);
END $$;
