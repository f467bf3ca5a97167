-- How long a job may be silent: two hourly runs, or one of a rarer schedule, and a margin. pg_cron also takes a word
-- such as @hourly, and a number of seconds, and ignores what follows five fields.
CREATE OR REPLACE FUNCTION walle.job_allowance(schedule text) RETURNS interval
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN schedule ~* '^\s*(@hourly|@reboot|@restart|\d+\s+seconds?|\S+(\s+\*(/1)?){4})(\s|$)'
              THEN interval '130 minutes'
            WHEN schedule ~* '^\s*(@daily|@midnight|\S+\s+\S+(\s+\*(/1)?){3})(\s|$)' THEN interval '26 hours'
            WHEN schedule ~* '^\s*(@weekly|\S+\s+\S+(\s+\*){2}\s)' THEN interval '8 days'
            ELSE interval '32 days' END;

CREATE OR REPLACE FUNCTION walle.login_advice() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'If the job cannot log in: ALTER SYSTEM SET cron.use_background_workers = on; '
       'and restart, or allow it in pg_hba.conf.';

-- The fix for a run that ended with this message, if a timeout ended it. A run that left no message may have been cut
-- short by a statement_timeout of its role or database.
CREATE OR REPLACE FUNCTION walle.timeout_advice(job walle.job, message text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT walle.lift_timeout_sql(job_role, kind || '_timeout')
  FROM coalesce(job.scheduled_by, substring(message FROM 'ALTER ROLE ([a-z_0-9]+) IN'),
                (SELECT pg_get_userbyid(n.nspowner) FROM pg_namespace n WHERE n.nspname = 'walle')) AS job_role,
       substring(coalesce(message, (
         SELECT setting FROM pg_db_role_setting s, unnest(s.setconfig) AS setting
         WHERE s.setrole IN (0, to_regrole(quote_ident(job_role))::oid) AND setting ^@ 'statement_timeout='
           AND s.setdatabase IN (0, (SELECT d.oid FROM pg_database d WHERE d.datname = current_database()))
         ORDER BY s.setrole DESC, s.setdatabase DESC LIMIT 1)) FROM '(statement|transaction)[ _]timeout(?!=0$)') AS kind
  WHERE kind IS NOT NULL
$$;

-- An install in SQL cannot reach pg_cron in another database, and whoever ran it may have no CLI. The statements come
-- last, so that they can be copied.
CREATE OR REPLACE FUNCTION walle.scheduling_advice(job walle.job) RETURNS text
LANGUAGE sql AS $$
  SELECT CASE WHEN walle.cron_database() IS NULL THEN walle.cron_setup_advice()
    ELSE format('walle install, or as %I in database %I: CREATE EXTENSION IF NOT EXISTS pg_cron; %s',
                current_user, walle.cron_database(), string_agg(statement, ' ')) END
  FROM (SELECT walle.schedule_job_sql(job.work, job.schedule, walle.job_command(job.work),
                                      nullif(current_database()::text, walle.cron_database()), NULL)
        UNION ALL
        SELECT walle.schedule_trim_sql(NULL) WHERE job.work = 'upkeep') AS missing (statement)
$$;

-- What pg_cron's own tables say against a job, or NULL.
CREATE OR REPLACE FUNCTION walle.fault_in_cron(job walle.job, observed jsonb) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  seen jsonb := walle.observed_job(observed, job.work);
  job_name text := walle.job_name(job.work);
BEGIN
  IF seen IS NULL AND observed IS NOT NULL AND (job.scheduler = 'pg_cron' OR job.last_run_at IS NULL) THEN
    RETURN walle.finding_of('fail', format('pg_cron has no job %s', job_name),
      CASE job.scheduler WHEN 'pg_cron' THEN 'walle install' ELSE walle.scheduling_advice(job) END);
  ELSIF seen @> '{"active": false}' THEN
    RETURN walle.finding_of('fail', format('the job %s is inactive', job_name), 'walle install');
  ELSIF seen @> '{"status": "failed"}' AND seen ->> 'return_message' !~ 'maintenance steps failed' THEN
    RETURN walle.finding_of('fail', format('the last run of %s failed: %s', job_name, seen ->> 'return_message'),
      coalesce(walle.timeout_advice(job, seen ->> 'return_message'), walle.login_advice()));
  ELSIF seen IS NULL AND job.scheduled_in <> walle.database_identity() THEN
    RETURN walle.finding_of('fail', 'this database was restored, copied or renamed, and its jobs are missing',
                            walle.scheduling_advice(job));
  ELSIF job.scheduler = 'pg_cron' AND walle.cron_database() IS NULL AND NOT pg_is_in_recovery() THEN
    RETURN walle.finding_of(
      'fail', 'pg_cron is no longer loaded', 'Add pg_cron to shared_preload_libraries, and restart.');
  END IF;
  RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION walle.check_job(job walle.job, observed jsonb) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  fault walle.finding := CASE WHEN job.scheduler IS DISTINCT FROM 'external'
                                THEN walle.fault_in_cron(job, observed) END;
  schedule text := coalesce(walle.observed_job(observed, job.work) ->> 'schedule', job.schedule);
  silence numeric := extract(epoch FROM walle.now() - job.last_run_at);
  last_run text := coalesce('last ran ' || round(silence / 60) || ' minutes ago', 'has not run yet');
BEGIN
  IF fault.status IS NOT NULL THEN
    RETURN fault;
  ELSIF walle.now() - greatest(job.last_run_at, job.scheduled_at) > walle.job_allowance(schedule) THEN
    RETURN walle.finding_of('fail', 'the job is overdue: it ' || last_run,
                            concat_ws(' ', 'If statement_timeout cuts it short: ' || walle.timeout_advice(job, NULL),
                                      CASE job.scheduler WHEN 'external' THEN 'Run hourly: walle maintain'
                                                         WHEN 'pg_cron' THEN 'walle install. ' || walle.login_advice()
                                                         ELSE walle.login_advice() || ' If it is not scheduled: '
                                                           || walle.scheduling_advice(job) END),
                            silence);
  ELSIF job.last_error IS NOT NULL THEN
    RETURN walle.finding_of('fail', 'in its last run: ' || job.last_error,
                            coalesce(walle.timeout_advice(job, job.last_error),
                                     format('Remove the cause, then: %s;', walle.job_command(job.work))), silence);
  ELSIF job.scheduler IS NULL AND job.last_run_at IS NULL AND walle.observed_job(observed, job.work) IS NULL THEN
    RETURN walle.finding_of(
      'warn', 'the job has not run, and is not known to be scheduled', walle.scheduling_advice(job));
  END IF;
  RETURN walle.finding_of(
    'ok', format('%s: %s', CASE job.scheduler WHEN 'external' THEN 'run by your scheduler' ELSE schedule END, last_run),
    NULL, silence);
END $$;
