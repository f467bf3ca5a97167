-- What history adds to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_steps() RETURNS SETOF walle.step
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY VALUES
    -- Due if days expire, as some are detached on their way.
    (75, 'finish expiry', 'walle.due_finish_expiry'::regproc, 'walle.do_finish_expiry'::regproc,
     '{upkeep,slow,repeats}'::text[]),
    -- Due if packed days have a retention. It comes before the strays, so that none joins a day that is about to go.
    (85, 'expire packed', 'walle.due_expire_packed', 'walle.do_expire_packed', '{upkeep}'),
    -- Due for each detached day in mode pack, and for the late rows of a packed day. It is last, as it takes long.
    (110, 'pack', 'walle.due_pack', 'walle.do_pack', '{upkeep,slow,unclaimed,late,repeats}');
END $$;

CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NEXT ROW(150, 'packed'::text, 'walle.check_packed'::regproc);
END $$;

-- A converted table reaches back to the broken clocks, which are no late rows.
CREATE OR REPLACE FUNCTION walle.ranges_elsewhere(policy walle.policy, kind text, within int8range DEFAULT '(,)')
RETURNS SETOF int8range
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF kind = 'any' THEN
    RETURN QUERY SELECT s.bounds FROM walle.parts(policy, within) AS s WHERE s.bounds IS NOT NULL;
  ELSE
    RETURN QUERY SELECT t.bounds * reach
      FROM walle.part t, CAST(CASE ranges_elsewhere.kind WHEN 'takes strays' THEN walle.plausible_bounds(policy)
                                                         ELSE '(,)' END AS int8range) AS reach
      WHERE t.table_id = policy.id AND t.kind = 'packed' AND t.bounds && (within * reach)
        AND (ranges_elsewhere.kind <> 'takes strays' OR (SELECT walle.may_join_strays(policy)));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.tables_elsewhere(policy walle.policy) RETURNS SETOF regclass
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF walle.has_history(policy) THEN
    RETURN QUERY SELECT s.relation FROM walle.parts(policy) AS s UNION SELECT walle.store_of(policy);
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

CREATE OR REPLACE FUNCTION walle.keep_strays(policy walle.policy, catch_all regclass, condition text, joins int8range)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  packed walle.part := (SELECT t FROM walle.part t
                        WHERE t.table_id = policy.id AND t.kind = 'packed' AND t.bounds @> joins
                        ORDER BY t.bounds * walle.plausible_bounds(policy) <> joins LIMIT 1);
BEGIN
  RETURN QUERY SELECT * FROM unnest(
    CASE WHEN joins IS NULL THEN walle.detach_strays(policy, catch_all, condition)
         ELSE walle.sweep_strays(policy, catch_all, condition, packed.day, packed.bounds) END);
END $$;

CREATE OR REPLACE FUNCTION walle.expire_elsewhere(policy walle.policy, dry_run boolean) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  IF dry_run THEN
    RETURN QUERY SELECT o.*
      FROM walle.to_pack(policy) AS s,
           walle.outcome_of(
             s.day, walle.name_of(s.relation), 'would pack', walle.estimated_rows(s.relation), 'detached rows') AS o
      WHERE s.kind = 'detached' AND s.conflict IS NULL;
    RETURN QUERY SELECT * FROM unnest(walle.expire_packed(policy, dry_run));
  ELSE
    RETURN QUERY SELECT * FROM walle.report(policy.parent, 'expire packed', walle.expire_packed(policy, dry_run));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.day_elsewhere(policy walle.policy, day date, asked text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  IF asked = 'drop' THEN
    RETURN QUERY SELECT * FROM unnest(walle.leave_or_give_up(policy, day));
  ELSE
    RETURN QUERY SELECT o.*
      FROM walle.parts(policy) AS s, walle.outcome_of(s.day, (walle.store_tables(s))[1], 'held') AS o
      WHERE (s.day = day_elsewhere.day OR s.bounds && walle.day_bounds(day_elsewhere.day, policy.calendar_zone))
        AND (s.kind = 'packed' OR policy.retention_mode = 'pack');
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.when_table_is(policy walle.policy, event text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  CASE event
    WHEN 'managed' THEN PERFORM walle.find_history(walle.with_column_log(policy));
    WHEN 'followed' THEN RETURN QUERY SELECT * FROM unnest(walle.follow_history(policy));
    WHEN 'let go' THEN PERFORM walle.refresh_parts(policy), walle.close_reader(policy);
    ELSE NULL;
  END CASE;
END $$;

CREATE OR REPLACE FUNCTION walle.require_possible(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.packs_expired_days(policy) AND NOT walle.packs_expired_days(previous) THEN
    PERFORM walle.require_packable(policy.parent);
  END IF;
END $$;
