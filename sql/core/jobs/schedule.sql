-- Notes what pg_cron now holds; with `observed` NULL, that another scheduler runs the maintenance.
-- Called by src/generate, src/install.
CREATE OR REPLACE FUNCTION walle.record_schedule(observed jsonb) RETURNS void
LANGUAGE sql SET lock_timeout = '30s' AS $$
  UPDATE walle.job j
  SET (schedule, scheduled_by, scheduler, scheduled_in, scheduled_at) = (
    SELECT coalesce(job ->> 'schedule', j.schedule), job ->> 'username',
           CASE WHEN job IS NULL THEN 'external' ELSE 'pg_cron' END, walle.database_identity(), walle.now()
    FROM walle.observed_job(observed, j.work) AS job)
  WHERE observed IS NOT NULL OR j.scheduler IS DISTINCT FROM 'pg_cron' OR j.scheduled_in <> walle.database_identity()
$$;

-- The last step of install.sql and migration.sql: schedules if this connection can, and says what is left if not.
-- Called by src/generate.
CREATE OR REPLACE FUNCTION walle.schedule_from_here(stated jsonb) RETURNS SETOF text
LANGUAGE plpgsql SET client_min_messages = warning AS $$
DECLARE
  statement text;
BEGIN
  IF walle.cron_database() IS NULL THEN
    RETURN NEXT 'Left to do: ' || walle.cron_setup_advice();
  ELSIF walle.cron_database() <> current_database() THEN
    RETURN NEXT format('-- Left to do, unless done before: run this as %I in database %I, where pg_cron lives.',
                       current_user, walle.cron_database());
    RETURN NEXT 'CREATE EXTENSION IF NOT EXISTS pg_cron;';
    RETURN QUERY SELECT * FROM walle.schedule_sql(NULL, stated);
  ELSE
    PERFORM pg_advisory_xact_lock(hashtext('walle install'));
    CREATE EXTENSION IF NOT EXISTS pg_cron;
    -- A member of the jobs' role would not see them, and would add a second set.
    PERFORM set_config('role', r.rolname, true) FROM pg_roles r
    WHERE r.rolname = (SELECT min(j.scheduled_by::text) FROM walle.job j) AND pg_has_role(r.oid, 'MEMBER')
      AND row_security_active('cron.job');
    FOR statement IN SELECT * FROM walle.schedule_sql(walle.observe_jobs_here(), stated) LOOP
      EXECUTE statement;
    END LOOP;
    PERFORM walle.record_schedule(walle.observe_jobs_here());
    RETURN NEXT 'The jobs are scheduled. Nothing is left to do.';
  END IF;
EXCEPTION WHEN insufficient_privilege THEN
  RETURN NEXT format('Left to do: %s Then install again. (%s)', walle.cron_grants_advice(), SQLERRM);
END $$;
