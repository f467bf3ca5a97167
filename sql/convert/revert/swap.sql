-- Step 5 of steps.sql, in one transaction. A writer that waits for the partitioned table looks its name up again, and
-- finds the plain one. Whatever grows with the rows or the partitions is done before the lock, or after the commit.

-- What is worked out before the lock. `in_use` are the partitions that are dropped at once, so that a writer who names
-- one gets an error and loses no row. `lifts_keys` says that the old foreign keys are few enough to go at once too.
CREATE TYPE walle.revert_swap AS (
  indexes walle.plain_index[], statistics pg_statistic_ext[], tables regclass[], in_use regclass[], lifts_keys boolean
);

CREATE OR REPLACE FUNCTION walle.plan_revert_swap(policy walle.policy, key walle.plain_key) RETURNS walle.revert_swap
LANGUAGE sql AS $$
  SELECT walle.with_index_names(policy.parent, walle.plain_indexes(policy, key)),
         ARRAY(SELECT s FROM walle.statistics_to_carry(policy.parent) AS s), tables,
         ARRAY(SELECT p.relation FROM walle.partitions(policy) AS p
               WHERE (upper(p.bounds) < (SELECT walle.now_ms(policy)) - 3600000) IS NOT TRUE
               ORDER BY p.bounds NULLS FIRST LIMIT 20),
         (SELECT count(*) <= 400 FROM pg_constraint k WHERE k.contype = 'f' AND k.conrelid IN (SELECT unnest(tables)))
  FROM walle.tables_to_go(policy) AS tables
$$;

-- A query locks a view before its table.
CREATE OR REPLACE FUNCTION walle.locks_for_revert(policy walle.policy, plan walle.revert_swap)
RETURNS walle.lock_request[]
LANGUAGE sql STABLE AS $$
  SELECT walle.lock_requests(array_remove(walle.view_of(policy.id) || walle.views_over(policy.parent) || policy.parent
                                          || walle.tables_pointed_at(plan.tables), NULL), 'ACCESS EXCLUSIVE')
         || walle.sequence_locks(plan.tables)
$$;

-- Has anything changed that the steps before must see to first?
CREATE OR REPLACE FUNCTION walle.is_ready_to_swap(policy walle.policy, named name[], plan walle.revert_swap)
RETURNS boolean
LANGUAGE sql AS $$
  SELECT walle.stand_in_holds(policy, key) AND cardinality(walle.unbuilt_indexes(plain, plan.indexes)) = 0
     AND ARRAY(SELECT walle.passing_name(plain, i) FROM unnest(plan.indexes) AS i)
       = ARRAY(SELECT walle.passing_name(plain, i) FROM unnest(walle.plain_indexes(policy, key)) AS i)
  FROM walle.key_after_revert(policy, named) AS key, walle.stand_in_of(policy) AS plain
$$;

-- Returns false, having changed nothing, if there are steps to take again.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.swap_in_plain(parent regclass) RETURNS boolean
LANGUAGE plpgsql SET lock_timeout = '200ms' SET jit = off AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  named name[] := walle.named_key(parent, NULL);
  plain regclass := walle.stand_in_of(policy);
  plan walle.revert_swap := walle.plan_revert_swap(policy, walle.key_after_revert(policy, named));
  remains jsonb;
BEGIN
  PERFORM walle.propagate_ddl(false); -- Citus alters no sequence that it has ever distributed
  PERFORM walle.require_revertible(policy);
  IF NOT walle.is_ready_to_swap(policy, named, plan) THEN
    RETURN false;
  END IF;
  PERFORM walle.drop_unwanted_indexes(plain, plan.indexes);
  remains := walle.remains_of(policy);
  IF NOT walle.lock_copy(policy, walle.locks_for_revert(policy, plan)) THEN
    RETURN false;
  ELSIF NOT walle.is_ready_to_swap(policy, named, plan) THEN
    RETURN false;
  END IF;
  PERFORM walle.end_copy(policy, drops_triggers => false), walle.before_revert(policy);
  PERFORM walle.log(parent, 'revert', ARRAY[walle.outcome_of(
    NULL, walle.name_of(parent), 'reverted', NULL, 'it is a plain table, and no longer managed')]);
  remains := remains || jsonb_build_object('foreign_keys', ARRAY(
    SELECT k.conname FROM pg_constraint k
    WHERE k.conrelid = parent AND k.contype = 'f' AND k.conparentid = 0 AND k.convalidated));
  PERFORM walle.take_place_of_parent(policy, plain, plan);
  DELETE FROM walle.managed m WHERE m.id = policy.id;
  PERFORM walle.drop_tables(plan.in_use);
  PERFORM walle.drop_foreign_keys(plan.tables) WHERE plan.lifts_keys;
  PERFORM walle.begin_operation(plain, 'revert', 'dropping the old tables', remains);
  PERFORM walle.retire_identities(parent, plain);
  RETURN true;
END $$;

CREATE OR REPLACE FUNCTION walle.take_place_of_parent(policy walle.policy, plain regclass, plan walle.revert_swap)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  parent regclass := policy.parent;
  name text := walle.name_of(parent);
  original jsonb;
  expected walle.exemption[];
  statements text[];
BEGIN
  PERFORM walle.run_all(walle.hand_over_sequences_sql(parent, owner))
  FROM (SELECT DISTINCT d.refobjid FROM pg_sequence s JOIN pg_depend d ON d.objid = s.seqrelid
        WHERE d.classid = 'pg_class'::regclass AND d.deptype = 'a' AND d.refobjid <> parent
          AND d.refobjid = ANY (plan.tables)) AS owners (owner);
  PERFORM walle.match_parent_access(parent, plain), walle.make_constraints(plain, plan.indexes);
  original := walle.facts_of_parent(parent);
  expected := walle.expected_of_stand_in(parent, plain, plan.indexes) || ARRAY(
    SELECT ('statistics on .*', 'existence', 'they were on a partition')::walle.exemption
    FROM unnest(plan.statistics) AS s WHERE s.stxrelid <> parent LIMIT 1);
  statements := walle.own_objects_sql(parent) || walle.unchecked_foreign_keys_sql(parent)
    || walle.sequences_sql(parent) || walle.views_sql(parent);
  PERFORM walle.free_names(policy, plan), walle.execute(format('ALTER TABLE %s RENAME TO %I', plain, name));
  PERFORM walle.execute(format('ALTER INDEX %s RENAME TO %I', walle.built_index(plain, i), i.name))
  FROM unnest(plan.indexes) AS i;
  PERFORM walle.run_all(statements), walle.move_statistics(plan.statistics, plain);
  PERFORM walle.make_alike(original, plain, expected, 'reverted');
  PERFORM walle.tune_stand_in(policy, plain), walle.unlog_sequences(walle.origin_of(parent), plain);
END $$;

-- Frees the names of the table, of its identities and of its indexes, which a partition may have.
CREATE OR REPLACE FUNCTION walle.free_names(policy walle.policy, plan walle.revert_swap) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(
    SELECT format('ALTER TABLE %s RENAME TO walle_old_%s', relation, relation::oid)
    FROM (SELECT s.sequence FROM walle.sequences_of(policy.parent) AS s WHERE s.is_identity
          UNION
          SELECT x.indexrelid FROM unnest(plan.indexes) AS i
          JOIN pg_index x ON x.indexrelid = walle.relation_in(walle.schema_of(policy.parent), i.name)
          WHERE x.indrelid = ANY (plan.tables)) AS named (relation))
    || format('ALTER TABLE %s RENAME TO %I', policy.parent, walle.husk_name(policy)))
$$;
