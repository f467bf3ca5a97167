CREATE OR REPLACE FUNCTION walle.drop_day(policy walle.policy, day date) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  wanted int8range;
  parts walle.partition[];
  part walle.partition;
BEGIN
  PERFORM walle.require(isfinite(day) AND day >= date '0001-01-01' AND day < walle.today(policy), 'day', walle.iso(day),
                        format('a day before today (%s)', walle.iso(walle.today(policy))));
  wanted := walle.day_bounds(day, policy.time_zone);
  parts := ARRAY(SELECT p FROM walle.partitions(policy) AS p WHERE p.kind = 'range' AND p.bounds && wanted ORDER BY p.bounds);
  FOREACH part IN ARRAY parts LOOP
    IF NOT part.bounds <@ wanted THEN
      RAISE EXCEPTION '% covers %, which is more than the day %', part.relation, walle.describe_bounds(part.bounds), walle.iso(day)
        USING ERRCODE = 'WA003', HINT = 'Retention removes it once all of it has expired; walle archive --drop takes it whole.';
    END IF;
  END LOOP;
  IF parts <> '{}' THEN
    RETURN walle.drop_partitions(policy, parts);
  END IF;
  RETURN ARRAY[walle.outcome_of(day, NULL, 'absent', NULL,
    CASE WHEN walle.has_stranded_rows(policy.parent, wanted)
         THEN 'this day has no partition; its rows in the default partition stay'
         ELSE 'this day has no partition' END)];
END $$;

-- All of the day goes, or none of it.
CREATE OR REPLACE FUNCTION walle.drop_partitions(policy walle.policy, parts walle.partition[]) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  outcomes walle.outcome[];
BEGIN
  PERFORM walle.require_ready_to_go(policy.parent, p.relation) FROM unnest(parts) AS p;
  PERFORM walle.take_locks(
    walle.removal_locks(policy.parent, 'drop')
      || ARRAY(SELECT ROW(p.relation, 'ACCESS EXCLUSIVE')::walle.lock_request FROM unnest(parts) AS p),
    walle.patience_of(policy));
  DELETE FROM walle.hold h USING unnest(parts) AS p WHERE h.table_id = policy.id AND h.bounds <@ p.bounds;
  outcomes := ARRAY(SELECT walle.partition_outcome(policy, p, 'dropped') FROM unnest(parts) AS p);
  PERFORM walle.drop_attached(policy.parent, p.relation) FROM unnest(parts) AS p;
  RETURN outcomes;
EXCEPTION WHEN lock_not_available THEN
  RETURN ARRAY(SELECT walle.partition_error(policy, p, SQLSTATE, SQLERRM) FROM unnest(parts) AS p);
END $$;
