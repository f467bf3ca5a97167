-- What archives add to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.ranges_elsewhere(policy walle.policy, kind text, within int8range DEFAULT '(,)')
RETURNS SETOF int8range
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY SELECT a.dropped_bounds FROM walle.archive a
    WHERE kind = 'is no gap' AND a.table_id = policy.id AND a.dropped_bounds && within;
END $$;

-- The list of a table's archives outlasts an uninstall.
CREATE OR REPLACE FUNCTION walle.when_table_is(policy walle.policy, event text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  IF event = 'let go' THEN
    PERFORM walle.add_to_note(policy, jsonb_build_object('archives', string_agg(a.id || '@' || a.was_dropped, ';')))
    FROM walle.archive a WHERE a.table_id = policy.id;
  ELSIF event = 'managed' THEN
    INSERT INTO walle.archive (table_id, id, was_dropped)
    SELECT policy.id, split_part(entry, '@', 1), split_part(entry, '@', 2)::boolean
    FROM string_to_table(walle.take_from_note(policy, 'archives') ->> 'archives', ';') AS entry ON CONFLICT DO NOTHING;
  END IF;
END $$;
