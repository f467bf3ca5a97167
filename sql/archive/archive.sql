-- The tables that hold rows of a range of time, or broken clocks of these days.
CREATE OR REPLACE FUNCTION walle.tables_within(policy walle.policy, wanted int8range) RETURNS SETOF walle.stored
LANGUAGE sql AS $$
  SELECT * FROM walle.parts(policy) AS t
  WHERE t.bounds && wanted OR wanted @> walle.day_start(t.day, policy.calendar_zone)
  UNION ALL
  SELECT s.*
  FROM walle.partitions(policy) AS p,
       walle.partition_as_part(policy, p.relation, walle.day_of_bounds(p.bounds, policy.calendar_zone), p.bounds) AS s
  WHERE p.kind = 'range' AND p.bounds && wanted
$$;

-- What holds a day's rows, attached, detached or packed. With `day` NULL, all that is detached. A wide table goes whole
-- with its last day, unless it is asked for `by_days`.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.archive_sources(parent regclass, day date, by_days boolean DEFAULT false)
RETURNS SETOF walle.stored
LANGUAGE sql AS $$
  SELECT walle.require_whole(policy, range_merge(s.span))
  FROM walle.policy_of(parent) AS policy, walle.missing_parts(policy) AS s
  WHERE s.day = archive_sources.day OR archive_sources.day IS NULL AND s.kind = 'detached';
  SELECT s.*
  FROM walle.policy_of(archive_sources.parent) AS policy,
       LATERAL (
         SELECT t FROM walle.parts(policy) AS t WHERE archive_sources.day IS NULL AND t.kind = 'detached'
         UNION ALL
         SELECT t FROM walle.tables_within(policy, walle.day_bounds(archive_sources.day, policy.calendar_zone)) AS t
         WHERE archive_sources.day IS NOT NULL) AS tables (whole),
       walle.days_of(policy, tables.whole) AS part,
       CAST(CASE WHEN by_days AND walle.is_wide(policy, part) THEN walle.share_of(policy, part, archive_sources.day)
                 ELSE part END AS walle.stored) AS s
  WHERE s.day = coalesce(archive_sources.day, s.day) ORDER BY s.day, s.kind = 'partition', s.relation
$$;

-- One of them again. The store holds many, which `part_id` tells apart, and the id of a share ends in its day.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.archive_source(parent regclass, day date, relation regclass, part_id text)
RETURNS walle.stored
LANGUAGE plpgsql AS $$
DECLARE
  source walle.stored := (
    SELECT s FROM walle.archive_sources(parent, day, by_days => part_id ~ '-\d{8}$') AS s
    WHERE s.relation = archive_source.relation AND (NOT walle.is_in_store(s) OR s.id = part_id));
BEGIN
  IF source.id IS NULL THEN
    RAISE EXCEPTION '% no longer holds % of %, so it was left alone', relation, walle.iso(day), parent
      USING ERRCODE = 'WA003';
  END IF;
  RETURN source;
END $$;

-- What follows FROM for a table's rows, or its share. `place` is from walle.map_shares, and is used only if exactly the
-- rows that it was made from are still there.
CREATE OR REPLACE FUNCTION walle.archived_rows_sql(policy walle.policy, source walle.stored, place jsonb) RETURNS text
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  condition text := walle.share_sql(policy, source, walle.own_key(policy, source));
  on_pages text;
BEGIN
  IF place IS NOT NULL THEN
    on_pages := walle.mapped_rows_sql(source.relation, place, condition);
    IF walle.value_of(format('SELECT count(*) = %s AND coalesce(sum(%s), 0) = %s FROM %s', (place -> 'rows')::numeric,
                             walle.version_hash_sql(), (place ->> 'versions')::numeric, on_pages), false) THEN
      RETURN on_pages;
    END IF;
  END IF;
  RETURN format('%s WHERE %s', source.relation, condition);
END $$;

-- What `walle archive` writes of a source. Packed rows have the parent's columns, and any other table its own.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.archive_contents(parent regclass, source walle.stored, place jsonb DEFAULT NULL)
RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  model regclass := CASE source.kind WHEN 'packed' THEN parent ELSE source.relation END;
BEGIN
  RETURN jsonb_build_object(
    'sourceId', source.id,
    'continues',
    ARRAY(SELECT jsonb_build_object('sourceId', s.source_id, 'fromMs', lower(s.bounds)::text,
                                    'toMs', upper(s.bounds)::text, 'asOf', s.as_of)
          FROM unnest(walle.provenance_of(policy, source)) AS s),
    'isSpare', source.is_copy,
    'columns',
    ARRAY(SELECT jsonb_build_object(
            'name', own.attname, 'type', format_type(own.atttypid, own.atttypmod), 'number', a.attnum)
          FROM pg_attribute own
          LEFT JOIN walle.column_sources(parent, source.relation) AS s
            ON source.kind = 'detached' AND (s.field).name = own.attname
          LEFT JOIN pg_attribute a
            ON a.attrelid = parent AND a.attname = CASE source.kind WHEN 'detached' THEN s.name ELSE own.attname END
          WHERE own.attrelid = model AND own.attname = ANY (walle.stored_columns(model))
            AND coalesce(a.attgenerated, '') = ''
          ORDER BY a.attnum, own.attnum),
    'from',
    CASE source.kind WHEN 'packed' THEN format('(%s) AS rows', walle.part_rows_sql(policy, source))
                     ELSE walle.archived_rows_sql(policy, source, place) END);
END $$;

-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.source_fingerprint(parent regclass, source walle.stored, is_locked boolean)
RETURNS text
LANGUAGE sql AS $$
  SELECT CASE WHEN walle.is_in_store(source)
                THEN array_to_string(walle.versions_in(source.relation, format('walle_part = %L', source.id)), '/')
              ELSE walle.fingerprint(source.relation, is_locked) END
    || CASE WHEN source.kind <> 'partition' THEN walle.shape_of(parent) || walle.shape_of(source.relation) ELSE '' END
$$;

CREATE OR REPLACE FUNCTION walle.require_droppable(parent regclass, source walle.stored) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
BEGIN
  PERFORM walle.require_may_change(parent), walle.begin_work(parent);
  IF NOT walle.is_in_store(source) THEN
    PERFORM walle.require_removable(parent, source.relation);
    IF source.kind = 'partition' AND NOT coalesce(source.whole, source.bounds) << walle.days_ahead_bounds(policy) THEN
      RAISE EXCEPTION '% reaches into today or later, so it cannot be dropped; archive it without --drop',
        source.relation
        USING ERRCODE = 'WA003';
    ELSIF (SELECT c.relkind FROM pg_class c WHERE c.oid = source.relation) <> 'r' THEN
      RAISE EXCEPTION '% is no ordinary table, so changes to it cannot be ruled out; archive it without --drop',
        source.relation
        USING ERRCODE = 'WA003';
    END IF;
  END IF;
END $$;

-- The parent's constraints have not been guarding rows that left it. So before those go, a work table with the same
-- constraints must take them, together with whatever else the table has of that time.
-- A share is tried together with the next ones of its table, up to `last_day`.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.require_restorable(parent regclass, source walle.stored, last_day date) RETURNS void
LANGUAGE plpgsql SET row_security = off SET jit = off SET extra_float_digits = 3 AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  tried int8multirange := CASE WHEN last_day = source.day THEN source.span ELSE int8multirange(
    range_merge(source.bounds, walle.day_bounds(last_day, policy.calendar_zone)) * source.whole) END;
  parts walle.stored[] := ARRAY(
    SELECT s FROM walle.parts(policy, range_merge(tried)) AS s WHERE s.span && tried AND NOT s.is_copy);
  tables regclass[] := ARRAY(SELECT DISTINCT s.relation FROM unnest(parts) AS s);
  columns text := walle.column_list(walle.stored_columns(parent));
  trial regclass;
  rule record;
  detail text;
BEGIN
  IF parts = '{}' OR source.is_copy THEN
    RETURN;
  END IF;
  PERFORM walle.require_whole(policy, range_merge(tried)), walle.require_answered(parent, tables),
          walle.begin_work(parent);
  IF walle.is_distributed(parent) THEN
    RETURN; -- every row would pass through the coordinator
  END IF;
  trial := walle.create_work_table_like(parent);
  PERFORM walle.execute_comparison(
    format('INSERT INTO %s (%s) SELECT %2$s FROM (%s) AS rows WHERE %s', trial, columns,
           array_to_string(
             walle.sources_sql(policy, parts, tables || walle.live_tables(policy), range_merge(tried), NULL),
             ' UNION ALL '),
           walle.within_any_sql(parent, tried)));
  PERFORM walle.execute(format('CREATE UNIQUE INDEX ON %s (%s) WHERE %s', trial, u.key, u.applies))
  FROM walle.unique_keys(policy) AS u;
  FOR rule IN SELECT * FROM walle.foreign_keys(policy) AS k WHERE k.dangles IS NOT NULL LOOP
    IF walle.value_of(format('SELECT true FROM %s AS g WHERE %s LIMIT 1', trial, rule.dangles), false) THEN
      RAISE foreign_key_violation USING MESSAGE = format('a row breaks the foreign key %I', rule.name);
    END IF;
  END LOOP;
  PERFORM walle.execute(format('DROP TABLE %s', trial));
EXCEPTION WHEN integrity_constraint_violation THEN
  GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
  RAISE EXCEPTION '% stays, because its archive would not restore: %',
    CASE WHEN last_day = source.day THEN walle.iso(source.day) ELSE source.relation::text END,
    CASE WHEN SQLSTATE = '23505' THEN detail ELSE regexp_replace(SQLERRM, '"scratch_\w+"', parent::text) END
    USING ERRCODE = 'WA003',
      HINT = 'Mend those rows, for which walle_set_packed_column and walle_erase_device reach packed ones, '
             'or archive without --drop.';
END $$;

-- Holds the source's writers from here on.
CREATE OR REPLACE FUNCTION walle.require_as_archived(policy walle.policy, source walle.stored, fingerprints text[])
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT walle.is_in_store(source) THEN
    PERFORM walle.take_locks(walle.one_lock(source.relation, 'SHARE'), walle.wait_limits_of(policy));
  END IF;
  IF (SELECT fingerprint = ALL (fingerprints) FROM walle.source_fingerprint(policy.parent, source, true) AS fingerprint)
     IS NOT TRUE THEN
    RAISE EXCEPTION '% changed while it was being archived, so it was not dropped; archive it again', source.relation
      USING ERRCODE = 'WA003';
  END IF;
END $$;

-- The features' slow work on what is to go. It comes before any writer is held.
CREATE OR REPLACE FUNCTION walle.prepare_archived(policy walle.policy, archived jsonb) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require_prepared_to_go(policy, walle.as_going(VARIADIC array_agg(
    CASE WHEN s.whole IS NULL THEN s
         ELSE jsonb_populate_record(s, jsonb_build_object('span', int8multirange(s.whole))) END)))
  FROM (SELECT DISTINCT ON (relation) *
        FROM jsonb_to_recordset(archived) AS a (day date, relation regclass, id text)) AS a,
       walle.archive_source(policy.parent, a.day, a.relation, a.id) AS s
$$;

-- `archived` lists what goes together: a table, a day's partitions, or all shares of a table. Only writers to these
-- tables are held while they are compared; the parent is locked just for the drop. With `older_than`, each must still
-- be free to go by its age.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.drop_archived(parent regclass, archived jsonb, older_than integer DEFAULT NULL)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  shape text := walle.shape_of(parent);
  entry record;
  source walle.stored;
  tables walle.stored[] := ARRAY[]::walle.stored[];
  unarchived int8multirange := '{}'::int8multirange;
  fingerprints text[];
  archived_rows bigint := 0;
  outcomes walle.outcome[];
BEGIN
  PERFORM walle.prepare_archived(policy, archived) WHERE walle.are_drops_watched(policy);
  FOR entry IN SELECT * FROM jsonb_to_recordset(archived)
    AS a (day date, relation regclass, id text, "sourceId" text, fingerprint text, "archiveId" text, rows bigint)
  LOOP
    source := walle.archive_source(parent, entry.day, entry.relation, entry.id);
    IF source.whole IS NULL OR tables = '{}' THEN
      PERFORM walle.require_droppable(parent, source), walle.require_old(policy, source, older_than);
    END IF;
    IF source.kind = 'partition' AND tables = '{}' THEN
      PERFORM walle.look_ahead(walle.removal_locks(parent, 'drop'), walle.wait_limits_of(policy));
    END IF;
    -- A source with another id is another table, which no fingerprint matches.
    fingerprints := fingerprints || CASE WHEN source.id = entry."sourceId" THEN entry.fingerprint END;
    archived_rows := archived_rows + entry.rows;
    UPDATE walle.archive a SET was_dropped = true, dropped_bounds = source.bounds
    WHERE a.table_id = policy.id AND a.id = entry."archiveId";
    IF source.whole IS NULL THEN
      PERFORM walle.require_as_archived(policy, source, fingerprints[cardinality(fingerprints):]);
      tables := tables || source;
    ELSIF tables = '{}' THEN
      tables := ARRAY[
        jsonb_populate_record(source, jsonb_build_object(
          'id', left(source.id, -9), 'bounds', source.whole, 'span', int8multirange(source.whole)))];
      unarchived := int8multirange(source.whole);
    END IF;
    unarchived := unarchived - int8multirange(coalesce(source.bounds, 'empty'));
  END LOOP;
  PERFORM walle.require_as_archived(policy, source, fingerprints) WHERE source.whole IS NOT NULL;
  -- A wide table's empty days have no files. Its fingerprint begins with its number of rows.
  IF NOT isempty(unarchived) AND archived_rows::text IS DISTINCT FROM split_part(fingerprints[1], '/', 1) THEN
    RAISE EXCEPTION '% also has days that were not archived, so it was not dropped', source.relation
      USING ERRCODE = 'WA003';
  ELSIF source.kind = 'partition' THEN
    outcomes := walle.raise_any(walle.drop_partitions(policy,
      ARRAY(SELECT ROW(t.relation, 'range', t.bounds)::walle.partition FROM unnest(tables) AS t)), 'blocked');
  ELSE
    outcomes := ARRAY(SELECT walle.outcome_of(t.day, (walle.store_tables(t))[1], 'dropped') FROM unnest(tables) AS t);
    PERFORM walle.hold_columns(parent, shape), walle.let_parts_go(policy, VARIADIC tables);
    PERFORM walle.remove_sources(policy, tables);
    -- A hold ends with the last of its day's rows.
    DELETE FROM walle.hold h
    WHERE h.table_id = policy.id AND h.bounds <@ (SELECT range_agg(t.bounds) FROM unnest(tables) AS t)
      AND NOT EXISTS (SELECT FROM walle.parts(policy, h.bounds) AS s WHERE s.bounds && h.bounds)
      AND NOT walle.has_rows(policy.parent, walle.within_sql(policy.parent, h.bounds));
  END IF;
  RETURN QUERY SELECT * FROM walle.report(parent, 'archive', outcomes);
END $$;
