CREATE OR REPLACE FUNCTION public.walle_health(parent regclass DEFAULT NULL)
RETURNS TABLE (check_name text, status text, detail text, hint text)
LANGUAGE sql SECURITY DEFINER AS $$
  SELECT h.check_name, h.status, concat_ws(': ', nullif(h.table_name, walle.installed_table()::text), h.detail), h.hint
  FROM public.walle_health_by_table(NULL, parent) AS h
$$;
COMMENT ON FUNCTION public.walle_health IS
  'Checks every managed table, or one, and the jobs. status is ok, warn or fail, and hint gives the fix.';

CREATE OR REPLACE FUNCTION public.walle_health_by_table(cron_jobs jsonb DEFAULT NULL, parent regclass DEFAULT NULL)
RETURNS TABLE (table_name text, check_name text, status text, detail text, hint text, measure numeric)
LANGUAGE sql SECURITY DEFINER AS $$
  SELECT * FROM walle.health(cron_jobs, parent)
$$;
COMMENT ON FUNCTION public.walle_health_by_table IS
  'walle_health with each finding''s table and figure. cron_jobs is what the CLI read in pg_cron''s database.';

CREATE OR REPLACE FUNCTION walle.health(cron_jobs jsonb, parent regclass)
RETURNS TABLE (table_name text, check_name text, status text, detail text, hint text, measure numeric)
LANGUAGE plpgsql SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
  observed jsonb := coalesce(cron_jobs, walle.observe_jobs_here());
  policy walle.policy;
  existing walle.partition[];
BEGIN
  IF parent IS NOT NULL THEN
    PERFORM walle.policy_of(parent);
  ELSE
    RETURN QUERY SELECT NULL::text, fault.check_name, (fault.finding).* FROM walle.database_faults() AS fault;
  END IF;
  FOR policy IN SELECT * FROM walle.policies() AS p WHERE p.parent = coalesce(health.parent, p.parent) LOOP
    existing := walle.partition_list(policy);
    PERFORM walle.begin_work(policy.parent);
    RETURN QUERY SELECT policy.parent::text, listed, f.*
    FROM unnest('{headroom,gaps,strays,indexes,retention,lock_blocks,lock_table,volume,sharing,'
                'routing,replication,access,pause,growth,packed,width}'
                || ARRAY(SELECT 'workers' WHERE walle.is_distributed(policy.parent))) AS listed,
         walle.run_check(listed, policy, existing) AS f;
  END LOOP;
  RETURN QUERY SELECT NULL::text, 'job_' || j.work, f.*
    FROM walle.job j, walle.check_job(j, observed) AS f ORDER BY j.work;
END $$;

-- A check that meets a lock, or an error, says so rather than wait or hide the others.
CREATE OR REPLACE FUNCTION walle.run_check(check_name text, policy walle.policy, existing walle.partition[])
RETURNS walle.finding
LANGUAGE plpgsql SET lock_timeout = '500ms' AS $$
BEGIN
  CASE check_name
    WHEN 'headroom' THEN RETURN walle.check_headroom(policy, existing);
    WHEN 'gaps' THEN RETURN walle.check_gaps(policy, existing);
    WHEN 'strays' THEN RETURN walle.check_strays(policy, existing);
    WHEN 'indexes' THEN RETURN walle.check_indexes(policy, existing);
    WHEN 'retention' THEN RETURN walle.check_retention(policy, existing);
    WHEN 'lock_blocks' THEN RETURN walle.check_lock_blocks(policy, existing);
    WHEN 'routing' THEN RETURN walle.check_routing(policy, existing);
    WHEN 'replication' THEN RETURN walle.check_replication(policy, existing);
    WHEN 'access' THEN RETURN walle.check_access(policy, existing);
    WHEN 'sharing' THEN RETURN walle.check_sharing(policy, existing);
    WHEN 'lock_table' THEN RETURN walle.check_lock_table(policy);
    WHEN 'pause' THEN RETURN walle.check_pause(policy);
    WHEN 'growth' THEN RETURN walle.check_growth(policy, existing);
    WHEN 'packed' THEN RETURN walle.check_packed(policy);
    WHEN 'width' THEN RETURN walle.check_width(policy, existing);
    WHEN 'workers' THEN RETURN walle.check_workers();
    ELSE RETURN walle.check_volume(policy, existing);
  END CASE;
EXCEPTION WHEN OTHERS THEN
  RETURN walle.finding_of(
    'warn', format('could not be checked: %s (%s)', SQLERRM, SQLSTATE), 'Try again: walle health');
END $$;
