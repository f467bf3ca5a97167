CREATE OR REPLACE FUNCTION walle.enforce_retention(
  dry_run boolean, parent regclass
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy;
BEGIN
  PERFORM walle.require(dry_run IS NOT NULL, 'dry_run', NULL, 'true or false');
  policy := CASE WHEN dry_run THEN walle.policy_of(parent) ELSE walle.claim(parent) END;
  PERFORM walle.begin_work(parent);
  IF policy.keep_days IS NULL AND policy.packed_keep_days IS NULL THEN
    RAISE NOTICE 'retention is off for %; walle_set_retention switches it on', parent;
  ELSIF dry_run THEN
    RETURN QUERY SELECT * FROM unnest(walle.preview_expiry(policy));
  ELSE
    -- The batch comes last, as its locks are held until commit. In mode pack it is detached, and the next run packs it.
    RETURN QUERY SELECT * FROM walle.report(parent, 'expire packed', walle.expire_packed(policy, false));
    RETURN QUERY SELECT * FROM walle.report(parent, 'expire strays', walle.expire_strays(policy, false));
    RETURN QUERY SELECT * FROM walle.report(parent, 'expire', walle.expire_batch(policy,
      walle.expired_partitions(policy, walle.partition_list(policy)), walle.patience_of(policy)));
  END IF;
END $$;

-- A hold covers the day's partition and its strays.
CREATE OR REPLACE FUNCTION walle.hold_day(day date, parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  wanted int8range;
  name text;
BEGIN
  PERFORM walle.require(
    day BETWEEN date '0001-01-01' AND date '9999-12-31', 'day', walle.iso(day), 'in the years 1 to 9999');
  wanted := walle.day_bounds(day, policy.time_zone);
  SELECT min(walle.name_of(p.relation)) INTO name FROM walle.partitions(policy) AS p
  WHERE p.kind = 'range' AND p.bounds && wanted;
  name := coalesce(name,
                   (SELECT min((walle.store_tables(s))[1])
                    FROM walle.parts(policy) AS s
                    WHERE (s.day = hold_day.day OR s.bounds && wanted)
                      AND (s.kind = 'packed' OR policy.retention_mode = 'pack')));
  IF name IS NULL AND day < walle.today(policy) AND NOT walle.has_rows(parent, walle.within_sql(parent, wanted)) THEN
    RAISE EXCEPTION '% has neither a partition nor a row of %, so there is nothing to hold', parent, walle.iso(day)
      USING ERRCODE = 'WA003',
        HINT = 'Retention drops no detached table. If the day is archived, walle restore brings it back and holds it.';
  END IF;
  INSERT INTO walle.hold (table_id, day, bounds) VALUES (policy.id, day, wanted) ON CONFLICT DO NOTHING;
  RETURN QUERY SELECT * FROM walle.report(parent, 'hold', ARRAY[
    walle.outcome_of(day, name, 'held', NULL, 'retention leaves it alone until it is released')]);
END $$;

CREATE OR REPLACE FUNCTION walle.release_day(day date, parent regclass)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
BEGIN
  PERFORM walle.require(day IS NOT NULL, 'day', NULL, 'a held day');
  DELETE FROM walle.hold h WHERE h.table_id = policy.id AND h.day = release_day.day;
  RETURN QUERY SELECT * FROM walle.report(parent, 'restore', ARRAY[
    CASE WHEN FOUND THEN walle.outcome_of(day, NULL, 'released', NULL, 'retention applies to it again')
         ELSE walle.outcome_of(day, NULL, 'absent', NULL, 'this day is not held') END]);
END $$;
