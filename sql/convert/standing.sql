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

-- A second conversion changes nothing, so it must not seem to have taken flags that differ from what the table has.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.require_converted_as(target regclass, key text, unit text, zone text, width interval)
RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require(asked = has, flag, asked,
                       format('%s, since %s is converted already%s', has, target,
                              CASE WHEN flag IN ('--time-zone', '--width') THEN '; "walle manage" changes it' END))
  FROM walle.policy p, walle.key_of(target) AS k, LATERAL (VALUES
    ('--key', CASE WHEN key IS NOT NULL THEN walle.checked_key_column(target, key)::text END, k.column_name::text),
    ('--key-unit', unit, k.kind),
    ('--time-zone', CASE WHEN zone IS NOT NULL THEN walle.checked_time_zone(zone) END, p.time_zone),
    ('--width', walle.name_of_width(require_converted_as.width), walle.name_of_width(p.width))) AS f (flag, asked, has)
  WHERE p.parent = target AND asked IS NOT NULL
$$;

-- After its swap, only a revert's own row says which old tables are to go. NULL asks about every table.
CREATE OR REPLACE FUNCTION walle.require_revert_finished(plain regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  unfinished regclass := (SELECT min(relation) FROM walle.operation o, walle.table_of(o) AS relation
                          WHERE o.kind = 'revert' AND o.table_id IS NULL AND relation = coalesce(plain, relation));
BEGIN
  IF unfinished IS NOT NULL THEN
    RAISE EXCEPTION 'the revert of % has not finished; first run: walle revert --table %', unfinished,
      walle.shell_word(unfinished::text) USING ERRCODE = 'WA003';
  END IF;
END $$;
