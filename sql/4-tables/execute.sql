-- Adds to a table's mark, or with JSON nulls takes from it, and keeps what else its comment says. Returns its id.
CREATE OR REPLACE FUNCTION walle.identify(policy walle.policy, relation regclass, facts jsonb DEFAULT '{}') RETURNS uuid
LANGUAGE plpgsql AS $$
DECLARE
  old jsonb := walle.mark_of(relation);
  new jsonb := jsonb_strip_nulls(jsonb_build_object('id', gen_random_uuid()) || coalesce(old, '{}')
                                 || jsonb_build_object('of', policy.id) || facts);
BEGIN
  IF new IS DISTINCT FROM old THEN
    PERFORM walle.execute(format('COMMENT ON %s TABLE %s IS %L',
      (SELECT 'FOREIGN' FROM pg_class c WHERE c.oid = relation AND c.relkind = 'f'), relation, concat_ws(E'\n',
      nullif(regexp_replace(obj_description(relation, 'pg_class'), '(^|\n)walle of=[^\n]*', ''), ''),
      (SELECT 'walle ' || string_agg(key || '=' || value, ' ' ORDER BY key <> 'of', key <> 'id', key) FROM jsonb_each_text(new)))));
  END IF;
  RETURN (new ->> 'id')::uuid;
END $$;

CREATE OR REPLACE FUNCTION walle.mark_detached(policy walle.policy, relation regclass, day date, bounds int8range) RETURNS uuid
LANGUAGE sql AS $$
  -- A change of columns that committed while we waited for the lock is in this table already.
  SELECT walle.remember_table(walle.policy_of(policy.parent));
  SELECT walle.identify(policy, relation, jsonb_build_object('kind', 'detached', 'day', day, 'bounds', bounds, 'at', walle.column_clock(), 'copy', NULL))
$$;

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

CREATE OR REPLACE FUNCTION walle.run_all(statements text[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(statement) FROM unnest(statements) AS statement;
END $$;
