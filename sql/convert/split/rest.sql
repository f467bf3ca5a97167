-- The rest has the rows that no other piece takes: wrong clocks, and rows for days that were empty when the split
-- began. The swap moves them to the default partition while writers wait. So if there are many, they get pieces.

-- Tests replace it with a lower one.
CREATE OR REPLACE FUNCTION walle.most_rows_in_rest() RETURNS integer
LANGUAGE sql STABLE
RETURN 1000;

CREATE OR REPLACE FUNCTION walle.has_more_rows_than(relation regclass, most integer) RETURNS boolean
LANGUAGE sql SET row_security = off AS $$
  SELECT walle.value_of(format('SELECT true FROM %s OFFSET %s LIMIT 1', relation, most), false) IS TRUE
$$;

CREATE OR REPLACE FUNCTION walle.is_rest_crowded(split walle.split) RETURNS boolean
LANGUAGE sql VOLATILE
RETURN walle.has_more_rows_than((walle.rest_of(split)).relation, walle.most_rows_in_rest());

-- How many more pieces the swap has time for. A plan has up to 200.
CREATE OR REPLACE FUNCTION walle.room_for_pieces(policy walle.policy, split walle.split) RETURNS integer
LANGUAGE sql STABLE
RETURN greatest(0, least(220, walle.most_pieces(policy)) - cardinality((split).pieces));

-- Ordinary pieces for the fullest days or hours.
CREATE OR REPLACE FUNCTION walle.pieces_for_full_slots(policy walle.policy, split walle.split) RETURNS walle.piece[]
LANGUAGE sql AS $$
  SELECT ARRAY(
    SELECT ROW('range', min(dated), int8multirange(bounds), NULL)::walle.piece
    FROM walle.rest_of(split) AS rest, walle.census(policy, rest.relation) AS c,
         walle.day_of(c.ms, policy.calendar_zone) AS dated, walle.slots(policy, dated) AS slot,
         unnest(rest.span * int8multirange(slot * walle.plausible_bounds(policy))) AS bounds
    WHERE bounds @> c.ms
    GROUP BY bounds HAVING sum(c.row_count - c.timeless) > walle.most_rows_in_rest() / 10
    ORDER BY sum(c.row_count) DESC
    LIMIT walle.room_for_pieces(policy, split))
$$;

-- One piece for the fullest stretch between two others, from its first day with rows to its last. Once there is no
-- more room it takes the whole stretch, so that none needs a second.
CREATE OR REPLACE FUNCTION walle.piece_for_fullest_gap(policy walle.policy, split walle.split) RETURNS walle.piece
LANGUAGE sql AS $$
  SELECT CASE WHEN NOT gap <@ plausible
                THEN ROW(CASE WHEN lower_inf(gap) THEN 'past' WHEN upper_inf(gap) THEN 'future' ELSE 'wide' END, NULL,
                         int8multirange(gap), NULL)::walle.piece
              WHEN walle.room_for_pieces(policy, split) = 0
                THEN ROW('wide', NULL, int8multirange(gap), NULL)::walle.piece
              ELSE ROW('wide', min(dated), int8multirange(gap * range_merge(range_agg(bounds))), NULL)::walle.piece END
  FROM walle.rest_of(split) AS rest, walle.plausible_bounds(policy) AS plausible,
       LATERAL (SELECT unnest(rest.span * int8multirange(plausible))
                UNION ALL SELECT unnest(rest.span - int8multirange(plausible))) AS gaps (gap),
       walle.census(policy, rest.relation) AS c, walle.day_of(c.ms, policy.calendar_zone) AS dated,
       walle.day_bounds(dated, policy.calendar_zone) AS bounds
  -- The census counts wrong clocks just outside the plausible range.
  WHERE gap && int8range(CASE WHEN c.ms >= lower(plausible) THEN c.ms END,
                         CASE WHEN c.ms < upper(plausible) THEN c.ms + 900000 END)
  GROUP BY gap, plausible ORDER BY sum(c.row_count) DESC LIMIT 1
$$;

CREATE OR REPLACE FUNCTION walle.relieve_rest(policy walle.policy, split walle.split) RETURNS walle.split
LANGUAGE plpgsql AS $$
DECLARE
  rest walle.piece := walle.rest_of(split);
  added walle.piece[] := walle.create_pieces(policy, split.source, coalesce(
    nullif(walle.pieces_for_full_slots(policy, split), '{}'), ARRAY[walle.piece_for_fullest_gap(policy, split)]));
BEGIN
  PERFORM walle.divide_target(policy, rest.relation, walle.as_targets(added));
  rest.span := rest.span - walle.time_copied(walle.as_targets(added));
  split.pieces := ARRAY(SELECT p FROM unnest(trim_array(split.pieces, 1) || added) AS p ORDER BY p.span) || rest;
  split.unindexed := split.unindexed || walle.future_partitions(added);
  RETURN split;
END $$;
