CREATE OR REPLACE FUNCTION public.walle_set_retention(
  keep_days integer, mode text DEFAULT NULL, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.set_retention(keep_days, mode, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_set_retention
  IS 'Keeps today and the keep_days whole days before it; mode is drop, detach or pack, and stays as it is if left '
     'out. Packed rows leave the table, and walle_history reads them. Returns what the next run would expire.';

CREATE OR REPLACE FUNCTION public.walle_disable_retention(parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.disable_retention(walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_disable_retention IS 'Switches retention off.';

CREATE OR REPLACE FUNCTION public.walle_enforce_retention(
  dry_run boolean DEFAULT false, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.enforce_retention(dry_run, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_enforce_retention IS
  'Expires a batch of up to 30 days now. With dry_run it only lists all that is due.';

CREATE OR REPLACE FUNCTION public.walle_hold_partition(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.hold_day(day, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_hold_partition IS 'Retention leaves this day alone until walle_release_partition.';

CREATE OR REPLACE FUNCTION public.walle_release_partition(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.release_day(day, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_release_partition IS 'Lets retention expire a held or restored day again.';
