-- What archives add to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.time_vacated(policy walle.policy, OUT ranges int8multirange)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  ranges := ranges + (SELECT coalesce(range_agg(a.dropped_bounds), '{}') FROM walle.archive a
                      WHERE a.table_id = policy.id);
END $$;

CREATE OR REPLACE FUNCTION walle.time_in_files(policy walle.policy, OUT ranges int8multirange)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  ranges := ranges + (SELECT coalesce(range_agg(piece), '{}') FROM walle.archive a, unnest(a.span) AS piece
                      WHERE a.table_id = policy.id);
END $$;

-- The list of a table's archives outlasts an uninstall.
CREATE OR REPLACE FUNCTION walle.before_unmanage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.add_to_note(policy, jsonb_build_object('archives', string_agg(a.id || '@' || a.was_dropped, ';')))
  FROM walle.archive a WHERE a.table_id = policy.id;
END $$;

CREATE OR REPLACE FUNCTION walle.after_manage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO walle.archive (table_id, id, was_dropped)
  SELECT policy.id, split_part(entry, '@', 1), split_part(entry, '@', 2)::boolean
  FROM string_to_table(walle.take_from_note(policy, 'archives') ->> 'archives', ';') AS entry ON CONFLICT DO NOTHING;
END $$;
