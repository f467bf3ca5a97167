-- Taking a table over from pg_partman 4 or 5. That is usually not installed, so its tables are read dynamically. Its
-- row for a table is passed around as JSON, and only the columns that both versions have are relied on.

CREATE OR REPLACE FUNCTION walle.partman_schema() RETURNS regnamespace
LANGUAGE sql STABLE
RETURN (SELECT e.extnamespace FROM pg_extension e WHERE e.extname = 'pg_partman');

-- As pg_partman writes it, without quotes.
CREATE OR REPLACE FUNCTION walle.partman_name(relation regclass) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT n.nspname || '.' || c.relname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.oid = relation);

CREATE OR REPLACE FUNCTION walle.is_under_partman(parent regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.partman_schema() IS NULL THEN
    RETURN false;
  END IF;
  RETURN walle.has_rows(format('%s.part_config', walle.partman_schema())::regclass,
                        format('parent_table = %L', walle.partman_name(parent)));
EXCEPTION WHEN insufficient_privilege THEN
  RAISE EXCEPTION 'pg_partman is installed, and % may not check whether it manages %', current_user, parent
    USING ERRCODE = 'insufficient_privilege', HINT = format(
      'GRANT USAGE ON SCHEMA %s TO %I; GRANT SELECT ON %1$s.part_config TO %2$I;', walle.partman_schema(),
      current_user);
END $$;

CREATE OR REPLACE FUNCTION walle.partman_release_sql(parent regclass) RETURNS text
LANGUAGE sql STABLE
RETURN format('DELETE FROM %s.part_config WHERE parent_table = %L', walle.partman_schema(), walle.partman_name(parent));

-- For an install, which takes nothing over, and for a table that is managed already.
CREATE OR REPLACE FUNCTION walle.require_free_of_partman(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.is_under_partman(parent) THEN
    RAISE EXCEPTION '% is managed by pg_partman, which has to let go first', parent
      USING ERRCODE = 'WA003',
        HINT = format('This keeps every partition and row: %s;', walle.partman_release_sql(parent));
  END IF;
END $$;

-- Takes the table off pg_partman's list, and returns its row there, or NULL.
CREATE OR REPLACE FUNCTION walle.release_from_partman(parent regclass) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  config jsonb;
BEGIN
  IF NOT walle.is_under_partman(parent) THEN
    RETURN NULL;
  END IF;
  -- A run that has already read the row would go on making and dropping partitions. Each holds this lock.
  PERFORM pg_advisory_xact_lock(hashtext('pg_partman run_maintenance'));
  config := walle.value_of(walle.partman_release_sql(parent) || ' RETURNING to_jsonb(part_config)', config);
  IF config @> '{"undo_in_progress": true}' THEN
    RAISE EXCEPTION 'pg_partman is undoing the partitions of %', parent
      USING ERRCODE = 'WA003', HINT = 'Let undo_partition finish, and then run walle convert.';
  ELSIF EXISTS (SELECT FROM pg_inherits i JOIN pg_partitioned_table t ON t.partrelid = i.inhrelid
                WHERE i.inhparent = parent AND walle.is_under_partman(t.partrelid)) THEN
    RAISE EXCEPTION 'pg_partman makes subpartitions of %, which walle does not', parent
      USING ERRCODE = 'WA003', HINT = format(
        'To go on without new ones, delete the rows of its partitions from %s.part_config first.',
        walle.partman_schema());
  END IF;
  RETURN config;
EXCEPTION
  WHEN lock_not_available THEN
    RAISE EXCEPTION 'pg_partman''s maintenance is running; try again when it has ended' USING ERRCODE = SQLSTATE;
  WHEN insufficient_privilege THEN
    PERFORM walle.is_under_partman(parent); -- says so if even reading is denied
    RAISE EXCEPTION '% is managed by pg_partman, and % may not take it off that list', parent, current_user
      USING ERRCODE = SQLSTATE,
        HINT = format('GRANT DELETE ON %s.part_config TO %I;', walle.partman_schema(), current_user);
END $$;

-- NULL for a bare number, which is a range of ids to pg_partman even if they are times.
CREATE OR REPLACE FUNCTION walle.partman_interval(config jsonb, setting text DEFAULT 'partition_interval')
RETURNS interval
LANGUAGE sql STABLE
RETURN CASE WHEN config ->> setting !~ '^\d+$' THEN (config ->> setting)::interval END;

CREATE OR REPLACE FUNCTION walle.partman_days_ahead(config jsonb, width interval) RETURNS integer
LANGUAGE sql IMMUTABLE STRICT
RETURN least(ceil((config ->> 'premake')::integer / walle.partitions_per_day(width) - 1e-9), walle.max_days());

CREATE OR REPLACE FUNCTION walle.partman_template(config jsonb) RETURNS regclass
LANGUAGE sql STABLE STRICT
RETURN (SELECT min(c.oid) FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE n.nspname || '.' || c.relname = config ->> 'template_table');
