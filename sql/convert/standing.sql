-- What the command needs to know of the install around the table.

-- `has_its_name` is also true of a table that has taken the name under which another was installed.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.standing_of(target regclass)
RETURNS TABLE (is_first boolean, is_without_points boolean, has_installed_table boolean, is_managed boolean,
               has_its_name boolean, scheduler text)
LANGUAGE sql STABLE AS $$
  SELECT count(*) = 0, walle.is_without_points(), bool_or(p.is_installed) IS TRUE, bool_or(p.parent = target) IS TRUE,
         bool_or(p.is_installed AND target IN (p.parent, walle.table_named(p.configured_name))) IS TRUE,
         (SELECT min(j.scheduler) FROM walle.job j)
  FROM walle.policy p
$$;

-- For a role that cannot see pg_cron's jobs.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.scheduler_advice() RETURNS text
LANGUAGE sql AS $$
  SELECT CASE WHEN walle.cron_database() IS NULL THEN walle.cron_setup_advice() ELSE walle.cron_grants_advice() END
$$;
