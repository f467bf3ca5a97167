-- Making the pieces, and doing to them beforehand what ATTACH would do while writers wait.

-- An empty table with the columns, checks, indexes and tablespaces that a piece has while it is filled.
CREATE OR REPLACE FUNCTION walle.create_sample(policy walle.policy, source regclass) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  relation regclass := walle.create_table_like(policy.parent, walle.free_table_name(policy, '_sample'));
BEGIN
  PERFORM walle.drop_copied_check(relation, k) FROM walle.unvalidated_checks(policy.parent) AS k;
  PERFORM walle.match_other_days(policy, relation);
  PERFORM walle.place_like(source, relation);
  PERFORM walle.put_off_indexes(policy.parent, relation);
  RETURN relation;
END $$;

-- A copy of the sample, and not of the parent, never gets the indexes and checks that it would only have to drop.
CREATE OR REPLACE FUNCTION walle.create_piece_like(policy walle.policy, sample regclass, piece walle.piece)
RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  relation regclass := walle.create_table_like(sample, walle.name_for(
    CASE piece.kind WHEN 'month' THEN walle.in_months(policy) ELSE policy END,
    ROW(piece.kind, CASE WHEN piece.kind <> 'wide' THEN piece.day END, range_merge(piece.span))));
BEGIN
  PERFORM walle.match_other_days(policy, relation);
  PERFORM walle.place_like(sample, relation);
  PERFORM walle.add_proof(relation, walle.within_sql(policy.parent, range_merge(piece.span)));
  RETURN relation;
END $$;

-- Returns them with their tables.
CREATE OR REPLACE FUNCTION walle.create_pieces(policy walle.policy, source regclass, pieces walle.piece[])
RETURNS walle.piece[]
LANGUAGE plpgsql AS $$
DECLARE
  sample regclass := walle.create_sample(policy, source);
BEGIN
  FOR n IN 1..cardinality(pieces) LOOP
    pieces[n].relation := walle.create_piece_like(policy, sample, pieces[n]);
  END LOOP;
  PERFORM walle.execute(format('DROP TABLE %s', sample));
  RETURN pieces;
END $$;

CREATE OR REPLACE FUNCTION walle.as_targets(pieces walle.piece[]) RETURNS walle.copy_target[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT ROW(p.relation, p.span)::walle.copy_target FROM unnest(pieces) AS p);

-- Those that will be partitions, which is all but the rest.
CREATE OR REPLACE FUNCTION walle.future_partitions(pieces walle.piece[]) RETURNS oid[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT p.relation FROM unnest(pieces) AS p WHERE p.kind <> 'rest');

-- A split's steps do not claim the table, so nothing may have brought the templates up to date since a migration.
CREATE OR REPLACE FUNCTION walle.renew_templates(policy walle.policy) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.retire_templates(policy), walle.remember_templates(policy)
$$;

CREATE OR REPLACE FUNCTION walle.finish_piece(policy walle.policy, source regclass, piece regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.index_piece(policy, piece);
  PERFORM walle.place_like(source, piece), walle.copy_statistics(source, piece);
END $$;

CREATE OR REPLACE FUNCTION walle.require_indexed(policy walle.policy, pieces regclass[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  missing record;
BEGIN
  SELECT m.relation, (m.template).definition INTO missing FROM walle.missing_indexes(policy, pieces) AS m ORDER BY 1, 2;
  IF FOUND THEN
    RAISE unique_violation USING HINT = 'walle reindex says why.',
      MESSAGE = format('the index %s cannot be built on %s', missing.definition, missing.relation);
  END IF;
END $$;

-- Returns the pieces that are left for later steps. They are all made alike, so if one needs no mending, none does.
CREATE OR REPLACE FUNCTION walle.index_next_pieces(policy walle.policy, source regclass, pieces oid[]) RETURNS oid[]
LANGUAGE plpgsql SET maintenance_work_mem = '64MB' AS $$
DECLARE
  piece regclass;
  began timestamptz := clock_timestamp();
  finished regclass[];
  needs_mending boolean := true;
BEGIN
  PERFORM walle.renew_templates(policy);
  LOOP
    piece := pieces[1];
    pieces := pieces[2:];
    PERFORM walle.displace_autovacuum(walle.one_lock(piece, 'SHARE UPDATE EXCLUSIVE'));
    PERFORM walle.finish_piece(policy, source, piece);
    needs_mending := CASE WHEN needs_mending THEN walle.mend_piece(policy.parent, source, piece) ELSE false END;
    PERFORM walle.execute(format('ANALYZE %s', piece));
    finished := finished || piece;
    EXIT WHEN pieces = '{}' OR walle.is_step_over(began);
  END LOOP;
  PERFORM walle.require_indexed(policy, finished);
  RETURN pieces;
END $$;

-- The table's valid foreign keys that a piece lacks, or has not checked. Maintenance takes them off the pieces of an
-- interrupted split, so only the catalog can tell.
CREATE OR REPLACE FUNCTION walle.keys_to_do(parent regclass, pieces oid[])
RETURNS TABLE (piece regclass, key pg_constraint, is_added boolean)
LANGUAGE sql STABLE AS $$
  SELECT id::regclass, k, own.oid IS NOT NULL
  FROM pg_constraint k CROSS JOIN unnest(pieces) AS id
  LEFT JOIN pg_constraint own ON own.conrelid = id AND own.conname = k.conname
  WHERE k.conrelid = parent AND k.contype = 'f' AND k.conparentid = 0 AND k.convalidated
    AND own.convalidated IS NOT TRUE
$$;

-- Those who write to the table at the key's other end wait from here to the commit, so this stops early.
CREATE OR REPLACE FUNCTION walle.add_next_keys(policy walle.policy, pieces oid[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  due record;
  since timestamptz;
BEGIN
  FOR due IN SELECT * FROM walle.keys_to_do(policy.parent, pieces) AS t WHERE NOT t.is_added LOOP
    since := least(since, walle.take_locks(
      walle.lock_requests(ARRAY[due.piece, (due.key).confrelid::regclass], 'SHARE ROW EXCLUSIVE'),
      walle.wait_limits_of(policy)));
    PERFORM walle.execute(format('ALTER TABLE %s ADD CONSTRAINT %I %s NOT VALID', due.piece, (due.key).conname,
                                 pg_get_constraintdef((due.key).oid)));
    EXIT WHEN clock_timestamp() > since + interval '20 ms';
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION walle.check_next_keys(policy walle.policy, pieces oid[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  began timestamptz := clock_timestamp();
  due record;
BEGIN
  FOR due IN SELECT * FROM walle.keys_to_do(policy.parent, pieces) LOOP
    PERFORM walle.displace_autovacuum(walle.one_lock(due.piece, 'SHARE UPDATE EXCLUSIVE'));
    PERFORM walle.execute(format('ALTER TABLE %s VALIDATE CONSTRAINT %I', due.piece, (due.key).conname));
    EXIT WHEN walle.is_step_over(began);
  END LOOP;
END $$;
