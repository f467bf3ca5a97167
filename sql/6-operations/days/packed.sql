-- The partition comes last, because its drop locks the parent until the commit.
CREATE OR REPLACE FUNCTION walle.pack_day(day date, parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  wanted int8range;
  parts walle.partition[];
  source walle.stored;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  PERFORM walle.require_may_change(parent), walle.require_packable(parent);
  PERFORM walle.require(isfinite(day) AND day >= date '0001-01-01' AND day < walle.today(policy), 'day', walle.iso(day),
                        format('a day before today (%s)', walle.iso(walle.today(policy))));
  wanted := walle.day_bounds(day, policy.time_zone);
  parts := ARRAY(SELECT p FROM walle.partitions(policy) AS p WHERE p.kind = 'range' AND p.bounds && wanted);
  IF cardinality(parts) > 1 OR NOT (parts[1]).bounds <@ wanted THEN
    RAISE EXCEPTION 'the day % is not one partition of its own', walle.iso(day)
      USING ERRCODE = 'WA003', HINT = 'Retention in mode pack takes each partition once all of it has expired.';
  END IF;
  FOR source IN
    SELECT * FROM walle.history_tables(policy.parent) AS s WHERE s.kind = 'detached' AND s.day = pack_day.day
    UNION ALL
    SELECT p.relation, policy.parent, 'partition', day, p.bounds, jsonb_build_object('at', 9e18), true FROM unnest(parts) AS p
  LOOP
    PERFORM walle.require((SELECT c.relkind = 'r' FROM pg_class c WHERE c.oid = source.relation), 'the day''s table',
                          source.relation::text, 'an ordinary table');
    outcomes := outcomes || walle.raise_any(ARRAY[walle.pack_table(parent, source, is_by_hand => true)], 'failed', 'blocked', 'deferred');
  END LOOP;
  IF outcomes = '{}' THEN
    outcomes := ARRAY[CASE WHEN EXISTS (SELECT FROM walle.stored s WHERE s.parent = policy.parent AND s.day = pack_day.day)
      THEN walle.outcome_of(day, NULL, 'exists', NULL, 'this day is packed already')
      ELSE walle.outcome_of(day, NULL, 'absent', NULL, 'this day has no partition') END];
  END IF;
  RETURN QUERY SELECT * FROM walle.report(parent, 'pack', outcomes);
END $$;

-- The tables that wait to be packed count too, or the device would be back within the hour. The log does not name it.
CREATE OR REPLACE FUNCTION walle.erase_packed(device text, parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '30s' SET row_security = off AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  part walle.stored;
  condition text;
  erased bigint;
  outcomes walle.outcome[];
BEGIN
  PERFORM walle.require_device(policy, device), walle.require_same_owner(parent, '(,)');
  FOR part IN SELECT * FROM walle.stored s WHERE s.parent = policy.parent AND s.is_trusted
                AND (s.kind = 'packed' OR policy.retention_mode = 'pack' OR s.bounds <@ (SELECT walle.packed_bounds(policy.parent))) ORDER BY day LOOP
    IF part.kind = 'detached' THEN
      part.mark := part.mark || jsonb_build_object('by', walle.column_sources(policy, part) -> policy.device_column -> 'place');
    END IF;
    condition := walle.device_groups_sql(policy, part, device);
    IF condition IS NULL THEN
      RAISE EXCEPTION '% is not grouped by %, so nothing was erased', part.relation, quote_ident(policy.device_column)
        USING ERRCODE = 'WA003', HINT = format('Unpack %s and pack it again.', walle.iso(part.day));
    END IF;
    erased := walle.value_of(format('WITH gone AS (DELETE FROM %s WHERE %s RETURNING %s AS n) SELECT sum(n)::bigint FROM gone',
                                    part.relation, condition, CASE part.kind WHEN 'packed' THEN 'walle_rows' ELSE '1' END), erased);
    CONTINUE WHEN erased IS NULL;
    PERFORM walle.identify(policy, part.relation, jsonb_build_object('rows', (part.mark ->> 'rows')::bigint - erased));
    outcomes := outcomes || walle.outcome_of(part.day, walle.name_of(part.relation), 'erased', erased, 'one device');
  END LOOP;
  RETURN QUERY SELECT * FROM walle.report(parent, 'pack',
    coalesce(outcomes, ARRAY[walle.outcome_of(NULL, NULL, 'absent', NULL, 'no packed day has this device')]));
END $$;
