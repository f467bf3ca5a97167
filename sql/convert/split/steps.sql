-- Splitting a wide partition, the source, into pieces, online. sql/convert/copy keeps the pieces up to date.
--
--   1. Check. Count the source's rows by day, and try a piece: walle.preview_split, in room.sql.
--      Lock: ACCESS SHARE. Nobody waits.
--   2. Begin. Make the pieces, unattached, and put the copy's trigger on the source.
--      Lock: SHARE ROW EXCLUSIVE on the source, for a moment. Its writers wait.
--   3. Copy, and catch up. Where many rows have come for which there is no piece, add one (rest.sql).
--      Lock: ACCESS SHARE on the parent and the source. Nobody waits.
--   4. Index the pieces (indexes.sql), and count the rows out and in.
--      Lock: as in 3.
--   5. Add the foreign keys, and check them. They come last, as the copy of a deleted row may keep a device from being
--      deleted until the next step has caught up.
--      Lock: SHARE ROW EXCLUSIVE on the table that a key points at, for moments. Its writers wait.
--   6. If the default partition is large, prove that none of its rows belongs in a piece (fallback.sql).
--      Lock: ACCESS EXCLUSIVE on it, for a moment, and then SHARE UPDATE EXCLUSIVE for the scan.
--   7. Swap. Catch up the last changes, drop the source, and attach the pieces.
--      Lock: ACCESS EXCLUSIVE on the parent, its default partition, the source and the tables that its keys point at.
--      Readers and writers wait.
--   Abort. Drop the trigger, the pieces and the proof.
--      Lock: ACCESS EXCLUSIVE on the source and the tables that the pieces' keys point at, for a moment.

-- ---- 2. Begin ----

CREATE OR REPLACE FUNCTION walle.begin_split(policy walle.policy, source regclass) RETURNS walle.split
LANGUAGE plpgsql AS $$
DECLARE
  plan record := walle.plan_split(policy, source);
  pieces walle.piece[] := walle.create_pieces(policy, source, plan.pieces);
BEGIN
  PERFORM walle.begin_operation(policy.parent, 'split', 'beginning', arguments => ARRAY[source::text]);
  PERFORM walle.begin_copy(policy, walle.as_targets(pieces), source);
  RETURN ROW(source::oid, walle.split_stamp(policy, source), plan.discarded, pieces, walle.future_partitions(pieces));
END $$;

-- ---- 3 to 6. Steps ----

-- In the order of a migration, which then waits for one step and no deadlock.
CREATE OR REPLACE FUNCTION walle.hold_split(parent regclass, source regclass) RETURNS walle.policy
LANGUAGE plpgsql SET lock_timeout = '300ms' AS $$
BEGIN
  PERFORM walle.require_may_change(parent), walle.begin_work(parent);
  EXECUTE format('LOCK TABLE ONLY %s, ONLY %s IN ACCESS SHARE MODE', parent, source);
  RETURN walle.policy_of(parent);
END $$;

-- What the pieces need next, once their rows are there. The phase is NULL if they are ready.
CREATE OR REPLACE FUNCTION walle.phase_of_pieces(policy walle.policy, split walle.split) RETURNS text
LANGUAGE sql AS $$
  SELECT CASE WHEN walle.is_rest_crowded(split) THEN 'adding partitions'
              WHEN split.unindexed <> '{}' THEN 'indexing'
              WHEN bool_or(NOT t.is_added) THEN 'adding keys'
              WHEN count(*) > 0 THEN 'checking keys'
              WHEN walle.needs_proof_ahead(policy) THEN 'checking strays' END
  FROM walle.keys_to_do(policy.parent, walle.future_partitions(split.pieces)) AS t
$$;

CREATE OR REPLACE FUNCTION walle.prepare_pieces(policy walle.policy, split walle.split, phase text) RETURNS walle.split
LANGUAGE plpgsql AS $$
BEGIN
  CASE phase
    WHEN 'adding partitions' THEN split := walle.relieve_rest(policy, split);
    WHEN 'indexing' THEN split.unindexed := walle.index_next_pieces(policy, split.source, split.unindexed);
    WHEN 'adding keys' THEN PERFORM walle.add_next_keys(policy, walle.future_partitions(split.pieces));
    WHEN 'checking keys' THEN PERFORM walle.check_next_keys(policy, walle.future_partitions(split.pieces));
    WHEN 'checking strays' THEN PERFORM walle.prove_ahead(policy, split.source);
  END CASE;
  RETURN split;
END $$;

CREATE OR REPLACE FUNCTION walle.pieces_left(policy walle.policy, split walle.split, phase text) RETURNS bigint
LANGUAGE sql STABLE AS $$
  SELECT CASE phase WHEN 'indexing' THEN cardinality(split.unindexed)
                    WHEN 'adding keys' THEN count(DISTINCT t.piece) FILTER (WHERE NOT t.is_added)
                    WHEN 'checking keys' THEN count(DISTINCT t.piece) ELSE 0 END
  FROM walle.keys_to_do(policy.parent, walle.future_partitions(split.pieces)) AS t
$$;

-- Takes the next step, in one transaction, and says how far its phase has come. The phase is NULL once only the swap is
-- left.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.split_step(
  parent regclass, source regclass, OUT phase text, OUT done bigint, OUT total bigint
)
LANGUAGE plpgsql SET lock_timeout = '300ms' AS $$
DECLARE
  policy walle.policy := walle.hold_split(parent, source);
  split walle.split := walle.split_of(policy);
BEGIN
  PERFORM walle.require_no_other_copy(policy, 'split');
  IF split.source IS NULL AND walle.change_log(policy) IS NULL THEN
    phase := 'beginning';
    PERFORM walle.save_split(policy, walle.begin_split(policy, source), phase, done, total);
    RETURN;
  ELSIF NOT walle.still_holds(policy, split, source) THEN
    phase := 'starting again';
    PERFORM walle.abort_split(policy);
    RETURN;
  END IF;
  -- A crowded rest comes before catching up, which would only bring it more.
  IF (walle.copy_of(policy)).unindexed <> '{}' OR NOT walle.is_rest_crowded(split) THEN
    SELECT * INTO phase, done, total FROM walle.copy_step(policy, counts => split.unindexed = '{}');
  END IF;
  IF phase IS NULL THEN
    phase := walle.phase_of_pieces(policy, split);
    IF phase IS NOT NULL THEN
      split := walle.prepare_pieces(policy, split, phase);
      total := cardinality(split.pieces) - 1;
      done := total - walle.pieces_left(policy, split, phase);
    ELSE
      phase := walle.mirror_step(policy);
    END IF;
  END IF;
  PERFORM walle.save_split(policy, split, coalesce(phase, 'swapping'), done, total);
END $$;

-- ---- 7. Swap ----

-- A table with months must have stated a width, or they would count as irregular.
CREATE OR REPLACE FUNCTION walle.mark_pieces(policy walle.policy, split walle.split) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  provenance walle.provenance[] := walle.provenance_of(
    policy, walle.partition_as_part(policy, split.source, NULL, NULL));
  width text;
BEGIN
  UPDATE walle.managed m SET is_width_stated = true
  WHERE m.id = policy.id AND 'month' IN (SELECT p.kind FROM unnest(split.pieces) AS p);
  width := walle.width_for_mark(walle.policy_of(policy.parent));
  PERFORM walle.take_locks(
    ARRAY(SELECT ROW(p.relation, 'SHARE UPDATE EXCLUSIVE')::walle.lock_request FROM unnest(split.pieces) AS p),
    walle.wait_limits_of(policy));
  PERFORM walle.identify(policy, p.relation, jsonb_build_object(
    'kind', CASE WHEN p.kind IN ('past', 'future', 'rest') THEN p.kind END,
    'by', CASE WHEN p.kind IN ('month', 'wide') THEN 'split' END,
    'width', width,
    'restored', nullif(array_to_string(walle.source_entries(provenance, p.span), ','), '')))
  FROM unnest(split.pieces) AS p;
END $$;

-- What walle.attach does to each piece, but for what few tables need. It is put together before writers wait.
CREATE OR REPLACE FUNCTION walle.attach_pieces_sql(parent regclass, pieces walle.piece[]) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT format('ALTER TABLE %s ATTACH PARTITION %s %s; ALTER TABLE %2$s DROP CONSTRAINT walle_proof',
                             parent, p.relation::regclass, walle.for_values_sql(range_merge(p.span), key))
               FROM walle.key_of(parent) AS key, unnest(pieces) AS p WHERE p.kind <> 'rest')
$$;

-- Under the lock. It changes the catalog, and moves the few rows of the rest.
CREATE OR REPLACE FUNCTION walle.put_pieces_in(
  policy walle.policy, split walle.split, attaching text[], lifted pg_constraint[]
) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  rest regclass := (walle.rest_of(split)).relation;
  pieces oid[] := walle.future_partitions(split.pieces);
  put_back text[] := walle.lift_checks(policy.parent, lifted);
BEGIN
  PERFORM walle.add_unvalidated_constraints(policy.parent, piece) FROM unnest(pieces) AS piece
  WHERE EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = policy.parent AND NOT k.convalidated);
  PERFORM walle.run_all(attaching);
  PERFORM walle.match_replica_identity(policy.parent, piece) FROM unnest(pieces) AS piece
  WHERE EXISTS (SELECT FROM pg_class c WHERE c.oid = policy.parent AND c.relreplident <> 'd');
  PERFORM walle.drop_proof_of_fallback(policy);
  PERFORM walle.move_rows(rest, walle.default_partition(policy.parent)) WHERE walle.has_rows(rest);
  PERFORM walle.run_all(put_back);
  PERFORM walle.execute(format('DROP TABLE %s', rest));
END $$;

CREATE OR REPLACE FUNCTION walle.describe_split(policy walle.policy, split walle.split) RETURNS walle.outcome
LANGUAGE sql STABLE AS $$
  SELECT walle.outcome_of(
    NULL, walle.name_of(split.source), 'split', NULL,
    concat('into ', cardinality(split.pieces) - 1, ' partitions',
           CASE WHEN NOT isempty(split.discarded)
                  THEN '; dropped the expired rows from ' || walle.describe_bounds(range_merge(split.discarded), policy)
           END))
$$;

-- Returns false if there are steps to take again; the caller commits either way. `accepted` has the losses that
-- walle.preview_split has named.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.swap_split(parent regclass, source regclass, accepted text[] DEFAULT NULL)
RETURNS boolean
LANGUAGE plpgsql SET lock_timeout = '300ms' AS $$
DECLARE
  policy walle.policy := walle.claim((walle.hold_split(parent, source)).parent);
  split walle.split := walle.split_of(policy);
  rest regclass := (walle.rest_of(split)).relation;
  outcome walle.outcome;
  lifted pg_constraint[];
  original jsonb;
  attaching text[];
BEGIN
  IF NOT walle.still_holds(policy, split, source) THEN
    RETURN false;
  ELSIF walle.phase_of_pieces(policy, split) IS NOT NULL THEN
    RETURN false;
  END IF;
  PERFORM walle.require_splittable(policy, source);
  original := walle.require_no_new_losses(policy, split, accepted);
  outcome := walle.describe_split(policy, split);
  lifted := walle.checks_to_lift(parent, rest);
  PERFORM walle.mark_pieces(policy, split);
  attaching := walle.attach_pieces_sql(parent, split.pieces);
  IF NOT walle.lock_copy(policy, walle.partitioning_locks(parent, 'ACCESS EXCLUSIVE', 'ACCESS EXCLUSIVE')
                                   || walle.locks_for_heirlooms(source) || walle.locks_to_lift(policy, lifted)) THEN
    RETURN false;
  END IF;
  -- Writers wait from here on. The rest has room for a steady trickle since its last step.
  IF NOT walle.still_holds(policy, split, source) OR walle.facts_of_source(source) <> original
     OR walle.has_more_rows_than(rest, 2 * walle.most_rows_in_rest()) OR walle.needs_proof_ahead(policy) THEN
    RETURN false;
  END IF;
  PERFORM walle.prove_fallback(policy, source);
  PERFORM walle.drop_source(parent, source), walle.remember_dropped(policy, split.discarded);
  PERFORM walle.end_copy(policy);
  PERFORM walle.put_pieces_in(policy, split, attaching, lifted);
  PERFORM walle.end_operation(parent, 'split'), walle.log(parent, 'split', ARRAY[outcome]);
  RETURN true;
END $$;

-- ---- Abort ----

-- Returns whether there was a split.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.abort_split(policy walle.policy) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  had_copy boolean := false;
BEGIN
  IF walle.copy_kind(policy) IS DISTINCT FROM 'revert' THEN
    had_copy := walle.abort_copy(policy);
    PERFORM walle.drop_proof_of_fallback(policy);
  END IF;
  DELETE FROM walle.operation o WHERE o.table_id = policy.id AND o.kind = 'split';
  RETURN had_copy OR FOUND;
END $$;
