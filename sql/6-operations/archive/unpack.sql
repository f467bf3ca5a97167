-- Unpacking is a restore whose seeds come from the day's packed tables. Unlike a restore it may leave out no row,
-- since the packed tables are dropped.
CREATE OR REPLACE FUNCTION walle.unpack_day(day date, parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '30s' SET row_security = off SET jit = off
SET timezone = 'UTC' SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET lc_monetary = 'C' AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  parts walle.stored[] := ARRAY(SELECT s FROM walle.stored s
    WHERE s.parent = policy.parent AND s.kind = 'packed' AND s.day = unpack_day.day AND s.is_trusted ORDER BY s.relation);
  part walle.stored;
  seed walle.seed;
  seeds walle.seed[] := ARRAY[]::walle.seed[];
  name text;
  outcomes walle.outcome[];
  restored bigint;
BEGIN
  PERFORM walle.require(day IS NOT NULL, 'day', NULL, 'a day in walle_packed');
  PERFORM walle.require_same_owner(parent, walle.day_bounds(day, policy.time_zone));
  IF parts = '{}' THEN
    RETURN NEXT walle.outcome_of(day, NULL, 'absent', NULL, coalesce((
      SELECT format('this day is packed as a part of %s, which is unpacked whole', walle.iso(min(s.day))) FROM walle.stored s
      WHERE s.parent = policy.parent AND s.kind = 'packed' AND s.bounds && walle.day_bounds(unpack_day.day, policy.time_zone) HAVING count(*) > 0),
      'this day is not packed'));
    RETURN;
  END IF;
  FOREACH part IN ARRAY parts LOOP
    PERFORM walle.require_removable(parent, part.relation);
    PERFORM walle.execute(format('LOCK TABLE %s IN SHARE MODE', part.relation));
    name := walle.scratch_name();
    seed.columns := walle.packed_columns(policy, part);
    seed.row_count := walle.execute(format('CREATE UNLOGGED TABLE %s AS %s', name,
                                           walle.stored_rows_sql(policy, part, seed.columns, seed.columns, NULL, NULL)));
    seed.relation := name::regclass;
    seed.source_id := concat_ws(',', part.mark ->> 'id', part.mark ->> 'restored');
    seed.is_packed := true;
    seed.bounds := part.bounds;
    seed.apart_from := ARRAY(SELECT s.relation FROM unnest(seeds) AS s);
    seeds := seeds || seed;
  END LOOP;
  -- Readers are held too: with an older plan they would find the rows neither packed nor in the new day.
  outcomes := walle.place_seeds(policy, day, seeds, may_publish => false,
                                locks => walle.attach_locks(parent) || walle.one_lock(parent, 'ACCESS EXCLUSIVE'));
  restored := (outcomes[cardinality(outcomes)]).row_count;
  IF restored <> (SELECT sum(s.row_count) FROM unnest(seeds) AS s) THEN
    RAISE EXCEPTION '% has rows with the same key as packed rows of %, so nothing was changed', parent, walle.iso(day)
      USING ERRCODE = 'WA003', HINT = 'walle_history shows both. Delete the live ones, or give them another key.';
  END IF;
  FOREACH part IN ARRAY parts LOOP
    PERFORM walle.lock_at_once(part.relation);
    PERFORM walle.execute(format('DROP TABLE %s', part.relation));
  END LOOP;
  RETURN QUERY SELECT * FROM walle.report(parent, 'pack',
    trim_array(outcomes, 1) || walle.outcome_of(day, NULL, 'unpacked', restored, 'held until it is released'));
END $$;

-- What `walle archive` reads of a packed table. NULLs for any other.
CREATE OR REPLACE FUNCTION walle.packed_contents(parent regclass, relation regclass, OUT columns name[], OUT query text)
LANGUAGE sql STABLE AS $$
  SELECT columns, walle.stored_rows_sql(policy, s, columns, columns, NULL, NULL)
  FROM walle.policy_of(packed_contents.parent) AS policy, walle.stored s, walle.packed_columns(policy, s) AS columns
  WHERE s.relation = packed_contents.relation AND s.kind = 'packed'
$$;
