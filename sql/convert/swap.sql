-- The swap is one transaction: walle.swap_in_parent, then the table's management and first days, then
-- walle.finish_swap. A writer that waits for the old table looks its name up again, and finds the new one.

-- What the first half leaves for the second. `days_ahead` is that of a managed table whose name this one has taken.
CREATE TYPE walle.swap AS (
  parent regclass, old regclass, parked regclass, triggers text[], days_ahead integer, origin jsonb);

-- Users' scripts know the suffix. The table stays live, and is no history of walle's.
CREATE OR REPLACE FUNCTION walle.old_name(plain regclass, relation regclass) RETURNS text
LANGUAGE sql VOLATILE
RETURN walle.free_name(plain, walle.name_of(relation), '_history');

CREATE OR REPLACE FUNCTION walle.widen_primary_key(job walle.conversion) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(array_remove(ARRAY[
    walle.drop_constraint_sql(k),
    format('ALTER TABLE %s ADD CONSTRAINT %I PRIMARY KEY USING INDEX %I %s %s', job.plain, k.conname,
           walle.helper_name(job.plain, 'key'), CASE WHEN k.condeferrable THEN 'DEFERRABLE' END,
           CASE WHEN k.condeferred THEN 'INITIALLY DEFERRED' END),
    CASE WHEN narrow.indisclustered THEN format('ALTER TABLE %s CLUSTER ON %I', job.plain, k.conname) END,
    CASE WHEN narrow.indisreplident
         THEN format('ALTER TABLE %s REPLICA IDENTITY USING INDEX %I', job.plain, k.conname) END
  ], NULL))
  FROM walle.narrow_key(job) AS narrow JOIN pg_constraint k ON k.conindid = narrow.indexrelid AND k.contype = 'p'
$$;

CREATE OR REPLACE FUNCTION walle.drop_triggers(relation regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(SELECT format('DROP TRIGGER %I ON %s', t.tgname, relation)
                             FROM pg_trigger t WHERE t.tgrelid = relation AND NOT t.tgisinternal))
$$;

CREATE OR REPLACE FUNCTION walle.drop_policies(relation regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(SELECT format('DROP POLICY %I ON %s', p.polname, relation)
                             FROM pg_policy p WHERE p.polrelid = relation))
$$;

-- Frees the names of the table and of its indexes for the new parent.
CREATE OR REPLACE FUNCTION walle.step_aside(plain regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  relation regclass;
BEGIN
  FOREACH relation IN ARRAY plain || ARRAY(SELECT i.indexrelid::regclass FROM walle.indexes_to_keep(plain) AS i
                                           WHERE i.indisvalid) LOOP
    PERFORM walle.execute(format('ALTER TABLE %s RENAME TO %I', relation, walle.old_name(plain, relation)));
  END LOOP;
END $$;

-- LIKE takes all indexes or none, and a parent cannot have the local key. So `model` is a copy without that. The new
-- indexes are left with passing names, since the one that PostgreSQL chose for one may belong to another.
CREATE OR REPLACE FUNCTION walle.create_parent_like(job walle.conversion, model regclass, qualified text)
RETURNS regclass
LANGUAGE plpgsql SET default_tablespace = '' AS $$
DECLARE
  parent regclass := walle.create_like(
    model, qualified, '{}', format('PARTITION BY RANGE (%I) %s', job.key, walle.tablespace_sql(job.plain)));
BEGIN
  PERFORM walle.run_all(format('DROP TABLE %s', model) || ARRAY(
    SELECT format('ALTER INDEX %s RENAME TO walle_index_%s', i.indexrelid::regclass, i.indexrelid)
    FROM pg_index i WHERE i.indrelid = parent));
  PERFORM walle.match_parent_access(job.plain, parent);
  RETURN parent;
END $$;

CREATE OR REPLACE FUNCTION walle.require_prepared(job walle.conversion) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_no_obstacles(job.plain, job.key);
  IF EXISTS (SELECT FROM walle.conversion_steps(job, true)) THEN
    RAISE EXCEPTION '% was changed while it was being converted', job.plain USING ERRCODE = 'WA003';
  END IF;
END $$;

-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.swap_in_parent(job walle.conversion) RETURNS walle.swap
LANGUAGE plpgsql SET lock_timeout = '200ms' AS $$
DECLARE
  plain regclass := job.plain;
  qualified text := plain::text;
  swap walle.swap;
  original jsonb;
  expected walle.exemption[];
  statements text[];
  model regclass;
BEGIN
  PERFORM walle.require_may_change(plain), walle.begin_work(plain);
  PERFORM walle.lock_whole_table(job);
  PERFORM walle.require_prepared(job);
  original := walle.facts_of_plain(plain);
  expected := walle.expected_of_parent(job);
  swap := ROW(NULL, plain, NULL, walle.triggers_sql(plain),
              (SELECT max(m.days_ahead) FROM walle.managed m WHERE qualified IN (m.last_name, m.configured_name)),
              walle.origin_of_plain(job));
  statements := walle.unvalidated_checks_sql(plain) || walle.foreign_keys_sql(plain)
    || walle.grants_sql(plain, qualified) || walle.row_policies_sql(plain) || swap.triggers;
  PERFORM walle.drop_triggers(plain), walle.drop_policies(plain);
  swap.parked := walle.park_misfits(job);
  PERFORM walle.execute(format('DROP INDEX %s', walle.name_beside(plain, walle.helper_name(plain, 'misfits'))));
  PERFORM walle.with_cutover_enforced(format('ALTER TABLE %s ALTER %I SET NOT NULL', plain, job.key));
  PERFORM walle.widen_primary_key(job), walle.reparse_unvalidated_checks(plain);
  statements := statements || walle.lift_sequences(plain);
  model := walle.create_empty_copy(plain, walle.scratch_name());
  PERFORM walle.step_aside(plain);
  swap.parent := walle.create_parent_like(job, model, qualified);
  PERFORM walle.run_all(statements);
  PERFORM walle.make_alike(original, swap.parent, expected);
  PERFORM walle.drop_triggers(swap.parent); -- they were there to be compared, and come back in walle.finish_swap
  PERFORM walle.attach_by_cutover(swap.parent, job);
  RETURN swap;
END $$;

-- The user's triggers come last: a row that only changes tables is no news for them.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.finish_swap(swap walle.swap) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '200ms' AS $$
DECLARE
  policy walle.policy := walle.claim(swap.parent);
  made regclass[];
BEGIN
  -- Making partitions gives way to waiting writers after a while. Days can follow later, but not the catch-alls.
  PERFORM walle.report(swap.parent, 'catch-all', walle.raise_any(walle.settle_catch_alls(policy), 'blocked', 'failed'));
  made := ARRAY(SELECT p.relation FROM walle.partitions(policy) AS p WHERE p.relation <> swap.old);
  PERFORM walle.pass_on_local_key(policy, swap.old, made);
  -- Later days are tuned like these.
  PERFORM walle.set_storage_parameters(relation, walle.storage_parameters_sql(swap.old))
  FROM unnest(made) AS relation WHERE policy.storage_parameters IS NULL;
  PERFORM walle.execute(format('ALTER TABLE %s %s', relation, change))
  FROM walle.column_statistics_sql(swap.parent, swap.old) AS change, unnest(made) AS relation;
  PERFORM walle.tune_indexes_like(swap.old, relation) FROM unnest(made) AS relation;
  PERFORM walle.move_rows(swap.parked, swap.parent);
  PERFORM walle.run_all(swap.triggers);
  PERFORM walle.restore_days_ahead(policy, swap.days_ahead), walle.remember_origin(policy, swap.old, swap.origin);
  -- A sequence would move with the table that owns it, but the parent owns them by now.
  PERFORM walle.move_to_schema(swap.old, walle.schema_for_tables(policy));
END $$;
