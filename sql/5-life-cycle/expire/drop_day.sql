-- A week or a month goes with its first day, if the caller is dropping every day up to a `last_day` that takes it in.
CREATE OR REPLACE FUNCTION walle.drop_day(policy walle.policy, day date, last_day date DEFAULT NULL)
RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  wanted int8range;
  parts walle.partition[];
  part walle.partition;
  outcomes walle.outcome[];
BEGIN
  PERFORM walle.require(isfinite(day) AND day >= date '0001-01-01' AND day < walle.today(policy), 'day', walle.iso(day),
                        format('a day before today (%s)', walle.iso(walle.today(policy))));
  wanted := walle.day_bounds(day, policy.time_zone);
  parts := ARRAY(SELECT p FROM walle.partitions(policy) AS p WHERE p.kind = 'range' AND p.bounds && wanted
                 ORDER BY p.bounds);
  last_day := least(greatest(day, last_day), walle.today(policy) - 1);
  FOREACH part IN ARRAY parts LOOP
    IF NOT part.bounds <@ range_merge(wanted, walle.day_bounds(last_day, policy.time_zone)) THEN
      RAISE EXCEPTION '% covers %, which is more than the day %', part.relation, walle.describe_bounds(part.bounds),
        walle.iso(day)
        USING ERRCODE = 'WA003',
          HINT = 'Retention removes it once all of it has expired, and so does walle drop or walle archive --drop '
                 'with a range of past days that takes it in.';
    END IF;
  END LOOP;
  outcomes := walle.leave_or_give_up(policy, day);
  IF parts <> '{}' THEN
    RETURN walle.drop_partitions(policy, parts) || outcomes;
  ELSIF outcomes <> '{}' THEN
    RETURN outcomes;
  END IF;
  RETURN ARRAY[walle.outcome_of(day, NULL, 'absent', NULL,
    CASE WHEN walle.has_stranded_rows(policy.parent, wanted)
         THEN 'this day has no partition; its rows in the default partition stay'
         ELSE 'this day has no partition' END)];
END $$;

-- A job that drops old partitions must not start to drop history because its days are packed now. Only a day that is
-- missing anyway is taken off the list.
CREATE OR REPLACE FUNCTION walle.leave_or_give_up(policy walle.policy, day date) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  part walle.stored;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  FOR part IN SELECT * FROM walle.missing_parts(policy) AS s WHERE s.day = leave_or_give_up.day LOOP
    outcomes := outcomes
      || walle.outcome_of(day, (walle.store_tables(part))[1], 'dropped', part.row_count, 'it was missing');
    PERFORM walle.remove_part(policy, part);
  END LOOP;
  RETURN outcomes || ARRAY(
    SELECT walle.outcome_of(s.day, (walle.store_tables(s))[1], 'kept', s.row_count,
                            CASE s.kind WHEN 'packed'
                                          THEN 'this day is packed; to drop it, unpack it first, '
                                               'or use walle archive --drop or walle_set_packed_retention'
                                        ELSE 'this table is detached; DROP TABLE or walle archive --drop takes it' END)
    FROM walle.parts(policy) AS s
    WHERE s.day = leave_or_give_up.day OR s.bounds && walle.day_bounds(leave_or_give_up.day, policy.time_zone));
END $$;
