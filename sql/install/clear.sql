-- An upgrade starts without the earlier engine's internal routines, so that none is left behind, and without the public
-- ones that are bound to them. The few that a view, a default argument or a trigger depends on are replaced in place.
DO $$
DECLARE
  routines text;
BEGIN
  -- Version 6 kept a log of changed columns. Only its own engine can complete that.
  IF to_regproc('walle.column_clock') IS NOT NULL THEN
    PERFORM walle.begin_work(p.parent), walle.remember_table(p) FROM walle.policies() AS p;
  END IF;
  WITH internal AS (SELECT p.oid FROM pg_proc p
                    WHERE p.pronamespace = 'walle'::regnamespace
                      AND (SELECT max(m.version) FROM walle.migration m) < {{schema_version}}
                      AND p.proname NOT IN (
                        'locate', 'installed_table', 'from_policy', 'partition_rows', 'stray_rows', 'growth_rows',
                        'packed_rows', 'detached_rows', 'divert_row', 'history_parent', 'require_reader', 'unanswered'))
  SELECT string_agg(p.oid::regprocedure::text, ', ') INTO routines FROM pg_proc p
  WHERE p.oid IN (SELECT oid FROM internal)
    OR p.proname IN ({{public_routines}})
      AND p.oid IN (SELECT d.objid FROM pg_depend d
                    WHERE d.classid = 'pg_proc'::regclass AND d.refobjid IN (SELECT oid FROM internal));
  IF routines IS NOT NULL THEN
    EXECUTE 'DROP ROUTINE ' || routines;
  END IF;
END $$;
