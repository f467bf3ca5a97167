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

-- Called by src/cli.
CREATE OR REPLACE FUNCTION walle.drop_day(policy walle.policy, day date, last_day date DEFAULT NULL)
RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  going walle.partition[];
  outcomes walle.outcome[];
BEGIN
  SELECT * INTO going, outcomes FROM walle.begin_drop(policy, day, last_day, gone => '{}');
  RETURN CASE WHEN going <> '{}' THEN walle.drop_partitions(policy, going) END || outcomes;
END $$;

-- All of a drop up to its locks: chooses the partitions that go, and says what becomes of the day's other rows.
-- A week or a month goes with its first day, if the caller is dropping every day up to a `last_day` that takes it in.
-- Where it was cut in another time zone, its neighbours share the days at its edges, and are left.
-- `gone` names the partitions that a dry run has already counted as dropped.
CREATE OR REPLACE FUNCTION walle.begin_drop(
  policy walle.policy, day date, last_day date, gone text[], OUT going walle.partition[], OUT outcomes walle.outcome[]
)
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  wanted int8range;
  named int8range;
  partition walle.partition;
BEGIN
  PERFORM walle.require(isfinite(day) AND day >= date '0001-01-01' AND day < walle.today(policy), 'day', walle.iso(day),
                        format('a day before today (%s)', walle.iso(walle.today(policy))));
  wanted := walle.day_bounds(day, policy.calendar_zone);
  named := range_merge(
    wanted, walle.day_bounds(least(greatest(day, last_day), walle.today(policy) - 1), policy.calendar_zone));
  FOR partition IN SELECT * FROM walle.partitions(policy) AS p
                   WHERE p.kind = 'range' AND p.bounds && wanted AND walle.name_of(p.relation) <> ALL (gone)
                   ORDER BY p.bounds LOOP
    IF partition.bounds <@ named THEN
      going := going || partition;
    ELSIF last_day IS NOT NULL AND NOT partition.bounds @> wanted THEN
      outcomes := outcomes || walle.outcome_of(day, walle.name_of(partition.relation), 'left', NULL,
                                               'it covers ' || walle.describe_bounds(partition.bounds, policy));
    ELSE
      RAISE EXCEPTION '% covers %, which is more than the day %', partition.relation,
        walle.describe_bounds(partition.bounds, policy), walle.iso(day)
        USING ERRCODE = 'WA003',
          HINT = 'Retention removes it once all of it has expired, and so does walle drop or walle archive --drop '
                 'with a range of past days that takes it in.';
    END IF;
  END LOOP;
  outcomes := outcomes || ARRAY(SELECT o FROM walle.drop_day_elsewhere(policy, day) AS o);
  IF going IS NULL AND outcomes = '{}' THEN
    outcomes := ARRAY[walle.outcome_of(day, NULL, 'absent', NULL,
      CASE WHEN walle.has_stranded_rows(policy.parent, wanted)
           THEN 'this day has no partition; its rows in the default partition stay'
           ELSE 'this day has no partition' END)];
  END IF;
END $$;
