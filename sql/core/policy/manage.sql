CREATE OR REPLACE FUNCTION public.walle_manage(
  parent regclass, days_ahead integer DEFAULT NULL, time_zone text DEFAULT NULL, catch_all boolean DEFAULT NULL,
  name_style text DEFAULT NULL, device_column name DEFAULT NULL, arrival_column name DEFAULT NULL,
  width interval DEFAULT NULL
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.manage(walle.from_caller(parent), days_ahead, time_zone,
    catch_all, name_style, device_column, arrival_column, width);
END;
COMMENT ON FUNCTION public.walle_manage
  IS 'Puts a table that is range-partitioned on bigint milliseconds or timestamptz under the same care, '
     'with its own policy.';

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
  PERFORM walle.when_table_is(policy, 'managed');
  RETURN QUERY SELECT * FROM walle.start_managing(walle.policy_of(parent), is_new);
END $$;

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
