-- What history adds to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_steps() RETURNS SETOF walle.step
LANGUAGE plpgsql STABLE AS $$
BEGIN
  -- Due if days expire, as some are detached on their way.
  RETURN NEXT walle.step_of(75, 'finish expiry', 'walle.due_finish_expiry', 'walle.do_finish_expiry',
                            is_upkeep => true, is_slow => true, repeats => true);
  -- Due if packed days have a retention. It comes before the strays, so that none joins a day that is about to go.
  RETURN NEXT walle.step_of(85, 'expire packed', 'walle.due_expire_packed', 'walle.do_expire_packed',
                            is_upkeep => true);
  -- Due for each detached day in mode pack, and for the late rows of a packed day. It is last, as it takes long.
  RETURN NEXT walle.step_of(110, 'pack', 'walle.due_pack', 'walle.do_pack', is_upkeep => true, is_slow => true,
                            claims_itself => true, finds_days_late => true, repeats => true);
END $$;

CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NEXT ROW(150, 'packed'::text, 'walle.check_packed'::regproc);
END $$;

CREATE OR REPLACE FUNCTION walle.time_kept_elsewhere(policy walle.policy, within int8range, OUT ranges int8multirange)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  ranges := ranges + (SELECT coalesce(range_agg(s.bounds), '{}') FROM walle.parts(policy, within) AS s);
END $$;

CREATE OR REPLACE FUNCTION walle.time_taking_late_rows(policy walle.policy, OUT ranges int8multirange)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  ranges := ranges + walle.packed_bounds(policy);
END $$;

-- A converted table reaches back to the broken clocks, which are no late rows.
CREATE OR REPLACE FUNCTION walle.ranges_taking_strays(policy walle.policy, within int8range) RETURNS SETOF int8range
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY SELECT t.bounds * plausible
    FROM walle.part t, walle.plausible_bounds(policy) AS plausible
    WHERE t.table_id = policy.id AND t.kind = 'packed' AND t.bounds && (within * plausible)
      AND (SELECT walle.may_join_strays(policy));
END $$;

CREATE OR REPLACE FUNCTION walle.time_vacated(policy walle.policy, OUT ranges int8multirange)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  ranges := ranges + walle.packed_bounds(policy);
END $$;

CREATE OR REPLACE FUNCTION walle.tables_elsewhere(policy walle.policy) RETURNS SETOF regclass
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF walle.has_history(policy) THEN
    RETURN QUERY SELECT s.relation FROM walle.parts(policy) AS s UNION SELECT walle.store_of(policy);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.describe_rows_elsewhere(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.has_history(policy) THEN
    RETURN QUERY SELECT * FROM walle.describe_packed_rows(policy);
    RETURN QUERY SELECT * FROM walle.describe_detached_rows(policy);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.after_detach(policy walle.policy, relation regclass, day date, bounds int8range)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.add_detached(policy, relation, day, bounds);
  PERFORM walle.identify(policy, relation, jsonb_build_object('expired', policy.retention_mode))
  WHERE lower_inf(bounds) OR policy.retention_mode = 'drop';
END $$;

CREATE OR REPLACE FUNCTION walle.set_strays_aside(policy walle.policy, catch_all regclass, condition text)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT * FROM unnest(walle.detach_strays(policy, catch_all, condition));
END $$;

CREATE OR REPLACE FUNCTION walle.send_strays_to(
  policy walle.policy, catch_all regclass, condition text, joins int8range
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  packed walle.part := (SELECT t FROM walle.part t
                        WHERE t.table_id = policy.id AND t.kind = 'packed' AND t.bounds @> joins
                        ORDER BY t.bounds * walle.plausible_bounds(policy) <> joins LIMIT 1);
BEGIN
  RETURN QUERY SELECT * FROM unnest(walle.sweep_strays(policy, catch_all, condition, packed.day, packed.bounds));
END $$;

CREATE OR REPLACE FUNCTION walle.expire_elsewhere(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT * FROM walle.report(
    policy.parent, 'expire packed', walle.expire_packed(policy, dry_run => false));
END $$;

CREATE OR REPLACE FUNCTION walle.preview_expiry_elsewhere(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT o.*
    FROM walle.to_pack(policy) AS s,
         walle.outcome_of(
           s.day, walle.name_of(s.relation), 'would pack', walle.estimated_rows(s.relation), 'detached rows') AS o
    WHERE s.kind = 'detached' AND s.conflict IS NULL;
  RETURN QUERY SELECT * FROM unnest(walle.expire_packed(policy, dry_run => true));
END $$;

CREATE OR REPLACE FUNCTION walle.drop_day_elsewhere(policy walle.policy, day date) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT * FROM unnest(walle.leave_or_give_up(policy, day));
END $$;

CREATE OR REPLACE FUNCTION walle.tables_of_day_elsewhere(policy walle.policy, day date) RETURNS SETOF text
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT (walle.store_tables(s))[1] FROM walle.parts(policy) AS s
    WHERE (s.day = tables_of_day_elsewhere.day
           OR s.bounds && walle.day_bounds(tables_of_day_elsewhere.day, policy.calendar_zone))
      AND (s.kind = 'packed' OR policy.retention_mode = 'pack');
END $$;

CREATE OR REPLACE FUNCTION walle.after_manage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.find_history(walle.with_column_log(policy));
END $$;

CREATE OR REPLACE FUNCTION walle.follow_elsewhere(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT * FROM unnest(walle.follow_history(policy));
END $$;

CREATE OR REPLACE FUNCTION walle.before_unmanage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.refresh_parts(policy), walle.close_reader(policy);
END $$;

CREATE OR REPLACE FUNCTION walle.after_schema_change(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.move_store(previous, policy);
END $$;

CREATE OR REPLACE FUNCTION walle.require_possible(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.packs_expired_days(policy) AND NOT walle.packs_expired_days(previous) THEN
    PERFORM walle.require_packable(policy.parent), walle.require_cascade_to_hold(policy);
  END IF;
  IF walle.new_warning_on_deletions(previous, policy) IS NOT NULL THEN
    RAISE WARNING USING MESSAGE = walle.warning_on_deletions(policy), ERRCODE = 'WA007';
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.before_revert(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.close_reader(policy);
END $$;
