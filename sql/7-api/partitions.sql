CREATE OR REPLACE FUNCTION public.walle_ensure_partitions(
  days_ahead integer DEFAULT walle.from_policy(), parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.ensure_days(days_ahead, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_ensure_partitions IS
  'Makes sure that today through today + days_ahead exist with their indexes. The default is the policy''s.';

CREATE OR REPLACE FUNCTION public.walle_create_partition(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.create_one_day(day, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_create_partition IS 'Creates one day, past or future, and moves its stray rows in.';

CREATE OR REPLACE FUNCTION public.walle_prepare_day(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT walle.require(
    day BETWEEN date '0001-01-01' AND date '275760-01-01', 'day', walle.iso(day), 'in the years 1 to 275759');
  SELECT * FROM unnest(walle.prepare_day(walle.policy_of(walle.from_caller(parent)), day));
END;
COMMENT ON FUNCTION public.walle_prepare_day
  IS 'Makes sure that an insert for this day will land, in its day or a catch-all. '
     'Cheap enough to call before every batch.';

CREATE OR REPLACE FUNCTION public.walle_create_partitions(
  first_day date, last_day date, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.create_range(first_day, last_day, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_create_partitions IS 'Creates an inclusive range of days in one transaction.';

CREATE OR REPLACE PROCEDURE public.walle_backfill_partitions(
  first_day date, last_day date, parent regclass DEFAULT walle.installed_table()
)
LANGUAGE plpgsql AS $$
BEGIN
  CALL walle.backfill(parent, first_day, last_day);
END $$;
COMMENT ON PROCEDURE public.walle_backfill_partitions IS
  'Creates an inclusive range of days with a commit for every ten: for ranges too large for one transaction.';

CREATE OR REPLACE FUNCTION public.walle_drop_partition(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.report(parent, 'drop', walle.drop_day(walle.claim(walle.from_caller(parent)), day));
END;
COMMENT ON FUNCTION public.walle_drop_partition IS 'Drops one past day with its rows. Today and later are refused.';

CREATE OR REPLACE FUNCTION public.walle_drop_partition_days_ago(
  days_ago integer, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT walle.require(days_ago BETWEEN 1 AND walle.max_days(), 'days_ago', days_ago::text,
                       format('from 1 (yesterday) to %s; today and later cannot be dropped', walle.max_days()));
  SELECT * FROM walle.report(parent, 'drop',
    walle.drop_day(walle.claim(walle.from_caller(parent)), walle.today(walle.policy_of(parent)) - days_ago));
END;
COMMENT ON FUNCTION public.walle_drop_partition_days_ago IS 'Drops the day that was days_ago days ago; 1 is yesterday.';

CREATE OR REPLACE PROCEDURE public.walle_run_maintenance(work text DEFAULT 'all', parent regclass DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
  CALL walle.run_maintenance(work, parent);
END $$;
COMMENT ON PROCEDURE public.walle_run_maintenance IS
  'Does all due work for every managed table, or for one, with a commit per step. work: all, create or upkeep.';
