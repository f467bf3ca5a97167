-- In mode pack, expiry detaches a day or its late rows as in mode detach. Packing then takes each detached table, so
-- it needs no lock on the parent, and a run that is killed leaves only that table for the next one.

-- The slow part holds no claim, so that the days ahead are made meanwhile. `source` may also be a partition.
CREATE OR REPLACE FUNCTION walle.pack_table(parent regclass, source walle.stored, is_by_hand boolean) RETURNS walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  policy walle.policy := walle.policy_now(parent);
  name text := walle.name_of(source.relation);
  size bigint;
  copy record;
  home regclass;
BEGIN
  IF NOT pg_try_advisory_xact_lock(walle.packing_lock(), source.relation::oid::integer) THEN
    RETURN walle.outcome_of(source.day, name, 'deferred', NULL, 'another call is packing it');
  END IF;
  PERFORM walle.require_packable(parent), walle.require_removable(parent, source.relation), walle.begin_work(parent);
  size := pg_total_relation_size(source.relation);
  copy := walle.pack_rows(policy, source);

  policy := walle.claim(parent);
  IF walle.is_paused(policy) AND NOT is_by_hand THEN
    RAISE EXCEPTION 'maintenance was paused meanwhile' USING ERRCODE = 'lock_not_available';
  END IF;
  PERFORM walle.take_locks(walle.one_lock(source.relation, 'SHARE'), walle.patience_of(policy));
  IF NOT starts_with(walle.fingerprint(source.relation, true), copy.fingerprint) THEN
    RAISE EXCEPTION '% was written to while it was being packed, so it stays for another try', source.relation
      USING ERRCODE = 'lock_not_available';
  END IF;
  home := walle.keep_packed(policy, source, copy.packed, copy.row_count, size);
  PERFORM walle.drop_source(policy, source);
  RETURN walle.outcome_of(source.day, walle.name_of(home), 'packed', copy.row_count, format('from %s, which took %s', name, pg_size_pretty(size)));
EXCEPTION WHEN OTHERS THEN
  RETURN walle.outcome_of_error(source.day, name, SQLSTATE, SQLERRM);
END $$;

-- Late rows join their day's table if it has the same columns. Returns the table that now holds the groups.
CREATE OR REPLACE FUNCTION walle.keep_packed(policy walle.policy, source walle.stored, packed regclass, row_count bigint, size bigint)
RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  fresh walle.stored := source;
  twin walle.stored;
BEGIN
  fresh.relation := packed;
  fresh.kind := 'packed';
  fresh.mark := walle.mark_of(packed) || jsonb_build_object('at', coalesce((source.mark ->> 'at')::bigint, 0), 'rows', 0, 'was', 0);
  IF source.kind = 'partition' THEN
    fresh.mark := fresh.mark || jsonb_build_object('at', walle.column_clock());
  END IF;
  SELECT * INTO twin FROM walle.stored s
  WHERE CASE WHEN s.parent = policy.parent AND s.kind = 'packed' AND s.bounds = source.bounds AND s.is_trusted
             THEN walle.layout_of(policy, s) = walle.layout_of(policy, fresh) END LIMIT 1;
  IF twin.relation IS NOT NULL THEN
    PERFORM walle.require_same_count(packed, walle.count_exactly(packed), walle.execute(format('INSERT INTO %s TABLE %s', twin.relation, packed)));
    PERFORM walle.execute(format('DROP TABLE %s', packed));
    fresh := twin;
  END IF;
  PERFORM walle.identify(policy, fresh.relation, fresh.mark || jsonb_build_object(
    'kind', 'packed', 'format', walle.packing_format(), 'day', source.day, 'bounds', source.bounds,
    'span', CASE WHEN source.bounds IS NULL THEN walle.span_of(policy, source) END,
    'rows', (fresh.mark ->> 'rows')::bigint + row_count, 'was', (fresh.mark ->> 'was')::bigint + size,
    -- An archive of the packed day replaces those of the tables that went into it.
    'restored', concat_ws(',', fresh.mark ->> 'restored', walle.source_id(source.relation), array_to_string(walle.earlier_sources(source.relation), ','))));
  RETURN fresh.relation;
END $$;

CREATE OR REPLACE FUNCTION walle.layout_of(policy walle.policy, part walle.stored) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(' ', walle.column_sources(policy, part), part.mark ->> 'by', (walle.point_places(part.relation)).places,
                   ARRAY(SELECT format_type(f.type, f.typmod) FROM walle.fields(part.relation, 'packed') AS f))
$$;

-- Broken clocks have no day's bounds. Two ranges, for the slow and the fast ones, let most readers pass their table by.
CREATE OR REPLACE FUNCTION walle.span_of(policy walle.policy, source walle.stored) RETURNS int8multirange
LANGUAGE sql AS $$
  SELECT walle.value_of(format($sql$
    SELECT range_agg(int8range(CASE WHEN first > -9e15 THEN least(first, 9e15)::bigint - 1 END,
                               CASE WHEN last < 9e15 THEN greatest(last, -9e15)::bigint + 2 END))
    FROM (SELECT min(ms) AS first, max(ms) AS last FROM (SELECT %s FROM (%s) AS rows) AS keys (ms) GROUP BY ms < %s) AS sides$sql$,
    walle.key_ms_sql(policy.parent), walle.stored_rows_sql(policy, source, key, key, NULL, NULL),
    walle.day_start(source.day, policy.time_zone)), NULL::int8multirange)
  FROM (SELECT ARRAY[(walle.key_of(policy.parent)).column_name]) AS listed (key)
$$;

-- A detached table keeps its foreign keys, whose other ends the drop locks too.
CREATE OR REPLACE FUNCTION walle.drop_source(policy walle.policy, source walle.stored) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF source.kind = 'partition' THEN
    PERFORM walle.take_locks(walle.removal_locks(policy.parent, 'drop') || walle.one_lock(source.relation, 'ACCESS EXCLUSIVE'), walle.patience_of(policy));
    PERFORM walle.drop_attached(policy.parent, source.relation);
  ELSE
    PERFORM walle.take_locks(walle.partitioning_locks(source.relation, 'ACCESS EXCLUSIVE', 'ACCESS EXCLUSIVE'), walle.patience_of(policy));
    PERFORM walle.execute(format('DROP TABLE %s', source.relation));
  END IF;
END $$;

-- Late rows join a packed day in any mode.
CREATE OR REPLACE FUNCTION walle.to_pack(policy walle.policy) RETURNS SETOF walle.stored
LANGUAGE sql STABLE AS $$
  SELECT s.* FROM walle.history_tables(policy.parent) AS s JOIN pg_class c ON c.oid = s.relation
  WHERE s.kind = 'detached' AND c.relkind = 'r' AND (walle.packs_expired_days(policy) OR s.bounds <@ (SELECT walle.packed_bounds(policy.parent)))
  ORDER BY s.day, s.relation
$$;

-- A hold covers a packed day too. A preview includes what would be packed first.
CREATE OR REPLACE FUNCTION walle.expired_packed(policy walle.policy, dry_run boolean) RETURNS SETOF walle.stored
LANGUAGE sql AS $$
  SELECT s.* FROM walle.stored s, coalesce(s.bounds, walle.day_bounds(s.day, policy.time_zone)) AS covered
  WHERE s.parent = policy.parent AND (s.kind = 'packed' OR dry_run AND policy.retention_mode = 'pack')
    AND NOT covered && walle.held(policy.parent) AND upper(covered) <= (SELECT walle.day_start(walle.today(policy) - policy.packed_keep_days, policy.time_zone))
  ORDER BY s.day, s.relation
$$;

CREATE OR REPLACE FUNCTION walle.expire_packed(policy walle.policy, dry_run boolean) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  part walle.stored;
  result walle.outcome;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  FOR part IN SELECT * FROM walle.expired_packed(policy, dry_run) LIMIT CASE WHEN NOT dry_run THEN 30 END LOOP
    result := walle.outcome_of(part.day, walle.name_of(part.relation), CASE WHEN dry_run THEN 'would drop' ELSE 'dropped' END,
                               (part.mark ->> 'rows')::bigint, part.kind || ' rows');
    BEGIN
      IF NOT dry_run THEN
        PERFORM walle.drop_source(policy, part);
      END IF;
    EXCEPTION WHEN OTHERS THEN
      result := walle.outcome_of_error(result.day, result.partition_name, SQLSTATE, SQLERRM);
    END;
    outcomes := outcomes || result;
  END LOOP;
  RETURN outcomes;
END $$;
