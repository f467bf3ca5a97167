-- pg_cron's database is usually another one. These functions decide what to run there; the caller runs it.

-- The jobs run the owner's code, so a superuser schedules them as the owner. NULL: as whoever schedules them.
CREATE OR REPLACE FUNCTION walle.job_role() RETURNS name
LANGUAGE sql STABLE AS $$
  SELECT r.rolname FROM pg_namespace n JOIN pg_roles r ON r.oid = n.nspowner
  WHERE n.nspname = 'walle' AND r.rolcanlogin AND r.rolname <> current_user AND current_setting('is_superuser')::boolean
$$;

-- Scheduling a name again does not reactivate its job, and only a superuser sees another role's.
CREATE OR REPLACE FUNCTION walle.schedule_job_sql(
  work text, schedule text, command text, in_database text, existing jsonb
) RETURNS SETOF text
LANGUAGE plpgsql AS $$
BEGIN
  IF existing @> jsonb_build_object('schedule', schedule, 'command', command, 'active', true) THEN
    RETURN;
  ELSIF existing @> '{"is_own": false}' THEN
    RETURN NEXT format('SELECT cron.alter_job(%s, %L, %L, active => true);', existing -> 'jobid', schedule, command);
    RETURN;
  ELSIF existing @> '{"active": false}' THEN
    RETURN NEXT format('SELECT cron.unschedule(%s);', existing -> 'jobid');
  END IF;
  RETURN NEXT CASE WHEN walle.job_role() IS NOT NULL
                     THEN format('GRANT USAGE ON SCHEMA cron TO %I; ', walle.job_role())
                       || format('SELECT cron.schedule_in_database(%L, %L, %L, %L, %L);', walle.job_name(work),
                                 schedule, command, coalesce(in_database, walle.cron_database()), walle.job_role())
                   WHEN in_database IS NULL
                     THEN format('SELECT cron.schedule(%L, %L, %L);', walle.job_name(work), schedule, command)
                   ELSE format('SELECT cron.schedule_in_database(%L, %L, %L, %L);', walle.job_name(work), schedule,
                               command, in_database) END;
END $$;

-- Upkeep cannot trim pg_cron's log in another database, so that gets a small job of its own.
CREATE OR REPLACE FUNCTION walle.schedule_trim_sql(observed jsonb) RETURNS SETOF text
LANGUAGE sql AS $$
  SELECT walle.schedule_job_sql(
    walle.trim_work(), coalesce(existing ->> 'schedule', '20 3 * * *'), walle.trim_cron_log_sql(), NULL, existing)
  FROM walle.observed_job(observed, walle.trim_work()) AS existing
  WHERE walle.cron_database() IS DISTINCT FROM current_database()
$$;

-- A schedule stated in the config wins over one that a DBA set in pg_cron, and that over the stored one.
-- Called by src/install.
CREATE OR REPLACE FUNCTION walle.schedule_sql(observed jsonb, stated jsonb) RETURNS SETOF text
LANGUAGE sql AS $$
  WITH target AS (SELECT nullif(current_database()::text, walle.cron_database()) AS name)
  SELECT statement FROM walle.unschedule_sql(with_present => false) AS statement WHERE statement IS NOT NULL
  UNION ALL
  (SELECT walle.schedule_job_sql(j.work, coalesce(stated ->> j.work, existing ->> 'schedule', j.schedule),
                                 walle.job_command(j.work), target.name, existing)
   FROM target, walle.job j, walle.observed_job(observed, j.work) AS existing ORDER BY j.work)
  UNION ALL
  SELECT walle.schedule_trim_sql(observed)
$$;

-- Removes the jobs of the name that this database had before a rename, and `with_present` those of its present name.
-- A clone has another object id, and leaves the original's jobs alone. NULL if there are none to remove.
-- Called by src/install.
CREATE OR REPLACE FUNCTION walle.unschedule_sql(with_present boolean DEFAULT true) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT 'SELECT cron.unschedule(jobid) FROM cron.job WHERE jobname IN ('
    || string_agg(quote_literal(walle.job_name(work, database)), ', ') || ');'
  FROM unnest(ARRAY['create', 'upkeep', walle.trim_work()]) AS work,
       (SELECT current_database()::text WHERE with_present
        UNION
        SELECT earlier FROM walle.job j, substr(j.scheduled_in, length(walle.place()) + 2) AS earlier
        WHERE starts_with(j.scheduled_in, walle.place() || '/')
          AND earlier NOT IN (SELECT d.datname::text FROM pg_database d)) AS names (database)
$$;

-- Called by src/install.
CREATE OR REPLACE FUNCTION walle.cron_setup_advice() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'pg_cron is not loaded, so no job was scheduled. Install it (Debian: postgresql-<version>-cron), add pg_cron to '
  'shared_preload_libraries in postgresql.conf, set cron.use_background_workers = on, restart PostgreSQL and install '
  'again. Or install with --no-cron, and run "walle maintain" hourly from any scheduler.';

-- Called by src/install.
CREATE OR REPLACE FUNCTION walle.cron_grants_advice() RETURNS text
LANGUAGE sql VOLATILE AS $$
  SELECT format('As an administrator, in database %I: CREATE EXTENSION IF NOT EXISTS pg_cron; '
    'GRANT USAGE ON SCHEMA cron TO %I; GRANT EXECUTE ON FUNCTION cron.schedule_in_database TO %2$I;',
    walle.cron_database(), current_user)
$$;
