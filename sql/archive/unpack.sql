CREATE OR REPLACE FUNCTION public.walle_unpack_partition(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.unpack_day(day, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_unpack_partition IS 'Makes a packed day a partition again, and holds it.';

-- Unpacking is a restore whose seeds come from the day's packed tables. Unlike a restore it may leave out no row,
-- since the packed tables are dropped.
CREATE OR REPLACE FUNCTION walle.unpack_day(day date, parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '30s' SET row_security = off SET jit = off AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  parts walle.stored[] := ARRAY(
    SELECT s FROM walle.parts(policy) AS s WHERE s.kind = 'packed' AND s.day = unpack_day.day);
  shape text := walle.shape_of(parent);
  part walle.stored;
  seed walle.seed;
  seeds walle.seed[] := ARRAY[]::walle.seed[];
  outcomes walle.outcome[];
  restored bigint;
  lost text;
BEGIN
  PERFORM walle.require(day IS NOT NULL, 'day', NULL, 'a day in walle_packed');
  PERFORM walle.require_whole(policy, range_merge(s.span)), walle.require_answered(parent, ARRAY[s.relation])
  FROM unnest(parts) AS s;
  IF parts = '{}' THEN
    RETURN NEXT walle.outcome_of(
      day, NULL, 'absent', NULL,
      coalesce((SELECT format('this day is packed as a part of %s, which is unpacked whole', walle.iso(min(s.day)))
                FROM walle.parts(policy) AS s
                WHERE s.kind = 'packed' AND s.bounds && walle.day_bounds(unpack_day.day, policy.calendar_zone)
                HAVING count(*) > 0),
               'this day is not packed'));
    RETURN;
  END IF;
  FOREACH part IN ARRAY parts LOOP
    PERFORM walle.hold_own_table(parent, part) WHERE NOT walle.is_in_store(part);
    lost := coalesce(lost, walle.discard_warning(parent, part));
    seed.columns := walle.stored_columns(parent);
    seed.relation := walle.stage(walle.part_rows_sql(policy, part));
    seed.row_count := walle.count_exactly(seed.relation);
    seed.provenance := walle.provenance_of(policy, part);
    seed.is_away := true;
    seed.bounds := part.bounds;
    seed.span := int8multirange(coalesce(part.bounds, '(,)'));
    seed.apart_from := ARRAY(SELECT s.relation FROM unnest(seeds) AS s);
    seeds := seeds || seed;
  END LOOP;
  IF lost IS NOT NULL THEN
    RAISE WARNING 'unpacking %: %', walle.iso(day), lost;
  END IF;
  -- Readers are held too: with an older plan they would find the rows neither packed nor in the new day.
  outcomes := walle.place_seeds(policy, day, seeds, may_publish => false,
                                locks => walle.attach_locks(parent) || walle.one_lock(parent, 'ACCESS EXCLUSIVE'));
  restored := (outcomes[cardinality(outcomes)]).row_count;
  IF restored <> (SELECT sum(s.row_count) FROM unnest(seeds) AS s) THEN
    RAISE EXCEPTION '% has rows with the same key as packed rows of %, so nothing was changed', parent, walle.iso(day)
      USING ERRCODE = 'WA003', HINT = 'walle_history shows both. Delete the live ones, or give them another key.';
  END IF;
  PERFORM walle.hold_columns(parent, shape);
  PERFORM walle.remove_part(policy, s) FROM unnest(parts) AS s;
  RETURN QUERY SELECT * FROM walle.report(parent, 'pack',
    trim_array(outcomes, 1)
    || walle.outcome_of(day, NULL, 'unpacked', restored, concat_ws('; ', 'held until it is released', lost)));
EXCEPTION WHEN lock_not_available THEN
  RAISE;
WHEN OTHERS THEN
  PERFORM walle.hold_columns(parent, shape); -- names a migration as the cause, if one came meanwhile
  RAISE;
END $$;
