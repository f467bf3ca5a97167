CREATE OR REPLACE FUNCTION public.walle_pack_partition(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.pack_day(day, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_pack_partition
  IS 'Packs one past day. Its rows leave the table, and walle_history reads them.';

-- The day's partitions. Raises if the day cannot be packed by hand.
-- Called by src/cli.
CREATE OR REPLACE FUNCTION walle.partitions_to_pack(policy walle.policy, day date) RETURNS walle.partition[]
LANGUAGE plpgsql AS $$
DECLARE
  wanted int8range;
  partitions walle.partition[];
BEGIN
  PERFORM walle.require_may_change(policy.parent), walle.require_packable(policy.parent);
  PERFORM walle.require(isfinite(day) AND day >= date '0001-01-01' AND day < walle.today(policy), 'day', walle.iso(day),
                        format('a day before today (%s)', walle.iso(walle.today(policy))));
  wanted := walle.day_bounds(day, policy.calendar_zone);
  partitions := ARRAY(SELECT p FROM walle.partitions(policy) AS p WHERE p.kind = 'range' AND p.bounds && wanted);
  IF EXISTS (SELECT FROM unnest(partitions) AS p
             WHERE NOT p.bounds <@ wanted OR cardinality(partitions) > 1 AND NOT policy.is_width_stated) THEN
    RAISE EXCEPTION 'the day % is not one partition of its own', walle.iso(day)
      USING ERRCODE = 'WA003', HINT = 'Retention in mode pack takes each partition once all of it has expired.';
  END IF;
  RETURN partitions;
END $$;

-- The partition comes last, because its drop locks the parent until the commit.
CREATE OR REPLACE FUNCTION walle.pack_day(day date, parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  partitions walle.partition[] := walle.partitions_to_pack(policy, day);
  tables walle.stored[];
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  FOR tables IN SELECT * FROM walle.packed_together(policy,
    ARRAY(SELECT s FROM walle.parts(policy) AS s WHERE NOT walle.is_in_store(s) AND NOT s.is_copy
            AND (s.day = pack_day.day OR pack_day.day = ANY (walle.days_in(policy, s.bounds))))
    || ARRAY(SELECT s FROM unnest(partitions) AS p, walle.partition_as_part(policy, p.relation, day, p.bounds) AS s))
  LOOP
    PERFORM walle.require(c.relkind = 'r', 'the day''s table', t.relation::text, 'an ordinary table')
    FROM unnest(tables) AS t JOIN pg_class c ON c.oid = t.relation;
    outcomes := outcomes
      || walle.raise_any(walle.pack_tables(parent, tables, is_by_hand => true), 'failed', 'blocked', 'deferred');
  END LOOP;
  IF outcomes = '{}' THEN
    outcomes := ARRAY[CASE WHEN EXISTS (SELECT FROM walle.parts(policy) AS s WHERE s.day = pack_day.day)
      THEN walle.outcome_of(day, NULL, 'exists', NULL, 'this day is packed already')
      ELSE walle.outcome_of(day, NULL, 'absent', NULL, 'this day has no partition') END];
  END IF;
  RETURN QUERY SELECT * FROM walle.report(parent, 'pack', outcomes);
END $$;
