-- Nothing is dropped with CASCADE: if an object of the user's depends on walle, all stays and it is named.
DO $$
DECLARE
  routines text;
  kind record;
BEGIN
  IF to_regclass('walle.migration') IS NULL THEN
    RETURN;
  END IF;
  IF to_regproc('walle.require_revert_finished') IS NOT NULL THEN
    PERFORM walle.require_revert_finished(NULL);
  END IF;
  -- This comes first, because it counts rows. An earlier version can tell only of its packed days.
  IF current_setting('walle.jobs_removed', true) = 'on' THEN
    NULL; -- the CLI has said it beforehand
  ELSIF to_regproc('walle.parting_notes') IS NOT NULL THEN
    FOR kind IN SELECT p.parent, o.detail FROM walle.policies() AS p, walle.parting_notes(p) AS o LOOP
      RAISE WARNING '%: %', kind.parent, kind.detail;
    END LOOP;
  ELSIF to_regclass('public.walle_packed') IS NOT NULL THEN
    FOR kind IN SELECT parent, count(*) AS days, sum(row_count) AS row_count FROM public.walle_packed GROUP BY 1 LOOP
      RAISE WARNING '%: the application will not see % rows of % packed days', kind.parent, kind.row_count, kind.days
        USING HINT = 'They stay in the database. Install again and run walle revert, or use dist-sql/read-packed.sql.';
    END LOOP;
  END IF;
  IF current_setting('walle.jobs_removed', true) = 'on' THEN
    NULL; -- by the CLI, which holds them locked on another connection
  ELSIF walle.can_read_cron_here() THEN
    EXECUTE walle.unschedule_sql();
  ELSIF walle.cron_database() <> current_database() AND EXISTS (
    SELECT FROM walle.job j WHERE j.scheduler IS DISTINCT FROM 'external') THEN
    RAISE WARNING 'left to do, in database %: %', quote_ident(walle.cron_database()), walle.unschedule_sql();
  END IF;
  IF to_regproc('walle.leave_note') IS NOT NULL THEN
    PERFORM walle.leave_note(p) FROM walle.policies() AS p;
  END IF;
  IF to_regproc('walle.abort_split') IS NOT NULL THEN
    PERFORM walle.abort_split(p) FROM walle.policy p WHERE p.parent IS NULL;
  END IF;
  IF to_regproc('walle.abort_copy') IS NOT NULL THEN
    PERFORM walle.abort_copy(p) FROM walle.policy p WHERE p.parent IS NULL; -- a revert's
  END IF;
  -- A copy that was restored from a dump has the guard without being managed.
  FOR kind IN SELECT t.tgname, t.tgrelid::regclass AS parent FROM pg_trigger t
              WHERE t.tgfoid = to_regproc('walle.guard_ctid') LOOP
    PERFORM walle.execute(format('DROP TRIGGER %I ON %s', kind.tgname, kind.parent));
  END LOOP;
  DROP FUNCTION IF EXISTS public.walle_history_groups;
  DROP VIEW IF EXISTS walle.packed_points;
  SELECT string_agg(p.oid::regprocedure::text, ', ') INTO routines FROM pg_proc p
  WHERE p.pronamespace = 'walle'::regnamespace AND p.proname <> 'locate' -- the view walle.policy needs it
     OR p.pronamespace = 'public'::regnamespace AND p.proname IN ({{public_routines}}, {{readers_routines}});
  DROP VIEW IF EXISTS {{qualified_views}};
  -- An unfinished conversion is undone. Its table's writers wait from here on, so this comes late, and nothing after it
  -- waits long.
  FOR kind IN SELECT k.conrelid::regclass AS plain FROM pg_constraint k JOIN pg_depend d ON d.objid = k.oid
              WHERE (d.classid, d.refclassid) = ('pg_constraint'::regclass, 'pg_proc'::regclass)
                AND d.refobjid = to_regproc('walle.awaits_swap') LOOP
    PERFORM walle.abort_conversion(kind.plain), set_config('lock_timeout', '1s', true);
    RAISE WARNING 'undid the unfinished conversion of %', kind.plain;
  END LOOP;
  EXECUTE 'DROP ROUTINE ' || routines;
  -- By kind as the catalog has it, since an earlier version may be installed.
  FOR kind IN SELECT listed.word, string_agg(c.oid::regclass::text, ', ') AS names
              FROM (VALUES (1, 'v', 'VIEW'), (2, 'r', 'TABLE'), (3, 'c', 'TYPE')) AS listed (place, code, word)
              JOIN pg_class c ON c.relnamespace = 'walle'::regnamespace AND c.relkind::text = listed.code
              WHERE c.relname IN ({{own_relations}}) GROUP BY listed.place, listed.word ORDER BY listed.place LOOP
    EXECUTE format('DROP %s %s', kind.word, kind.names);
  END LOOP;
  DROP FUNCTION IF EXISTS walle.locate;
  DROP DOMAIN IF EXISTS walle.pass, walle.column_pass;
  DROP SCHEMA walle;
END $$;
