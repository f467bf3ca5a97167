-- Reverting a managed table to a plain one, online. All its rows are copied into a stand-in, which then takes its name.
--
--   1. Check (check.sql). Look for obstacles, rehearse on an empty table, and look for rows that it would refuse.
--      Lock: ACCESS SHARE. Only a migration waits.
--   2. Make the stand-in: a plain table with the columns and the checks (stand_in.sql).
--      Lock: ACCESS SHARE. Only a migration waits.
--   3. Copy every live, detached and packed row into it, and from then on keep it up to date (convert/copy).
--      Lock: SHARE ROW EXCLUSIVE on each partition, while it gets a trigger. Its writers wait. Then ACCESS SHARE.
--   4. Build the indexes, one a step. Analyze the stand-in, and count the rows out and in.
--      Lock: SHARE on the stand-in, and ACCESS SHARE on the table. Only a migration waits.
--   5. Swap, in one transaction (swap.sql). Catch up, give the stand-in the table's name and all that belongs to it,
--      compare the two, and end the table's management.
--      Lock: ACCESS EXCLUSIVE on the table, its views, and the tables that its foreign keys point at. Readers and
--      writers wait, for a time that does not grow with the rows.
--   6. Drop the old partitions, the detached tables and the store, some at a time (remains.sql).
--      Lock: ACCESS EXCLUSIVE on those, which nobody uses any more.
--   7. Validate the foreign keys (remains.sql).
--      Lock: SHARE UPDATE EXCLUSIVE. Migrations and vacuum wait.
--
--   Abort, at any time before 5. Drop the stand-in, the log and the triggers.
--      Lock: ACCESS EXCLUSIVE on the partitions, for a change of the catalog. Readers and writers wait.
--
-- A migration that changes the columns or the checks sends it back to 2. One that changes an index sends it back to 4,
-- and any other is picked up in 5.

-- Step 2.
CREATE OR REPLACE FUNCTION walle.begin_revert(policy walle.policy, key walle.plain_key) RETURNS walle.operation
LANGUAGE plpgsql AS $$
DECLARE
  parent regclass := policy.parent;
  plain regclass := walle.create_stand_in(parent, key, walle.name_beside(parent, walle.stand_in_name(policy)));
  operation walle.operation := walle.begin_operation(
    parent, 'revert', 'preparing', jsonb_build_object('stamp', walle.stand_in_stamp(parent, key)));
BEGIN
  PERFORM walle.begin_copy(policy, ARRAY[ROW(plain, '{(,)}')::walle.copy_target]);
  RETURN operation;
END $$;

CREATE OR REPLACE FUNCTION walle.stand_in_holds(policy walle.policy, key walle.plain_key) RETURNS boolean
LANGUAGE sql AS $$
  SELECT ((walle.operation_on(policy.parent, 'revert')).state ->> 'stamp' = walle.stand_in_stamp(policy.parent, key)
          AND walle.stand_in_of(policy) IS NOT NULL AND walle.copy_holds(policy)) IS TRUE
$$;

-- Takes the next of the steps 2 to 4, and says how far its phase has come. The phase is NULL once only the swap is
-- left. An index takes long, so it is only announced: `statement` builds it.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.revert_step(
  parent regclass, typed_key text[], OUT phase text, OUT done bigint, OUT total bigint, OUT statement text
)
LANGUAGE plpgsql SET lock_timeout = '300ms' SET jit = off AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  operation walle.operation := walle.operation_on(parent, 'revert');
  named name[];
  key walle.plain_key;
BEGIN
  PERFORM walle.require_may_change(parent), walle.begin_work(parent);
  PERFORM walle.require_no_other_copy(policy, 'revert');
  -- A migration then waits for one step, and meets no deadlock.
  EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', parent);
  named := walle.named_key(parent, typed_key);
  key := walle.key_after_revert(policy, named);
  IF walle.stand_in_holds(policy, key) THEN
    SELECT s.phase, s.done, s.total INTO phase, done, total
    FROM walle.copy_step(policy, counts => operation.state ? 'is_analyzed') AS s;
  ELSIF walle.abort_copy(policy) THEN
    phase := 'starting again';
  ELSE
    operation := walle.begin_revert(policy, key);
    phase := operation.phase;
  END IF;
  IF phase IS NULL THEN
    SELECT * INTO phase, done, total, statement FROM walle.finishing_step(policy, key, operation);
  END IF;
  IF phase IS NULL THEN
    phase := walle.mirror_step(policy);
  END IF;
  operation.state := jsonb_strip_nulls(operation.state || jsonb_build_object('key', named))
    || CASE phase WHEN 'analyzing' THEN jsonb '{"is_analyzed": true}' ELSE '{}' END;
  operation.phase := coalesce(phase, 'swapping');
  operation.done := done;
  operation.total := total;
  PERFORM walle.save_operation(operation);
END $$;

-- Step 4.
CREATE OR REPLACE FUNCTION walle.finishing_step(
  policy walle.policy, key walle.plain_key, operation walle.operation,
  OUT phase text, OUT done bigint, OUT total bigint, OUT statement text
)
LANGUAGE plpgsql AS $$
DECLARE
  plain regclass := walle.stand_in_of(policy);
  indexes walle.plain_index[] := walle.plain_indexes(policy, key);
  unbuilt walle.plain_index[] := walle.unbuilt_indexes(plain, indexes);
BEGIN
  PERFORM walle.drop_unwanted_indexes(plain, indexes);
  IF cardinality(unbuilt) > 0 THEN
    phase := 'indexing';
    total := cardinality(indexes);
    done := total - cardinality(unbuilt);
    statement := format('SELECT walle.begin_work(walle.from_caller(%L)), walle.build_plain_index(%L, %L)',
                        policy.parent, plain, unbuilt[1]);
  ELSIF NOT operation.state ? 'is_analyzed' THEN
    phase := 'analyzing';
    PERFORM walle.displace_autovacuum(walle.one_lock(plain, 'SHARE UPDATE EXCLUSIVE'));
    PERFORM walle.execute(format('ANALYZE %s', plain));
  END IF;
END $$;

-- Undoes the steps 2 to 4. Returns whether a revert was under way.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.abort_revert(parent regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
BEGIN
  PERFORM walle.require_may_change(parent), walle.begin_work(parent);
  IF (walle.operation_on(parent, 'revert')).id IS NULL THEN
    RETURN false;
  END IF;
  PERFORM walle.abort_copy(policy) WHERE walle.copy_kind(policy) IS DISTINCT FROM 'split';
  PERFORM walle.end_operation(parent, 'revert');
  RETURN true;
END $$;
