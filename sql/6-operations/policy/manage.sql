-- Read by name and dynamically, since pg_partman is usually not installed.
CREATE OR REPLACE FUNCTION walle.require_free_of_partman(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  home regnamespace := (SELECT e.extnamespace FROM pg_extension e WHERE e.extname = 'pg_partman');
  listed_as text := (SELECT n.nspname || '.' || c.relname FROM pg_class c
                     JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = parent);
BEGIN
  IF home IS NOT NULL
     AND walle.has_rows(format('%s.part_config', home)::regclass, format('parent_table = %L', listed_as)) THEN
    RAISE EXCEPTION '% is managed by pg_partman, which has to let go first', parent
      USING ERRCODE = 'WA003',
        HINT = format(
          'This keeps every partition and row: DELETE FROM %s.part_config WHERE parent_table = %L;', home, listed_as);
  END IF;
EXCEPTION WHEN insufficient_privilege THEN
  RAISE EXCEPTION 'pg_partman is installed, and % may not check whether it manages %', current_user, parent
    USING ERRCODE = 'insufficient_privilege', HINT = format(
      'GRANT USAGE ON SCHEMA %s TO %I; GRANT SELECT ON %1$s.part_config TO %2$I;', home, current_user);
END $$;

-- A bigint key in seconds or microseconds would put every day in the wrong place.
CREATE OR REPLACE FUNCTION walle.require_millisecond_bounds(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  example walle.partition;
BEGIN
  SELECT * INTO example FROM walle.partitions(policy) AS p WHERE NOT lower_inf(p.bounds) AND NOT upper_inf(p.bounds)
  ORDER BY p.bounds <@ int8range(1e11::bigint, 1e14::bigint) DESC LIMIT 1;
  IF NOT example.bounds <@ int8range(1e11::bigint, 1e14::bigint) THEN
    RAISE EXCEPTION 'the key of % does not look like epoch milliseconds: % would cover %',
      policy.parent, example.relation, walle.describe_bounds(example.bounds) USING ERRCODE = 'WA003';
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.describe_existing(policy walle.policy) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('found %s partitions covering %s; gaps: %s; not whole %s days: %s; new names: %s',
    count(*), walle.describe_bounds(range_merge(range_agg(p.bounds))),
    (SELECT count(*) - 1 FROM unnest(range_agg(p.bounds))), policy.time_zone,
    count(*) FILTER (WHERE NOT walle.is_whole_day(p.bounds, policy.time_zone)), policy.name_style)
  FROM walle.partitions(policy) AS p WHERE p.kind = 'range' HAVING count(*) > 0
$$;

-- Gives a table its policy row, under the id that its partitions still carry if it was managed before, and with new
-- days named as its newest is. Returns whether it is new. A managed table that it has replaced under the same name
-- passes on its settings, but not its retention.
CREATE OR REPLACE FUNCTION walle.register(parent regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy;
BEGIN
  PERFORM walle.require(parent IS NOT NULL, 'parent', NULL, 'a range-partitioned table');
  PERFORM walle.require_may_change(parent);
  IF NOT EXISTS (SELECT FROM pg_partitioned_table t WHERE t.partrelid = parent) THEN
    RAISE EXCEPTION '% exists, but is not a partitioned table', parent USING ERRCODE = 'WA003',
      HINT = 'walle convert turns a plain points table into a partitioned one, online.';
  ELSIF (walle.key_of(parent)).column_name IS NULL THEN
    RAISE EXCEPTION
        '% is partitioned by %, but must be by RANGE on one bigint (epoch milliseconds) or timestamptz column',
      parent, pg_get_partkeydef(parent)
      USING ERRCODE = 'WA003';
  END IF;
  PERFORM walle.require_free_of_partman(parent);
  PERFORM walle.begin_work(parent), pg_advisory_xact_lock(hashtext('walle register'));
  PERFORM walle.forget_dropped_tables();
  IF EXISTS (SELECT FROM walle.policy p WHERE p.parent = register.parent) THEN
    RETURN false;
  END IF;
  UPDATE walle.managed m SET last_oid = parent, seen_in = here.place, keep_days = NULL, packed_keep_days = NULL
  FROM walle.here WHERE m.last_oid IS NULL AND m.last_name = parent::text;
  IF FOUND THEN
    RETURN false;
  END IF;
  INSERT INTO walle.managed (id, last_oid, last_name, seen_in)
  SELECT coalesce((SELECT (k.mark ->> 'of')::uuid FROM pg_inherits i JOIN walle.mark k ON k.relation = i.inhrelid
                   WHERE i.inhparent = parent AND k.mark ->> 'of' NOT IN (SELECT m.id::text FROM walle.managed m)
                   GROUP BY k.mark ->> 'of' ORDER BY count(*) DESC LIMIT 1),
                  gen_random_uuid()),
         parent, parent::text, here.place
  FROM walle.here;
  policy := walle.policy_of(parent);
  PERFORM walle.require_millisecond_bounds(policy);
  UPDATE walle.managed m SET name_style = 'underscore'
  WHERE m.id = policy.id AND (
    SELECT walle.name_of(newest.relation) ~ '_\d{4}_\d\d_\d\d$' FROM walle.partitions(policy) AS newest
    WHERE newest.kind = 'range' ORDER BY newest.bounds DESC LIMIT 1);
  RETURN true;
END $$;

-- The first days of a table that was just registered or installed again, after a word on what it held.
CREATE OR REPLACE FUNCTION walle.start_managing(policy walle.policy, is_new boolean) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  today date := walle.today(policy);
  existing text := CASE WHEN is_new THEN walle.describe_existing(policy) END;
BEGIN
  RETURN QUERY SELECT * FROM walle.report(policy.parent, 'follow', walle.follow(policy));
  IF existing IS NOT NULL THEN
    RETURN QUERY SELECT * FROM walle.report(policy.parent, 'adopt',
      ARRAY[walle.outcome_of(NULL, walle.name_of(policy.parent), 'adopted', NULL, existing)]);
  END IF;
  RETURN QUERY SELECT * FROM walle.report(
    policy.parent, 'create',
    walle.raise_any(
      walle.create_days(policy, today, today + least(policy.days_ahead, walle.days_per_transaction(policy) / 2)),
      'failed'));
  RETURN QUERY SELECT * FROM walle.report(
    policy.parent, 'catch-all', walle.dissolve_edges(policy, walle.patience_of(policy)));
  PERFORM walle.find_witnesses(policy);
END $$;

CREATE OR REPLACE FUNCTION walle.manage(
  parent regclass, days_ahead integer, time_zone text, catch_all boolean,
  name_style text, device_column name, arrival_column name, width interval
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  is_new boolean := walle.register(parent);
  policy walle.policy;
BEGIN
  PERFORM walle.read_note(walle.claim(parent));
  policy := walle.change_settings(walle.policy_of(parent), jsonb_strip_nulls(jsonb_build_object(
    'days_ahead', days_ahead, 'time_zone', time_zone, 'catch_all', catch_all, 'name_style', name_style,
    'device_column', device_column, 'arrival_column', arrival_column, 'width', width)));
  PERFORM walle.find_history(policy);
  RETURN QUERY SELECT * FROM walle.start_managing(walle.policy_of(parent), is_new);
END $$;

CREATE OR REPLACE FUNCTION walle.unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
BEGIN
  PERFORM walle.require(NOT policy.is_installed, 'parent', parent::text,
                        'a table other than the installed one, which walle uninstall lets go of');
  PERFORM walle.leave_note(policy);
  DELETE FROM walle.managed m WHERE m.id = policy.id;
  RETURN QUERY SELECT * FROM walle.report(parent, 'configure',
    ARRAY[walle.outcome_of(NULL, walle.name_of(parent), 'unmanaged', NULL, 'its partitions and rows stay')]);
END $$;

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
