-- The partitions that some of the rows belong in, and the condition for those rows. Strays may belong anywhere, and
-- so may a row whose key was changed while its table was detached.
CREATE OR REPLACE FUNCTION walle.existing_homes(policy walle.policy, seeds walle.seed[], gaps int8multirange)
RETURNS TABLE (relation regclass, condition text)
LANGUAGE plpgsql AS $$
DECLARE
  existing walle.partition[] := walle.partition_list(policy);
  covered int8multirange := gaps + (SELECT coalesce(range_agg(p.bounds), '{}') FROM unnest(existing) AS p);
  reach int8multirange := (SELECT range_agg(coalesce(s.bounds, '(,)')) FROM unnest(seeds) AS s);
  seed walle.seed;
BEGIN
  FOREACH seed IN ARRAY seeds LOOP
    IF seed.bounds IS NULL OR walle.has_rows(seed.relation, 'NOT ' || walle.within_sql(policy.parent, seed.bounds)) THEN
      reach := '{(,)}';
      PERFORM walle.execute(
        format('CREATE INDEX ON %s (%I)', seed.relation, (walle.key_of(policy.parent)).column_name));
    END IF;
  END LOOP;
  RETURN QUERY
  SELECT p.relation, belongs
  FROM unnest(existing) AS p, LATERAL (
    SELECT CASE p.kind WHEN 'default' THEN 'NOT ' || walle.within_any_sql(policy.parent, covered)
                       ELSE walle.within_sql(policy.parent, p.bounds) END) AS rows (belongs)
  WHERE CASE WHEN p.kind = 'default' OR p.bounds && reach
             THEN EXISTS (SELECT FROM unnest(seeds) AS s WHERE walle.has_rows(s.relation, belongs)) END;
END $$;

CREATE OR REPLACE FUNCTION walle.restore_into_existing(
  policy walle.policy, seeds walle.seed[], gaps int8multirange, may_publish boolean,
  OUT offered bigint, OUT restored bigint, OUT homes regclass[]
)
LANGUAGE sql AS $$
  SELECT coalesce(sum(tally.offered), 0), coalesce(sum(tally.restored), 0), array_agg(home.relation)
  FROM walle.existing_homes(policy, seeds, gaps) AS home,
       walle.restore_rows(policy, seeds, home.relation, home.condition, may_publish) AS tally
$$;

-- Holds the day, and notes in its partitions whose rows they now have.
CREATE OR REPLACE FUNCTION walle.record_restore(policy walle.policy, day date, seeds walle.seed[], homes regclass[])
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  home record;
BEGIN
  INSERT INTO walle.hold (table_id, day, bounds)
  SELECT policy.id, day, unnest(range_agg(coalesce(s.bounds, walle.day_bounds(day, policy.calendar_zone))))
  FROM unnest(seeds) AS s ON CONFLICT DO NOTHING;
  FOR home IN
    SELECT p.relation, array_agg(entry) AS entries
    FROM walle.partitions(policy) AS p, unnest(seeds) AS s,
         unnest(CASE WHEN p.kind = 'range' AND s.bounds IS NOT NULL
                       THEN CASE WHEN p.bounds && s.span
                                   THEN walle.source_entries(s.provenance, s.span * int8multirange(p.bounds)) END
                     WHEN p.relation = ANY (homes) THEN walle.source_entries(s.provenance, s.span) END) AS entry
    GROUP BY p.relation
  LOOP
    PERFORM walle.identify(policy, home.relation, jsonb_build_object('restored', string_agg(DISTINCT entry, ',')))
    FROM unnest(walle.restored_sources(home.relation) || home.entries) AS entry;
  END LOOP;
END $$;

-- An application that makes weeks or months itself would fail on a partition for one day, so it gets the whole.
CREATE OR REPLACE FUNCTION walle.room_for(policy walle.policy, day date, seeds walle.seed[]) RETURNS int8multirange
LANGUAGE sql STABLE AS $$
  SELECT coalesce(range_agg(wanted), '{}')
  FROM (SELECT s.bounds FROM unnest(seeds) AS s
        UNION ALL
        SELECT slot FROM unnest(seeds) AS s, walle.slots(policy, day) AS slot
        WHERE policy.shared_with_application AND policy.width > '1 day' AND slot && s.bounds) AS room (wanted)
$$;

-- A missing partition is filled and indexed before it is attached, which comes last.
CREATE OR REPLACE FUNCTION walle.place_seeds(
  policy walle.policy, day date, seeds walle.seed[], may_publish boolean, locks walle.lock_request[]
) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  parent regclass := policy.parent;
  allowed int8range := CASE WHEN policy.shared_with_application THEN '(,)' ELSE walle.plausible_bounds(policy) END;
  gaps int8multirange := walle.uncovered(walle.partition_list(policy), allowed) * walle.room_for(policy, day, seeds);
  unplaced bigint := (SELECT sum(s.row_count) FROM unnest(seeds) AS s);
  restored bigint := 0;
  tally record;
  gap int8range;
  draft walle.draft;
  drafts walle.draft[] := ARRAY[]::walle.draft[];
  broken name;
  created walle.outcome[];
BEGIN
  FOR gap IN SELECT unnest(gaps) LOOP
    draft := (walle.begin_drafts(policy, ARRAY[ROW('range', day, gap)::walle.gap], walle.wait_limits_of(policy)))[1];
    SELECT * INTO tally
    FROM walle.restore_rows(policy, seeds, draft.relation, walle.within_sql(parent, gap), may_publish);
    unplaced := unplaced - tally.offered;
    restored := restored + tally.restored;
    PERFORM walle.finish_draft(policy, draft);
    drafts := drafts || draft;
  END LOOP;
  SELECT * INTO tally FROM walle.restore_into_existing(policy, seeds, gaps, may_publish);
  IF unplaced <> tally.offered THEN
    RAISE EXCEPTION '% rows of the archive belong in no partition of %; nothing was changed', unplaced - tally.offered,
      parent
      USING ERRCODE = 'WA003', HINT = 'SELECT * FROM walle_configure(catch_all => true);';
  END IF;
  created := walle.raise_any(
    walle.attach_drafts(policy, drafts, walle.wait_limits_of(policy), locks), 'failed', 'blocked', 'deferred');
  PERFORM walle.record_restore(policy, day, seeds, tally.homes);
  PERFORM walle.run_all(ARRAY(SELECT format('DROP TABLE %s', s.relation) FROM unnest(seeds) AS s));
  RETURN created || walle.outcome_of(day, NULL, 'restored', restored + tally.restored, 'held until it is released');
EXCEPTION WHEN integrity_constraint_violation THEN
  -- A NOT VALID constraint spares old rows, but not one that is inserted again into a partition that is there.
  GET STACKED DIAGNOSTICS broken = CONSTRAINT_NAME;
  PERFORM FROM pg_constraint k WHERE k.conrelid = parent AND k.conname = broken AND NOT k.convalidated;
  IF NOT FOUND THEN
    RAISE;
  END IF;
  RAISE EXCEPTION 'old rows of % break the NOT VALID constraint %, so nothing was changed', walle.iso(day),
    quote_ident(broken)
    USING ERRCODE = 'WA003',
      HINT = format('ALTER TABLE %s DROP CONSTRAINT %I; then try again, and add it back NOT VALID.', parent, broken);
END $$;

-- What would refuse a file, as far as its manifest can show. `columns` is as for walle.new_seed.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.require_file_fits(parent regclass, day date, columns jsonb, bounds int8range)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  seed walle.seed;
BEGIN
  seed.bounds := bounds;
  PERFORM walle.require_columns_fit(parent, columns);
  PERFORM walle.require_not_packed(walle.policy_of(parent), day, ARRAY[seed]);
END $$;

-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.finish_restore(parent regclass, day date, seeds walle.seed[], may_publish boolean)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  whole int8multirange := (SELECT coalesce(range_agg(piece), '{}') FROM unnest(seeds) AS s, unnest(s.span) AS piece
                           WHERE s.bounds IS NOT NULL);
  existing walle.partition[] := walle.partition_list(policy);
  seed walle.seed;
  outcomes walle.outcome[];
BEGIN
  PERFORM walle.require_not_packed(policy, day, seeds);
  PERFORM walle.set_copies_aside(policy, seeds);
  FOR n IN 1..cardinality(seeds) LOOP
    seed := seeds[n];
    seed.is_away := walle.is_away(policy, seed, existing);
    seeds[n] := seed;
  END LOOP;
  PERFORM walle.before_restore(policy);
  outcomes := walle.place_seeds(policy, day, seeds, may_publish, walle.attach_locks(parent));
  PERFORM walle.forget_dropped(policy, whole),
          walle.after_restore(policy, day, (outcomes[cardinality(outcomes)]).row_count, whole);
  RETURN QUERY SELECT * FROM walle.report(parent, 'restore', outcomes);
END $$;
