-- Job names are unique per role, not per database, and at most 63 bytes long.
CREATE OR REPLACE FUNCTION walle.job_name(work text, database text DEFAULT current_database()) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN octet_length(whole) <= 63 THEN whole
              ELSE walle.fitted_name(whole, '_' || left(encode(sha256(convert_to(whole, 'UTF8')), 'hex'), 8)) END
  FROM format('walle_%s_%s', work, database) AS whole
$$;

CREATE OR REPLACE FUNCTION walle.job_command(work text) RETURNS text
LANGUAGE sql STABLE
RETURN format('CALL public.walle_run_maintenance(%L)', work);

-- The word in the name of the job that trims pg_cron's log. Scheduled jobs are found by it, so it cannot change.
CREATE OR REPLACE FUNCTION walle.trim_work() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'history';

-- Keeps a week of this database's runs. A run that could not log in has no times; the newest of those stays.
CREATE OR REPLACE FUNCTION walle.trim_cron_log_sql() RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('WITH ours AS (SELECT runid, coalesce(end_time, start_time, ''-infinity'') AS at, '
    'max(runid) OVER (PARTITION BY jobid) AS newest FROM cron.job_run_details '
    'WHERE database = %L AND command LIKE ''CALL public.walle\_run\_maintenance(%%'' '
    'OR jobid IN (SELECT jobid FROM cron.job WHERE jobname = %L)) '
    'DELETE FROM cron.job_run_details WHERE runid IN '
    '(SELECT runid FROM ours WHERE runid < newest AND at < now() - interval ''7 days'')',
    current_database(), walle.job_name(walle.trim_work()))
$$;

-- The query that reports this database's jobs from pg_cron's database. Its log has no index by job,
-- so only its newest rows are searched.
-- Called by src/install.
CREATE OR REPLACE FUNCTION walle.observe_jobs_sql() RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format($sql$
    WITH recent AS (SELECT * FROM cron.job_run_details ORDER BY runid DESC LIMIT 20000)
    SELECT coalesce(jsonb_agg(seen), '[]') AS jobs FROM (
      SELECT DISTINCT ON (j.jobid) j.jobid, j.jobname, j.schedule, j.command, j.active, j.username,
             j.username = current_user AS is_own, current_database() AS cron_database, r.status, r.return_message,
             r.start_time
      FROM cron.job j LEFT JOIN recent r ON r.jobid = j.jobid AND r.status IN ('succeeded', 'failed')
      WHERE j.jobname IN (%L, %L, %L) ORDER BY j.jobid, r.runid DESC) AS seen
    $sql$, walle.job_name('create'), walle.job_name('upkeep'), walle.job_name(walle.trim_work()))
$$;

CREATE OR REPLACE FUNCTION walle.observed_job(observed jsonb, work text) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT job FROM jsonb_array_elements(observed) AS job WHERE job ->> 'jobname' = walle.job_name(work)
  ORDER BY job -> 'is_own' DESC LIMIT 1
$$;

CREATE OR REPLACE FUNCTION walle.can_read_cron_here() RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM pg_extension e WHERE e.extname = 'pg_cron') AND has_schema_privilege('cron', 'USAGE');
END $$;

-- NULL when pg_cron's tables are out of this connection's reach.
CREATE OR REPLACE FUNCTION walle.observe_jobs_here() RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  observed jsonb;
BEGIN
  IF walle.can_read_cron_here() THEN
    EXECUTE walle.observe_jobs_sql() INTO observed;
  END IF;
  RETURN observed;
END $$;

-- Where pg_cron lives, or NULL if it is not loaded. An ordinary role may not read the setting, but
-- anyone can see which database the scheduler is connected to.
-- Called by src/install.
CREATE OR REPLACE FUNCTION walle.cron_database() RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM current_setting('cron.database_name', true);
  RETURN (SELECT s.setting FROM pg_settings s WHERE s.name = 'cron.database_name');
EXCEPTION WHEN insufficient_privilege THEN
  RETURN coalesce((SELECT current_database() FROM pg_extension e WHERE e.extname = 'pg_cron'),
                  (SELECT a.datname FROM pg_stat_activity a WHERE a.application_name = 'pg_cron scheduler' LIMIT 1),
                  'postgres');
END $$;

-- Differs in a restored or cloned database, whose jobs did not come along.
CREATE OR REPLACE FUNCTION walle.database_identity() RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT concat_ws('/', (pg_control_system()).system_identifier, d.oid, d.datname)
        FROM pg_database d WHERE d.datname = current_database());

-- A role's setting in one database wins over the role's, the database's and the server's.
CREATE OR REPLACE FUNCTION walle.lift_timeout_sql(job_role name, setting text DEFAULT 'statement_timeout') RETURNS text
LANGUAGE sql STABLE
RETURN format('ALTER ROLE %I IN DATABASE %I SET %s = 0;', job_role, current_database(), setting);
