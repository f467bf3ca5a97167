-- In mode pack, expiry detaches a day or its late rows as in mode detach. Packing then takes each detached table, so
-- it needs no lock on the parent, and a run that is killed leaves only that table for the next one.

-- Packs the tables of a day's hours as one day, a table of several days day by day, and any other by itself. The slow
-- work holds no claim, so that the days ahead are made meanwhile. The tables may also be partitions, or a day that is
-- packed in a table of its own.
CREATE OR REPLACE FUNCTION walle.pack_tables(parent regclass, tables walle.stored[], is_by_hand boolean)
RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  first walle.stored := tables[1];
  first_name text := walle.name_of(first.relation);
  shape text := walle.shape_of(parent);
  share walle.stored;
  fingerprints text[];
  copies jsonb[];
  copy record;
  source walle.stored;
  refused_rows bigint;
  is_kept boolean := false;
  outcomes walle.outcome[];
BEGIN
  IF NOT pg_try_advisory_xact_lock(walle.side_work_lock(), parent::oid::integer) THEN
    RETURN ARRAY[walle.outcome_of(first.day, first_name, 'deferred', NULL, 'another call is packing')];
  END IF;
  SELECT ARRAY[walle.outcome_of(first.day, first_name, 'deferred', NULL,
                                walle.describe_question(q.name, q.question) || '. '
                                || walle.answer_advice(parent, q.name, q.question))]
  INTO outcomes
  FROM walle.questions(
    parent,
    ARRAY(SELECT t.relation FROM unnest(tables) AS t WHERE t.kind <> 'partition') || walle.store_of(policy)) AS q;
  IF FOUND THEN
    RETURN outcomes;
  END IF;
  PERFORM walle.require_packable(parent), walle.require_removable(parent, t.relation) FROM unnest(tables) AS t;
  PERFORM walle.require_cascade_to_hold(policy), walle.begin_work(parent);
  share := CASE WHEN NOT is_by_hand THEN walle.next_share(policy, first) END;
  fingerprints := walle.fingerprints(policy, tables, share, is_locked => false);
  IF walle.is_wide(policy, first) OR cardinality(walle.days_in(policy, first.bounds)) > 1 THEN
    first := walle.weighed(first);
  END IF;
  copies := ARRAY(
    SELECT to_jsonb(d) || to_jsonb(sifted) || to_jsonb(groups)
    FROM walle.days_to_pack(policy, tables, share) AS d, walle.sift(policy, d.source, d.query) AS sifted,
         walle.pack_rows(policy, coalesce('TABLE ' || sifted.accepted, d.query)) AS groups);
  PERFORM walle.require_unwritten(tables, fingerprints, walle.fingerprints(policy, tables, share, is_locked => false));

  PERFORM walle.give_way_to_migration(parent);
  policy := walle.claim(parent);
  IF walle.is_paused(policy) AND NOT is_by_hand THEN
    RAISE EXCEPTION 'maintenance was paused meanwhile' USING ERRCODE = 'lock_not_available';
  END IF;
  FOR copy IN
    SELECT * FROM jsonb_to_recordset(to_jsonb(copies)) AS c (
      source walle.stored, packed regclass, row_count bigint, reach int8range, digest numeric, constants jsonb,
      accepted regclass, repeated bigint, doubled bigint, refused regclass, conflict text)
  LOOP
    refused_rows := CASE WHEN copy.refused IS NULL THEN 0 ELSE walle.count_exactly(copy.refused) END;
    source := copy.source;
    IF source.whole IS NOT NULL THEN
      source.live_bytes := first.live_bytes * least(
        1, (copy.row_count + copy.repeated + refused_rows)::numeric / greatest(first.row_count, 1));
    END IF;
    IF copy.conflict IS NOT NULL AND copy.row_count + copy.repeated = 0 AND first.kind = 'detached'
       AND cardinality(tables) + cardinality(copies) = 2 AND share.id IS NULL THEN
      outcomes := ARRAY[walle.outcome_of(first.day, first_name,
                                         CASE WHEN first.conflict IS NULL THEN 'set aside' ELSE 'kept' END,
                                         refused_rows, copy.conflict)];
      first.conflict := copy.conflict;
      PERFORM walle.list_part(first);
      is_kept := true;
    ELSE
      outcomes := outcomes
        || walle.keep_packed(policy, shape, source, copy.packed, copy.row_count, copy.reach, copy.digest,
                             copy.constants, copy.repeated)
        || walle.set_aside(policy, source, copy.refused, copy.conflict);
      PERFORM walle.after_removal(policy, jsonb_build_object(source.day, copy.doubled)) WHERE copy.doubled > 0;
    END IF;
    PERFORM walle.execute('DROP TABLE ' || concat_ws(', ', copy.packed, copy.accepted, copy.refused));
  END LOOP;
  PERFORM walle.take_locks(
    ARRAY(SELECT ROW(t.relation, 'SHARE')::walle.lock_request FROM unnest(tables) AS t), walle.wait_limits_of(policy));
  PERFORM walle.require_unwritten(tables, fingerprints, walle.fingerprints(policy, tables, share, is_locked => true));
  IF share.id IS NOT NULL THEN
    PERFORM walle.remove_share(policy, first, source, copy.row_count + copy.repeated + refused_rows);
    outcomes := outcomes || walle.outcome_of(NULL, first_name, 'deferred', NULL, 'its next day comes next');
  ELSIF NOT is_kept THEN
    PERFORM walle.remove_sources(policy, tables);
  END IF;
  PERFORM walle.finish_store(policy) WHERE NOT is_kept;
  RETURN outcomes;
EXCEPTION WHEN OTHERS THEN
  IF walle.shape_of(parent) <> shape THEN -- whatever that broke, the next try starts from the new columns
    RETURN ARRAY[walle.outcome_of_error(first.day, first_name, '55P03',
                                        format('%s was altered meanwhile, so this stays for another try', parent))];
  END IF;
  RETURN ARRAY[walle.outcome_of_error(first.day, first_name, SQLSTATE, SQLERRM)];
END $$;

-- A table of several days with the rows and the bytes that it has left, of which each day gets its part. It does not
-- shrink as its days go, so it is measured only once.
CREATE OR REPLACE FUNCTION walle.weighed(part walle.stored) RETURNS walle.stored
LANGUAGE plpgsql AS $$
BEGIN
  IF part.row_count IS NULL OR part.live_bytes IS NULL THEN
    part.row_count := walle.count_exactly(part.relation);
    part.live_bytes := pg_total_relation_size(part.relation);
  END IF;
  RETURN part;
END $$;

-- Of the tables, or of only the share that is being packed.
CREATE OR REPLACE FUNCTION walle.fingerprints(
  policy walle.policy, tables walle.stored[], share walle.stored, is_locked boolean
) RETURNS text[]
LANGUAGE sql AS $$
  SELECT array_agg(CASE WHEN walle.is_wide(policy, share)
    THEN walle.versions_in(t.relation, walle.share_sql(policy, share, walle.own_key(policy, t)))::text
    ELSE walle.fingerprint(t.relation, is_locked) END)
  FROM unnest(tables) AS t
$$;

CREATE OR REPLACE FUNCTION walle.require_unwritten(tables walle.stored[], before text[], after text[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF after <> before THEN
    RAISE EXCEPTION '% was written to while it was being packed, so it stays for another try', tables[1].relation
      USING ERRCODE = 'lock_not_available';
  END IF;
END $$;

-- Each day of such tables, or only their `share`: a source that stands for all of it, and the query for its rows.
CREATE OR REPLACE FUNCTION walle.days_to_pack(policy walle.policy, tables walle.stored[], share walle.stored)
RETURNS TABLE (source walle.stored, query text)
LANGUAGE plpgsql AS $$
DECLARE
  days walle.stored[] := CASE WHEN share.id IS NOT NULL THEN ARRAY[share]
    WHEN walle.is_packed_by_days(policy, tables[1]) THEN ARRAY(SELECT s FROM walle.shares_of(policy, tables[1]) AS s)
    ELSE ARRAY(SELECT s FROM unnest(tables) AS t, walle.days_of(policy, t) AS s) END;
  of_day walle.stored[];
BEGIN
  FOR of_day IN SELECT array_agg(s) FROM unnest(days) AS s GROUP BY s.day ORDER BY s.day LOOP
    source := of_day[1];
    IF walle.kind_of(policy, source.bounds) = 'hours' THEN
      source.bounds := (SELECT range_merge(range_agg(s.bounds)) FROM unnest(of_day) AS s);
      source.span := int8multirange(source.bounds);
    END IF;
    source.sources := ARRAY(
      SELECT unnest(s.id || s.sources || walle.earlier_sources(s.relation)) FROM unnest(of_day) AS s);
    SELECT sum(coalesce(s.live_bytes, pg_total_relation_size(s.relation))),
           string_agg(walle.part_rows_sql(policy, s), ' UNION ALL ')
    INTO source.live_bytes, query FROM unnest(of_day) AS s;
    RETURN NEXT;
  END LOOP;
END $$;

-- Which of these sources are packed together: the hours of a day, if they have the same types, and unless one could
-- repeat the rows of another.
CREATE OR REPLACE FUNCTION walle.packed_together(policy walle.policy, listed walle.stored[])
RETURNS TABLE (tables walle.stored[])
LANGUAGE sql STABLE AS $$
  SELECT array_agg(listed[n] ORDER BY s.bounds)
  FROM generate_subscripts(listed, 1) AS n, unnest(listed[n:n]) AS s
  GROUP BY s.kind, s.day, ARRAY(SELECT (f.type, f.typmod)::text FROM walle.fields(s.relation) AS f),
    CASE WHEN walle.kind_of(policy, s.bounds) <> 'hours' OR s.kind = 'packed' OR s.conflict IS NOT NULL
           OR EXISTS (SELECT FROM unnest(listed[:n - 1]) AS earlier
                      WHERE earlier.kind = s.kind AND earlier.bounds && s.bounds)
           THEN n END
  ORDER BY min(n)
$$;

-- Adds the groups to the store, as a new part or to the one that their day has, and reads them back.
CREATE OR REPLACE FUNCTION walle.keep_packed(
  policy walle.policy, shape text, source walle.stored, packed regclass, row_count bigint, reach int8range,
  digest numeric, constants jsonb, repeated bigint
) RETURNS walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  usual int8range := coalesce(source.bounds * walle.plausible_bounds(policy), 'empty');
  part walle.stored := (
    SELECT s FROM walle.parts(policy, coalesce(source.bounds, '(,)')) AS s
    WHERE walle.is_in_store(s) AND s.bounds IS NOT DISTINCT FROM source.bounds
      AND (s.bounds IS NOT NULL OR s.day = source.day)
    LIMIT 1);
  widened name[];
  unfilled name[];
  slices text[];
BEGIN
  PERFORM walle.give_way_to_migration(policy.parent);
  IF walle.link_columns(policy, walle.wait_limits_of(policy)) THEN
    PERFORM walle.follow_table(policy, store, walle.wait_limits_of(policy)) FROM walle.store_of(policy) AS store
    WHERE store IS NOT NULL;
  END IF;
  IF part.id IS NULL THEN
    part := jsonb_populate_record(
      source,
      jsonb_build_object('id', gen_random_uuid(), 'kind', 'packed', 'format', 2, 'span', '{}',
                         'sources', ARRAY[]::text[], 'row_count', 0, 'bytes', 0, 'live_bytes', 0, 'markers', 0,
                         'conflict', NULL, 'whole', NULL));
  END IF;
  part.relation := coalesce(walle.store_of(policy), walle.create_store(policy));
  PERFORM walle.require_answered(policy.parent, ARRAY[part.relation]), walle.check_keys_at_once(part.relation);
  PERFORM walle.widen_fields(policy, part.relation), walle.index_by_device(policy, part.relation);
  SELECT array_agg(s.name) FILTER (WHERE walle.is_narrower(policy.parent, s.name, s.field)),
         array_agg(s.name) FILTER (
           WHERE s.value ^@ 'NULL::'
             OR walle.is_unfilled((walle.attribute(source.relation, (s.field).name)).attoptions))
  INTO widened, unfilled
  FROM walle.column_sources(policy.parent, source.relation) AS s
  WHERE source.kind <> 'partition' AND NOT s.is_generated;
  PERFORM walle.flag_unfilled(part.relation, unfilled);
  part.markers := part.markers + walle.store_markers(policy, part, packed);
  slices := walle.store_groups(part, packed, walle.widened_note(part.relation, widened));
  PERFORM walle.hold_columns(policy.parent, shape);
  PERFORM walle.require_read_back(policy.parent, part.relation, slices, row_count, digest, constants);
  part.span := part.span + int8multirange(usual) + CASE
    WHEN usual @> reach THEN '{}' ELSE walle.span_of(policy, walle.part_rows_sql(policy, part)) END;
  part.row_count := part.row_count + row_count;
  part.bytes := part.bytes + CASE WHEN row_count > 0 THEN pg_total_relation_size(packed) ELSE 0 END;
  part.live_bytes := part.live_bytes + source.live_bytes;
  -- An archive of the packed day replaces those of the tables that went into it.
  part.sources := ARRAY(SELECT DISTINCT unnest(part.sources || source.sources) ORDER BY 1);
  PERFORM walle.save_part(policy, part);
  RETURN walle.outcome_of(
    source.day, (walle.store_tables(part))[1], 'packed', row_count,
    concat(CASE WHEN source.whole IS NOT NULL THEN walle.iso(source.day) || ' ' END,
           format('from %s, which took %s', walle.name_of(source.relation), pg_size_pretty(source.live_bytes)),
           '; ' || nullif(repeated, 0) || ' more were packed already',
           '; ' || walle.discard_warning(policy.parent, source)));
END $$;

-- Rows that break a key stay in an ordinary table, where they can be mended or deleted. History reads it.
CREATE OR REPLACE FUNCTION walle.set_aside(policy walle.policy, source walle.stored, refused regclass, conflict text)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  name text := walle.free_table_name(policy, '_conflicts_' || walle.day_label(policy, source.day));
  qualified text;
  kept bigint;
BEGIN
  IF conflict IS NULL THEN
    RETURN ARRAY[]::walle.outcome[];
  END IF;
  qualified := walle.place_new_table(policy, name);
  kept := walle.execute(format('CREATE TABLE %s AS TABLE %s', qualified, refused));
  PERFORM walle.match_parent_access(policy.parent, qualified::regclass);
  PERFORM walle.add_detached(policy, qualified::regclass, source.day, source.bounds, conflict => conflict);
  RETURN ARRAY[walle.outcome_of(source.day, name, 'set aside', kept, conflict)];
END $$;

-- Neither is worth the packing that has been done: the next run tries again, and health tells meanwhile.
CREATE OR REPLACE FUNCTION walle.finish_store(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.holds_writers(ARRAY[policy.parent]) THEN
    policy.max_lock_wait_ms := least(policy.lock_timeout_ms, walle.lock_ceiling_ms(policy));
  END IF;
  PERFORM walle.refresh_reader(policy), walle.follow_keys(policy, walle.store_of(policy));
EXCEPTION WHEN lock_not_available OR insufficient_privilege THEN
  NULL;
END $$;
