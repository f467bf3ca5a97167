-- A partition that is missing.
CREATE TYPE walle.gap AS (kind text, day date, bounds int8range);

-- The partitions that these days lack, in their order, each under the first of its days. Around other partitions that
-- is one piece of a slot, or two. A week or a month also fits around the days that have left the table, and those
-- get a partition of their own: their late rows must not share the fate of other days. An application would fail on
-- such a piece.
CREATE OR REPLACE FUNCTION walle.day_gaps(policy walle.policy, existing walle.partition[], days date[])
RETURNS walle.gap[]
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
  span int8range := walle.with_whole_slots(policy, (
    SELECT int8range(walle.day_start(min(day), policy.calendar_zone),
                     walle.day_start(max(day) + 1, policy.calendar_zone))
    FROM unnest(days) AS day));
  taken int8multirange := (
    SELECT coalesce(range_agg(p.bounds), '{}') FROM unnest(existing) AS p WHERE p.bounds && span);
  stored int8multirange := '{}'::int8multirange;
BEGIN
  IF policy.width > '1 day' AND NOT policy.shared_with_application THEN
    stored := walle.time_kept_elsewhere(policy, span);
  END IF;
  RETURN ARRAY(SELECT ROW('range', days[min(d.place)], gap)::walle.gap
               FROM unnest(days) WITH ORDINALITY AS d (day, place), walle.slots(policy, d.day) AS slot,
                    walle.day_bounds(d.day, policy.calendar_zone) AS of_day,
                    unnest(ARRAY[int8multirange(slot) - stored, int8multirange(of_day) * stored]) AS wanted,
                    unnest(wanted - taken) AS gap
               WHERE gap && of_day GROUP BY gap ORDER BY min(d.place), gap);
END $$;

-- The gaps by day, in their order, with the number up to each day's end. A day's are made together or not at all.
CREATE OR REPLACE FUNCTION walle.gaps_by_day(gaps walle.gap[]) RETURNS TABLE (of_day walle.gap[], so_far bigint)
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN QUERY SELECT array_agg(gaps[n] ORDER BY n), max(n)::bigint FROM generate_subscripts(gaps, 1) AS n
  GROUP BY gaps[n].kind, gaps[n].day ORDER BY 2;
END $$;

CREATE OR REPLACE FUNCTION walle.reach_of(gaps walle.gap[]) RETURNS int8range
LANGUAGE sql IMMUTABLE
RETURN range_merge((gaps[1]).bounds, (gaps[cardinality(gaps)]).bounds);

-- The far past and the far future, as far as ordinary partitions leave them free. An application that makes
-- days itself needs them free.
CREATE OR REPLACE FUNCTION walle.edge_gaps(policy walle.policy, existing walle.partition[]) RETURNS SETOF walle.gap
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN lower_inf(gap) THEN 'past' ELSE 'future' END, NULL::date, gap
  FROM unnest(walle.uncovered(existing, '(,)') - int8multirange(walle.plausible_bounds(policy))) AS gap
  WHERE (lower_inf(gap) OR upper_inf(gap)) AND NOT policy.shared_with_application
$$;

-- The default partition comes last: until it exists, attaching needs no lock that a writer notices.
CREATE OR REPLACE FUNCTION walle.catch_all_gaps(policy walle.policy, existing walle.partition[]) RETURNS walle.gap[]
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  present text[] := ARRAY(SELECT p.kind FROM unnest(existing) AS p WHERE p.kind <> 'range');
BEGIN
  IF NOT policy.catch_all OR present @> '{past,future,default}' THEN
    RETURN ARRAY[]::walle.gap[];
  END IF;
  RETURN ARRAY(SELECT edge FROM walle.edge_gaps(policy, existing) AS edge WHERE edge.kind <> ALL (present))
      || ARRAY(SELECT ROW('default', NULL, NULL)::walle.gap WHERE 'default' <> ALL (present));
END $$;

-- Whole days after today that have a partition, without a gap; negative if today has none.
CREATE OR REPLACE FUNCTION walle.days_ready(policy walle.policy, existing walle.partition[]) RETURNS integer
LANGUAGE sql VOLATILE
RETURN walle.day_of(least(lower(walle.uncovered(existing, int8range(walle.now_ms(policy), NULL))),
                          upper(walle.plausible_bounds(policy))), (policy).calendar_zone) - walle.today(policy) - 1;

-- Under three days ready are short, and so is under half of the days ahead. The job that only creates leaves the
-- latter to upkeep, which can expire under the same lock.
CREATE OR REPLACE FUNCTION walle.is_reserve_short(policy walle.policy, days_ready integer, with_upkeep boolean)
RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN days_ready < least((policy).days_ahead, 3) OR with_upkeep AND days_ready * 2 < (policy).days_ahead;

CREATE OR REPLACE FUNCTION walle.name_for(policy walle.policy, gap walle.gap) RETURNS text
LANGUAGE sql VOLATILE
RETURN walle.free_table_name(policy, '_' || coalesce(walle.label_of(policy, (gap).day, (gap).bounds), (gap).kind));
