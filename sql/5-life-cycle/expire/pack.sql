-- In mode pack, expiry detaches a day or its late rows as in mode detach. Packing then takes each detached table, so
-- it needs no lock on the parent, and a run that is killed leaves only that table for the next one.

-- The slow part holds no claim, so that the days ahead are made meanwhile. `source` may also be a partition, or a day
-- that is packed in a table of its own.
CREATE OR REPLACE FUNCTION walle.pack_table(parent regclass, source walle.stored, is_by_hand boolean) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  source_name text := walle.name_of(source.relation);
  shape text := walle.shape_of(parent);
  fingerprint text;
  sifted record;
  copy record;
  outcomes walle.outcome[];
BEGIN
  IF NOT pg_try_advisory_xact_lock(walle.packing_lock(), parent::oid::integer) THEN
    RETURN NEXT walle.outcome_of(source.day, source_name, 'deferred', NULL, 'another call is packing');
    RETURN;
  END IF;
  RETURN QUERY SELECT o.*
  FROM walle.questions(parent, ARRAY[CASE WHEN source.kind <> 'partition' THEN source.relation END, walle.store_of(policy)]) AS q,
       walle.outcome_of(source.day, source_name, 'deferred', NULL,
                        walle.describe_question(q.name, q.question) || '. ' || walle.answer_advice(parent, q.name)) AS o LIMIT 1;
  IF FOUND THEN
    RETURN;
  END IF;
  PERFORM walle.require_packable(parent), walle.require_removable(parent, source.relation), walle.begin_work(parent);
  fingerprint := walle.fingerprint(source.relation, false);
  sifted := walle.sift(policy, source);
  copy := walle.pack_rows(policy, coalesce('TABLE ' || sifted.accepted, walle.part_rows_sql(policy, source)));

  policy := walle.claim(parent);
  IF walle.is_paused(policy) AND NOT is_by_hand THEN
    RAISE EXCEPTION 'maintenance was paused meanwhile' USING ERRCODE = 'lock_not_available';
  END IF;
  PERFORM walle.take_locks(walle.one_lock(source.relation, 'SHARE'), walle.patience_of(policy));
  IF walle.fingerprint(source.relation, true) <> fingerprint OR walle.shape_of(parent) <> shape THEN
    RAISE EXCEPTION '% was written to while it was being packed, so it stays for another try', source.relation
      USING ERRCODE = 'lock_not_available';
  ELSIF NOT copy.is_exact THEN
    RAISE EXCEPTION 'the packed rows of % differ from the original, so nothing was changed', source.relation USING ERRCODE = 'WA003';
  END IF;
  IF sifted.conflict IS NOT NULL AND copy.row_count + sifted.repeated = 0 AND source.kind = 'detached' THEN
    outcomes := ARRAY[walle.outcome_of(source.day, source_name, CASE WHEN source.conflict IS NULL THEN 'set aside' ELSE 'kept' END,
                                       walle.count_exactly(sifted.refused), sifted.conflict)];
    source.conflict := sifted.conflict;
    PERFORM walle.list_part(source);
  ELSE
    outcomes := walle.keep_packed(policy, source, copy.packed, copy.row_count, copy.reach, sifted.repeated)
                || walle.set_aside(policy, source, sifted.refused, sifted.conflict);
    PERFORM walle.remove_sources(policy, ARRAY[source]);
    PERFORM walle.finish_store(policy);
  END IF;
  PERFORM walle.execute('DROP TABLE ' || concat_ws(', ', copy.packed, sifted.accepted, sifted.refused));
  RETURN QUERY SELECT * FROM unnest(outcomes);
EXCEPTION WHEN OTHERS THEN
  RETURN NEXT walle.outcome_of_error(source.day, source_name, SQLSTATE, SQLERRM);
END $$;

-- Adds the groups to the store, as a new part or to the one that their day has.
CREATE OR REPLACE FUNCTION walle.keep_packed(
  policy walle.policy, source walle.stored, packed regclass, row_count bigint, reach int8range, repeated bigint
) RETURNS walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  size bigint := coalesce(source.live_bytes, pg_total_relation_size(source.relation));
  usual int8range := coalesce(source.bounds * walle.plausible_bounds(policy), 'empty');
  part walle.stored := (SELECT s FROM walle.parts(policy, coalesce(source.bounds, '(,)')) AS s
                        WHERE s.format = 2 AND s.bounds IS NOT DISTINCT FROM source.bounds AND (s.bounds IS NOT NULL OR s.day = source.day) LIMIT 1);
BEGIN
  PERFORM walle.follow_columns(policy, walle.patience_of(policy));
  IF part.id IS NULL THEN
    part := jsonb_populate_record(source, jsonb_build_object('id', gen_random_uuid(), 'kind', 'packed', 'format', 2, 'span', '{}',
      'sources', ARRAY[]::text[], 'row_count', 0, 'bytes', 0, 'live_bytes', 0, 'markers', 0, 'conflict', NULL));
  END IF;
  part.relation := coalesce(walle.store_of(policy), walle.create_store(policy));
  PERFORM walle.require_answered(policy.parent, ARRAY[part.relation]), walle.widen_fields(policy, part.relation);
  PERFORM walle.index_by_device(policy, part.relation);
  part.markers := part.markers + walle.store_groups(policy, part, packed);
  part.span := part.span + int8multirange(usual) + CASE WHEN usual @> reach THEN '{}' ELSE walle.span_of(policy, walle.part_rows_sql(policy, part)) END;
  part.row_count := part.row_count + row_count;
  part.bytes := part.bytes + pg_total_relation_size(packed);
  part.live_bytes := part.live_bytes + size;
  -- An archive of the packed day replaces those of the tables that went into it.
  part.sources := ARRAY(SELECT DISTINCT unnest(part.sources || source.id || source.sources || walle.earlier_sources(source.relation)) ORDER BY 1);
  PERFORM walle.save_part(policy, part);
  RETURN walle.outcome_of(source.day, (walle.store_tables(part))[1], 'packed', row_count, concat(
    format('from %s, which took %s', walle.name_of(source.relation), pg_size_pretty(size)), '; ' || nullif(repeated, 0) || ' more were packed already'));
END $$;

-- Rows that break a key stay in an ordinary table, where they can be mended or deleted. History reads it.
CREATE OR REPLACE FUNCTION walle.set_aside(policy walle.policy, source walle.stored, refused regclass, conflict text)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  name text := walle.free_name(policy.parent, walle.name_of(policy.parent), '_conflicts_' || walle.day_label(policy, source.day));
  qualified text := walle.name_beside(policy.parent, name);
  kept bigint;
BEGIN
  IF conflict IS NULL THEN
    RETURN ARRAY[]::walle.outcome[];
  END IF;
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

-- Late rows join a packed day in any mode, and a day that is packed in a table of its own moves to the store.
CREATE OR REPLACE FUNCTION walle.to_pack(policy walle.policy) RETURNS SETOF walle.stored
LANGUAGE sql STABLE AS $$
  SELECT s.* FROM walle.parts(policy) AS s JOIN pg_class c ON c.oid = s.relation AND c.relkind = 'r'
  WHERE NOT s.is_copy AND CASE WHEN s.kind = 'packed' THEN (SELECT walle.obstacle_to_packing(policy.parent)) IS NULL
    ELSE walle.packs_expired_days(policy) OR s.bounds <@ (SELECT walle.packed_bounds(policy)) OR s.conflict IS NOT NULL END
  ORDER BY s.day, s.kind DESC, s.relation
$$;

-- A hold covers a packed day too. A preview includes what would be packed first.
CREATE OR REPLACE FUNCTION walle.expired_packed(policy walle.policy, dry_run boolean) RETURNS SETOF walle.stored
LANGUAGE sql AS $$
  SELECT s.* FROM walle.parts(policy) AS s, coalesce(s.bounds, walle.day_bounds(s.day, policy.time_zone)) AS covered
  WHERE (s.kind = 'packed' OR dry_run AND policy.retention_mode = 'pack' AND NOT s.is_copy) AND NOT covered && (SELECT walle.held(policy.parent))
    AND upper(covered) <= (SELECT walle.day_start(walle.today(policy) - policy.packed_keep_days, policy.time_zone))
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
    result := walle.outcome_of(part.day, (walle.store_tables(part))[1], CASE WHEN dry_run THEN 'would drop' ELSE 'dropped' END,
                               part.row_count, part.kind || ' rows');
    BEGIN
      IF NOT dry_run THEN
        PERFORM walle.remove_part(policy, part);
      END IF;
    EXCEPTION WHEN OTHERS THEN
      result := walle.outcome_of_error(result.day, result.partition_name, SQLSTATE, SQLERRM);
    END;
    outcomes := outcomes || result;
  END LOOP;
  RETURN outcomes;
END $$;
