CREATE OR REPLACE FUNCTION public.walle_health_by_table(cron_jobs jsonb DEFAULT NULL, parent regclass DEFAULT NULL)
RETURNS TABLE (table_name text, check_name text, status text, detail text, hint text, measure numeric)
LANGUAGE sql SECURITY DEFINER AS $$
  SELECT * FROM walle.health(cron_jobs, parent)
$$;
COMMENT ON FUNCTION public.walle_health_by_table IS
  'walle_health with each finding''s table and figure. cron_jobs is what the CLI read in pg_cron''s database.';

CREATE OR REPLACE FUNCTION public.walle_health(parent regclass DEFAULT NULL)
RETURNS TABLE (check_name text, status text, detail text, hint text)
LANGUAGE sql SECURITY DEFINER AS $$
  SELECT h.check_name, h.status, concat_ws(': ', nullif(h.table_name, walle.installed_table()::text), h.detail), h.hint
  FROM public.walle_health_by_table(NULL, parent) AS h
$$;
COMMENT ON FUNCTION public.walle_health IS
  'Checks every managed table, or one, and the jobs. status is ok, warn or fail, and hint gives the fix.';
