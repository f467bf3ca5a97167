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
COMMENT ON FUNCTION public.walle_health_by_table
  IS 'Like walle_health, with each check''s table and figure. Leave cron_jobs out; the CLI uses it.';

CREATE OR REPLACE FUNCTION walle.health(cron_jobs jsonb, parent regclass)
RETURNS TABLE (table_name text, check_name text, status text, detail text, hint text, measure numeric)
LANGUAGE plpgsql SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
  observed jsonb;
  policy walle.policy;
  existing walle.partition[];
BEGIN
  PERFORM walle.look_in(NULL); -- whatever path the caller has noted
  observed := coalesce(cron_jobs, walle.observe_jobs_here());
  IF parent IS NOT NULL THEN
    PERFORM walle.policy_of(parent) WHERE NOT EXISTS (SELECT FROM walle.further_findings(parent));
  ELSE
    RETURN QUERY SELECT NULL::text, fault.check_name, (fault.finding).* FROM walle.database_checks() AS fault;
  END IF;
  FOR policy IN SELECT * FROM walle.policies() AS p WHERE p.parent = coalesce(health.parent, p.parent) LOOP
    existing := walle.partition_list(policy);
    PERFORM walle.begin_work(policy.parent);
    RETURN QUERY SELECT policy.parent::text, listed.name, f.*
    FROM walle.health_checks() AS listed, walle.run_check(listed, policy, existing) AS f
    WHERE f.status IS NOT NULL ORDER BY listed.place;
  END LOOP;
  RETURN QUERY SELECT f.table_name, f.check_name, (f.finding).* FROM walle.further_findings(parent) AS f;
  RETURN QUERY SELECT NULL::text, 'job_' || j.work, f.*
    FROM walle.job j, walle.check_job(j, observed) AS f ORDER BY j.work;
END $$;
