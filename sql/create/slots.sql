CREATE OR REPLACE FUNCTION walle.new_slot(kind text, day date, bounds int8range, seeds regclass[] DEFAULT NULL)
RETURNS walle.slot
LANGUAGE sql IMMUTABLE
RETURN ROW(kind, day, bounds, seeds, NULL::regclass, NULL::regclass, NULL::bigint)::walle.slot;

-- What is missing of these days. Around an irregular partition that is part of a day, or two parts.
CREATE OR REPLACE FUNCTION walle.day_slots(policy walle.policy, existing walle.partition[], days date[])
RETURNS walle.slot[]
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  gaps int8multirange := walle.uncovered(existing, walle.plausible_bounds(policy) * (
    SELECT int8range(walle.day_start(min(day), policy.time_zone), walle.day_start(max(day) + 1, policy.time_zone))
    FROM unnest(days) AS day));
BEGIN
  IF isempty(gaps) THEN
    RETURN ARRAY[]::walle.slot[];
  END IF;
  RETURN ARRAY(
    SELECT walle.new_slot('range', d.day, gap)
    FROM unnest(days) WITH ORDINALITY AS d (day, place),
         unnest(gaps * int8multirange(walle.day_bounds(d.day, policy.time_zone))) AS gap
    ORDER BY d.place, gap);
END $$;

-- The far past and the far future, as far as ordinary partitions leave them free.
CREATE OR REPLACE FUNCTION walle.edge_slots(policy walle.policy, existing walle.partition[])
RETURNS SETOF walle.slot
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT walle.new_slot(CASE WHEN lower_inf(gap) THEN 'past' ELSE 'future' END, NULL, gap)
  FROM unnest(walle.uncovered(existing, '(,)') - int8multirange(walle.plausible_bounds(policy))) AS gap
  WHERE lower_inf(gap) OR upper_inf(gap)
$$;

-- The default partition comes last: until it exists, attaching needs no lock that a writer notices.
CREATE OR REPLACE FUNCTION walle.catch_all_slots(policy walle.policy, existing walle.partition[]) RETURNS walle.slot[]
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  present text[] := ARRAY(SELECT p.kind FROM unnest(existing) AS p WHERE p.kind <> 'range');
BEGIN
  IF NOT policy.catch_all OR present @> '{past,future,default}' THEN
    RETURN ARRAY[]::walle.slot[];
  END IF;
  RETURN ARRAY(SELECT edge FROM walle.edge_slots(policy, existing) AS edge WHERE edge.kind <> ALL (present))
      || ARRAY(SELECT walle.new_slot('default', NULL, NULL) WHERE 'default' <> ALL (present));
END $$;
