-- What to say of those among these tables that belong to a role whose rights we lack, or NULL.
CREATE OR REPLACE FUNCTION walle.ownership_advice(tables regclass[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(
    format('%s belongs to role %s, which can hand it over: ALTER TABLE %1$s OWNER TO %3$I;', id, owner, current_user),
    ' ')
  FROM (SELECT c.oid::regclass, c.relowner::regrole
        FROM pg_class c
        WHERE c.oid = ANY (tables) AND NOT pg_has_role(c.relowner, 'USAGE') ORDER BY 1 LIMIT 3) AS others (id, owner)
$$;

-- The owner of a schema may drop any table in it, but do nothing else with one.
CREATE OR REPLACE FUNCTION walle.require_owned(relation regclass, is_only_dropped boolean DEFAULT false) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF NOT (SELECT pg_has_role(c.relowner, 'USAGE') OR is_only_dropped AND pg_has_role(n.nspowner, 'USAGE')
          FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = relation) THEN
    RAISE EXCEPTION '%', walle.ownership_advice(ARRAY[relation]) USING ERRCODE = 'insufficient_privilege';
  END IF;
END $$;
