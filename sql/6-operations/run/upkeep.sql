-- Autovacuum never analyzes a partitioned table. It is due weekly, and sooner if its rows have doubled.
-- Before PostgreSQL 18 it takes every partition along, so it is left out where that overfills the lock table.
CREATE OR REPLACE FUNCTION walle.needs_analysis(policy walle.policy) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  live bigint;
  known real := (SELECT greatest(c.reltuples, 0) FROM pg_class c WHERE c.oid = policy.parent);
BEGIN
  IF current_setting('server_version_num')::integer < 180000 AND walle.locks_to_read_all(policy) > walle.lock_table_size() THEN
    RETURN false;
  END IF;
  IF policy.analyzed_at IS NULL OR walle.now() NOT BETWEEN policy.analyzed_at AND policy.analyzed_at + interval '7 days' THEN
    RETURN true;
  END IF;
  SELECT sum(pg_stat_get_live_tuples(i.inhrelid)) INTO live FROM pg_inherits i WHERE i.inhparent = policy.parent;
  RETURN live > 2 * known + 100;
END $$;

CREATE OR REPLACE FUNCTION walle.trim_logs() RETURNS void
LANGUAGE plpgsql SET lock_timeout = '3s' AS $$
DECLARE
  oldest timestamptz := walle.now() - interval '90 days';
BEGIN
  DELETE FROM walle.event e WHERE e.at < oldest OR e.id <= (SELECT max(newest.id) - 20000 FROM walle.event newest);
  PERFORM walle.forget_dropped_tables();
  IF walle.can_read_cron_here() THEN
    EXECUTE walle.trim_history_sql();
  END IF;
END $$;

-- A run of everything stands in for the jobs only where pg_cron does not run them: else a run by hand
-- would hide a dead scheduler.
CREATE OR REPLACE FUNCTION walle.record_heartbeat(work text, failures text) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
BEGIN
  UPDATE walle.job j
  SET last_run_at = walle.now(), last_error = failures, scheduled_in = walle.database_identity()
  WHERE j.work = record_heartbeat.work OR record_heartbeat.work = 'all' AND j.scheduler IS DISTINCT FROM 'pg_cron';
END $$;
