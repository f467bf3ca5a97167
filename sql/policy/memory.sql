-- What walle remembers of a table is brought up to date before every change and in every run, so that it follows
-- renames and restores. Nothing is written unless something differs.
CREATE OR REPLACE FUNCTION walle.remember(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  place text := (SELECT here.place FROM walle.here);
  columns name[] := ARRAY(SELECT CASE WHEN NOT a.attisdropped THEN a.attname END FROM pg_attribute a
                          WHERE a.attrelid = policy.parent AND a.attnum > 0 ORDER BY a.attnum);
  is_same_table boolean := policy.seen_in = place AND policy.last_oid = policy.parent;
BEGIN
  IF (is_same_table AND policy.last_name = policy.parent::text AND policy.last_columns = columns) IS NOT TRUE THEN
    UPDATE walle.managed m
    SET last_oid = policy.parent, last_name = policy.parent::text, last_columns = columns, seen_in = place,
        device_column = walle.column_now(m.device_column, m.last_columns, columns, is_same_table),
        arrival_column = walle.column_now(m.arrival_column, m.last_columns, columns, is_same_table)
    WHERE m.id = policy.id;
    PERFORM walle.mark_one_partition(policy);
    IF obj_description('walle.managed'::regclass, 'pg_class') IS NULL AND NOT EXISTS (SELECT FROM walle.managed m WHERE m.seen_in <> place) THEN
      PERFORM walle.execute('COMMENT ON TABLE walle.managed IS '
        '''One row per managed table. Without this comment, the database was restored without comments.''');
    END IF;
  END IF;
  PERFORM walle.follow_witnesses(policy);
END $$;

-- A column keeps its number in a rename. A restore leaves dropped columns out, and keeps only the order.
CREATE OR REPLACE FUNCTION walle.column_now(known_as name, before name[], now name[], is_same_table boolean) RETURNS name
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN known_as IS NULL THEN NULL
              WHEN is_same_table THEN coalesce(now[array_position(before, known_as)], known_as)
              WHEN known_as <> ALL (live_now) AND cardinality(live_before) = cardinality(live_now)
              THEN coalesce(live_now[array_position(live_before, known_as)], known_as)
              ELSE known_as END
  FROM array_remove(before, NULL) AS live_before, array_remove(now, NULL) AS live_now
$$;

-- One marked partition is enough to know a table by, and every new one is marked.
CREATE OR REPLACE FUNCTION walle.mark_one_partition(policy walle.policy) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '2s' AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pg_inherits i JOIN walle.mark k ON k.relation = i.inhrelid
                 WHERE i.inhparent = policy.parent AND k.mark ->> 'of' = policy.id::text) THEN
    PERFORM walle.identify(policy, newest.relation)
    FROM (SELECT p.relation FROM walle.partitions(policy) AS p JOIN pg_class c ON c.oid = p.relation
          WHERE pg_has_role(c.relowner, 'USAGE') ORDER BY p.bounds DESC LIMIT 2) AS newest;
  END IF;
EXCEPTION WHEN lock_not_available THEN
  NULL; -- the next day that is made will do
END $$;

-- A table that is gone is forgotten, unless it is the installed one or another has its name: health then says so.
CREATE OR REPLACE FUNCTION walle.forget_dropped_tables() RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  gone walle.policy;
BEGIN
  FOR gone IN SELECT * FROM walle.policy p WHERE p.parent IS NULL LOOP
    IF NOT gone.is_installed AND walle.table_named(gone.last_name) IS NULL THEN
      DELETE FROM walle.managed m WHERE m.id = gone.id;
    ELSIF gone.last_oid IS NOT NULL THEN
      UPDATE walle.managed m SET last_oid = NULL, seen_in = here.place FROM walle.here WHERE m.id = gone.id;
    END IF;
  END LOOP;
END $$;

-- Before a table's policy row goes, its holds, its archives and a retention that was set in SQL are left in the marks of the
-- partitions most likely to be there when it is managed again.
CREATE OR REPLACE FUNCTION walle.leave_note(policy walle.policy) RETURNS void
LANGUAGE sql SET lock_timeout = '30s' AS $$
  SELECT walle.begin_work(policy.parent);
  SELECT count(walle.identify(policy, p.relation, jsonb_build_object('mode', policy.retention_mode,
    'keep', CASE WHEN policy.is_retention_set_in_sql THEN coalesce(policy.keep_days::text, 'all') END,
    'archives', (SELECT string_agg(a.id || '@' || a.was_dropped, ';') FROM walle.archive a WHERE a.table_id = policy.id),
    'holds', (SELECT string_agg(walle.iso(h.day) || '@' || h.bounds::text, ';') FROM walle.hold h WHERE h.table_id = policy.id))))
  FROM (SELECT *, row_number() OVER (ORDER BY bounds DESC) AS place FROM walle.partitions(policy)) AS p
  JOIN pg_class c ON c.oid = p.relation
  WHERE (p.place <= 2 OR p.bounds && walle.held(policy.parent)) AND pg_has_role(c.relowner, 'USAGE');
$$;

-- Takes the holds, the archives and the mode up again, and returns the note. Retention stays off until someone asks for it.
CREATE OR REPLACE FUNCTION walle.read_note(policy walle.policy) RETURNS jsonb
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  bearer record;
  note jsonb;
BEGIN
  FOR bearer IN SELECT k.* FROM pg_inherits i JOIN walle.mark k ON k.relation = i.inhrelid
                WHERE i.inhparent = policy.parent AND k.comment LIKE '% mode=%' LOOP
    note := bearer.mark;
    PERFORM walle.identify(policy, bearer.relation, '{"mode": null, "keep": null, "holds": null, "archives": null}');
  END LOOP;
  INSERT INTO walle.hold (table_id, day, bounds)
  SELECT policy.id, split_part(held, '@', 1)::date, split_part(held, '@', 2)::int8range FROM string_to_table(note ->> 'holds', ';') AS held
  ON CONFLICT DO NOTHING;
  INSERT INTO walle.archive (table_id, id, was_dropped)
  SELECT policy.id, split_part(entry, '@', 1), split_part(entry, '@', 2)::boolean FROM string_to_table(note ->> 'archives', ';') AS entry
  ON CONFLICT DO NOTHING;
  UPDATE walle.managed m SET retention_mode = 'detach' WHERE m.id = policy.id AND note ->> 'mode' = 'detach';
  RETURN note;
END $$;
