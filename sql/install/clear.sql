-- An upgrade starts without the earlier engine's internal routines, so that none is left behind, and without the public
-- ones that are bound to them. The few that a view, a default argument or a trigger depends on are replaced in place.
DO $$
DECLARE
  routines text;
BEGIN
  IF ((SELECT max(m.version) FROM walle.migration m) < {{schema_version}}) IS NOT TRUE THEN
    RETURN;
  END IF;
  -- Version 6 kept a log of changed columns. Only its own engine can complete that.
  IF to_regproc('walle.column_clock') IS NOT NULL THEN
    PERFORM walle.begin_work(p.parent), walle.remember_table(p) FROM walle.policies() AS p;
  END IF;
  IF to_regproc('walle.history_parent') IS NOT NULL THEN
    CREATE OR REPLACE FUNCTION walle.history_parent() RETURNS regclass LANGUAGE sql RETURN NULL::regclass;
  END IF;
  -- Version 9's reader. Citus may have copied its view to the workers.
  DROP FUNCTION IF EXISTS public.walle_history_groups;
  PERFORM set_config('citus.enable_ddl_propagation', 'on', true) FROM pg_extension e WHERE e.extname = 'citus';
  DROP VIEW IF EXISTS walle.packed_points;
  PERFORM set_config('citus.enable_ddl_propagation', 'off', true) FROM pg_extension e WHERE e.extname = 'citus';
  WITH internal AS (SELECT p.oid FROM pg_proc p
                    WHERE p.pronamespace = 'walle'::regnamespace
                      AND p.proname NOT IN (
                        'locate', 'installed_table', 'from_policy', 'partition_rows', 'stray_rows', 'growth_rows',
                        'packed_rows', 'detached_rows', 'awaits_swap', 'awaits_split', 'history_parent',
                        'summary_rows', 'operation_rows', 'describe_span')
                      AND NOT EXISTS (SELECT FROM pg_trigger t WHERE t.tgfoid = p.oid))
  SELECT string_agg(p.oid::regprocedure::text, ', ') INTO routines FROM pg_proc p
  WHERE p.oid IN (SELECT oid FROM internal)
    OR p.pronamespace = 'public'::regnamespace AND p.proname IN ({{readers_routines}})
    OR p.proname IN ({{public_routines}})
      AND p.oid IN (SELECT d.objid FROM pg_depend d
                    WHERE d.classid = 'pg_proc'::regclass AND d.refobjid IN (SELECT oid FROM internal));
  IF routines IS NOT NULL THEN
    EXECUTE 'DROP ROUTINE ' || routines;
  END IF;
END $$;
