-- A dump without data has the functions but not the list of migrations.
CREATE OR REPLACE FUNCTION walle.schema_version() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN {{schema_version}};

-- With event triggers the script runs on the user's search_path, where an overload could have been taken for a
-- built-in function.
DO $$
DECLARE
  intruders text;
BEGIN
  SELECT string_agg(DISTINCT used.identity, ', ') INTO intruders
  FROM pg_depend d, pg_identify_object(d.refclassid, d.refobjid, 0) AS used
  WHERE d.refclassid IN ('pg_proc'::regclass, 'pg_operator'::regclass)
    AND (d.classid, d.objid) IN (
      SELECT 'pg_proc'::regclass, p.oid FROM pg_proc p
      WHERE p.pronamespace = 'walle'::regnamespace
        OR p.pronamespace = 'public'::regnamespace AND p.proname::text = ANY (walle.public_names())
      UNION ALL
      SELECT 'pg_rewrite'::regclass, r.oid
      FROM pg_rewrite r JOIN pg_class c ON c.oid = r.ev_class
      WHERE c.relnamespace = 'walle'::regnamespace
        OR c.relnamespace = 'public'::regnamespace AND c.relname::text = ANY (walle.public_names()))
    AND used.schema NOT IN ('pg_catalog', 'walle') AND NOT starts_with(used.identity, 'public.walle_');
  IF intruders IS NOT NULL THEN
    RAISE EXCEPTION 'on this search_path walle would call %', intruders
      USING ERRCODE = 'WA003', HINT = 'Install with a search_path that leaves that schema out.';
  END IF;
END $$;
