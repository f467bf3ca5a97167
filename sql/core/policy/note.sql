-- Before a table's policy row goes, its holds, its archives and a retention that was set in SQL are left in the marks
-- of the partitions most likely to be there when it is managed again. Its tags stay only if it has history.
CREATE OR REPLACE FUNCTION walle.leave_note(policy walle.policy) RETURNS void
LANGUAGE sql SET lock_timeout = '30s' AS $$
  SELECT walle.begin_work(policy.parent), walle.refresh_parts(policy);
  SELECT walle.set_tags(policy.parent, jsonb_object_agg(name, NULL))
  FROM unnest(walle.column_list_of(policy.parent)) AS name
  WHERE NOT EXISTS (SELECT FROM walle.part t WHERE t.table_id = policy.id);
  SELECT count(
    walle.identify(
      policy, p.relation,
      jsonb_build_object(
        'mode', policy.retention_mode,
        'width', walle.width_for_mark(policy),
        'keep', CASE WHEN policy.is_retention_set_in_sql THEN coalesce(policy.keep_days::text, 'all') END,
        'archives',
        (SELECT string_agg(a.id || '@' || a.was_dropped, ';') FROM walle.archive a WHERE a.table_id = policy.id),
        'holds',
        (SELECT string_agg(walle.iso(h.day) || '@' || h.bounds::text, ';')
         FROM walle.hold h WHERE h.table_id = policy.id))))
  FROM (SELECT *, row_number() OVER (ORDER BY bounds DESC) AS place FROM walle.partitions(policy)) AS p
  JOIN pg_class c ON c.oid = p.relation
  WHERE (p.place <= 2 OR p.bounds && walle.held(policy.parent)) AND pg_has_role(c.relowner, 'USAGE');
$$;

-- Takes the holds, the archives and the mode up again, and returns the note. Retention stays off until someone asks for
-- it.
CREATE OR REPLACE FUNCTION walle.read_note(policy walle.policy) RETURNS jsonb
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  bearer record;
  note jsonb;
BEGIN
  FOR bearer IN SELECT k.* FROM pg_inherits i JOIN walle.mark k ON k.relation = i.inhrelid
                WHERE i.inhparent = policy.parent AND k.comment LIKE '% mode=%' LOOP
    note := bearer.mark;
    PERFORM walle.identify(
      policy, bearer.relation,
      '{"mode": null, "width": null, "keep": null, "holds": null, "archives": null, "columns": null}');
  END LOOP;
  INSERT INTO walle.hold (table_id, day, bounds)
  SELECT policy.id, split_part(held, '@', 1)::date, split_part(held, '@', 2)::int8range
  FROM string_to_table(note ->> 'holds', ';') AS held ON CONFLICT DO NOTHING;
  INSERT INTO walle.archive (table_id, id, was_dropped)
  SELECT policy.id, split_part(entry, '@', 1), split_part(entry, '@', 2)::boolean
  FROM string_to_table(note ->> 'archives', ';') AS entry ON CONFLICT DO NOTHING;
  UPDATE walle.managed m SET retention_mode = note ->> 'mode'
  WHERE m.id = policy.id AND note ->> 'mode' IN ('detach', 'pack');
  -- A dump of the tables alone has no note, but the newest partition knows the width that it was made at.
  UPDATE walle.managed m SET width = stated::interval, is_width_stated = true
  FROM coalesce(note ->> 'width',
                (SELECT k.mark ->> 'width' FROM pg_inherits i JOIN walle.mark k ON k.relation = i.inhrelid
                 WHERE i.inhparent = policy.parent AND k.mark ? 'width' AND NOT policy.is_width_stated
                 ORDER BY walle.bounds_of(policy.parent, i.inhrelid) <@ walle.plausible_bounds(policy) DESC NULLS LAST,
                          walle.bounds_of(policy.parent, i.inhrelid) DESC LIMIT 1)) AS stated
  WHERE m.id = policy.id AND stated IS NOT NULL;
  UPDATE walle.managed m SET column_changes = convert_from(decode(note ->> 'columns', 'hex'), 'UTF8')::jsonb
  WHERE m.id = policy.id AND note ? 'columns';
  RETURN note;
END $$;
