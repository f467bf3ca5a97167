-- Nothing is dropped with CASCADE: if an object of the user's depends on walle, all stays and it is named.
DO $$
DECLARE
  routines text;
BEGIN
  IF to_regclass('walle.migration') IS NULL THEN
    RETURN;
  END IF;
  IF current_setting('walle.jobs_removed', true) = 'on' THEN
    NULL; -- by the CLI, which holds them locked on another connection
  ELSIF walle.can_read_cron_here() THEN
    EXECUTE walle.unschedule_sql();
  ELSIF walle.cron_database() <> current_database() AND EXISTS (
    SELECT FROM walle.job j WHERE j.scheduler IS DISTINCT FROM 'external') THEN
    RAISE WARNING 'left to do, in database %: %', quote_ident(walle.cron_database()), walle.unschedule_sql();
  END IF;
  SELECT string_agg(p.oid::regprocedure::text, ', ') INTO routines FROM pg_proc p
  WHERE p.pronamespace = 'walle'::regnamespace
     OR p.pronamespace = 'public'::regnamespace AND p.proname IN ({{public_routines}});
  DROP VIEW IF EXISTS {{qualified_views}};
  EXECUTE 'DROP ROUTINE ' || routines;
  DROP TABLE IF EXISTS {{own_tables}};
  DROP TYPE IF EXISTS {{own_types}};
  DROP SCHEMA walle;
END $$;
