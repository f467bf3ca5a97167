CREATE OR REPLACE FUNCTION walle.require_past_day(policy walle.policy, day date) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require(isfinite(day) AND day >= date '0001-01-01' AND day < today, 'day', walle.iso(day),
                       format('a day before today (%s)', walle.iso(today)))
  FROM walle.today(policy) AS today
$$;

-- The partitions that lie within a day. One that also holds other days' rows is never taken for it.
CREATE OR REPLACE FUNCTION walle.partitions_of_day(policy walle.policy, day date) RETURNS walle.partition[]
LANGUAGE plpgsql AS $$
DECLARE
  wanted int8range := walle.day_bounds(day, policy.time_zone);
  parts walle.partition[] := ARRAY(SELECT p FROM walle.partitions(policy) AS p
                                   WHERE p.kind = 'range' AND p.bounds && wanted ORDER BY p.bounds);
  part walle.partition;
BEGIN
  FOREACH part IN ARRAY parts LOOP
    IF NOT part.bounds <@ wanted THEN
      RAISE EXCEPTION '% covers %, which is more than the day %', part.relation, walle.describe_bounds(part.bounds),
        walle.iso(day) USING ERRCODE = 'WA003',
        HINT = 'Retention removes it once all of it has expired; walle archive --drop takes it whole.';
    END IF;
  END LOOP;
  RETURN parts;
END $$;

-- All of the day goes, or none of it.
CREATE OR REPLACE FUNCTION walle.drop_partitions(policy walle.policy, parts walle.partition[]) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
BEGIN
  PERFORM walle.require_ready_to_go(policy.parent, p.relation) FROM unnest(parts) AS p;
  PERFORM walle.take_locks(
    walle.removal_locks(policy.parent, 'drop')
      || ARRAY(SELECT ROW(p.relation, 'ACCESS EXCLUSIVE')::walle.lock_request FROM unnest(parts) AS p),
    walle.patience_of(policy));
  DELETE FROM walle.hold h USING unnest(parts) AS p WHERE h.table_id = policy.id AND h.bounds <@ p.bounds;
  RETURN ARRAY(SELECT walle.drop_partition(policy, p) FROM unnest(parts) AS p);
EXCEPTION WHEN lock_not_available THEN
  RETURN ARRAY(SELECT walle.partition_error(policy, p, SQLSTATE, SQLERRM) FROM unnest(parts) AS p);
END $$;

CREATE OR REPLACE FUNCTION walle.drop_day(policy walle.policy, day date) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  parts walle.partition[];
BEGIN
  PERFORM walle.require_past_day(policy, day);
  parts := walle.partitions_of_day(policy, day);
  IF parts <> '{}' THEN
    RETURN walle.drop_partitions(policy, parts);
  END IF;
  RETURN ARRAY[walle.outcome_of(day, NULL, 'absent', NULL,
    CASE WHEN walle.has_stranded_rows(policy.parent, walle.day_bounds(day, policy.time_zone))
         THEN 'this day has no partition; its rows in the default partition stay'
         ELSE 'this day has no partition' END)];
END $$;
