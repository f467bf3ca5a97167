-- An upgrade starts without the earlier engine's internal routines, so that none is left behind. The few that a
-- view, a default argument or a trigger depends on stay, and are replaced in place.
DO $$
DECLARE
  routines text;
BEGIN
  SELECT string_agg(p.oid::regprocedure::text, ', ') INTO routines FROM pg_proc p
  WHERE p.pronamespace = 'walle'::regnamespace AND (SELECT max(m.version) FROM walle.migration m) < {{schema_version}}
    AND p.proname NOT IN ('installed_table', 'from_policy', 'partition_rows', 'stray_rows', 'divert_row');
  IF routines IS NOT NULL THEN
    EXECUTE 'DROP ROUTINE ' || routines;
  END IF;
END $$;
