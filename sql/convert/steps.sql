-- Converting a plain table, online. It becomes the first partition of a new parent, so its rows are not copied.
--
--   1. Check (plan.sql). Look for obstacles, and choose the cutover: the first day that the old table will not take.
--      Rehearse all that follows on a nearly empty copy, and roll that back (rehearsal.sql).
--      Lock: ACCESS SHARE. Only a migration waits.
--   2. Set the cutover. Add a CHECK that is NOT VALID, and lets every row pass until the swap (cutover.sql).
--      Lock: ACCESS EXCLUSIVE, for a change of the catalog. Readers and writers wait.
--   3. Build the wider primary key, an index that keeps the old key unique, and an index of the misfits, which are the
--      rows that the CHECK will not let pass (helpers.sql). Each is built concurrently.
--      Lock: SHARE UPDATE EXCLUSIVE. Migrations and vacuum wait.
--   4. Validate the CHECK, so that the swap need not read the table.
--      Lock: SHARE UPDATE EXCLUSIVE. Migrations and vacuum wait.
--   5. Swap, in one transaction. Take the misfits out, give the table's name to a new parent, compare the two, and
--      attach the table. Manage the parent, make its first days, and put the misfits back. A statement that has waited
--      for the old table looks its name up again, and finds the new one.
--      Lock: ACCESS EXCLUSIVE on the table, and on those that its foreign keys point at. Readers and writers wait, for
--      a time that grows only with the misfits.
--
--   Abort, at any time before 5. Drop the indexes and the CHECK.
--      Lock: ACCESS EXCLUSIVE, for a change of the catalog. Readers and writers wait.
--
-- No step before the swap changes what a statement on the table does.

-- ---- The state ----

-- The fields of the job, its `choices`, and the `name` that the table had. NULL unless a conversion has begun.
CREATE OR REPLACE FUNCTION walle.conversion_state(plain regclass) RETURNS jsonb
LANGUAGE sql STABLE
RETURN (walle.operation_on(plain, 'convert')).state;

CREATE OR REPLACE FUNCTION walle.begun_conversion(plain regclass) RETURNS walle.conversion
LANGUAGE sql STABLE AS $$
  SELECT jsonb_populate_record(ROW(plain, NULL, NULL, NULL, NULL, NULL)::walle.conversion,
                               coalesce(walle.conversion_state(plain), '{}'))
$$;

-- Does nothing until the cutover is set.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.save_conversion(job walle.conversion, phase text, choices jsonb, arguments text[])
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  operation walle.operation := walle.operation_on(job.plain, 'convert');
BEGIN
  operation.state := operation.state || jsonb_build_object('choices', choices);
  operation.arguments := ARRAY['--key', job.key::text] || arguments;
  operation.phase := lower(phase);
  PERFORM walle.save_operation(operation);
END $$;

-- ---- 2 to 4. Before the swap ----

-- A build that is cut short leaves an invalid index. It must go before the steps are taken again.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.drop_unfinished_helpers_sql(plain regclass) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT (walle.drop_index_sql(h.index))[1] FROM walle.helper_indexes(plain) AS h WHERE NOT h.is_valid
$$;

-- The steps that are still to do, read from the catalog. Online, each must be a transaction of its own.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.conversion_steps(job walle.conversion, is_online boolean)
RETURNS TABLE (description text, statement text)
LANGUAGE plpgsql AS $$
DECLARE
  manner text := CASE WHEN is_online THEN 'CONCURRENTLY' ELSE '' END;
  is_begun boolean := walle.begun_conversion(job.plain) IS NOT DISTINCT FROM job;
  built text[] := ARRAY(SELECT h.purpose FROM walle.helper_indexes(job.plain) AS h WHERE h.is_valid AND is_begun);
BEGIN
  IF NOT is_begun THEN
    RETURN QUERY SELECT 'Undoing an earlier attempt', format('SELECT walle.abort_conversion(%L)', job.plain)
    WHERE walle.has_conversion_traces(job.plain);
    RETURN QUERY SELECT 'Setting the cutover', format('SELECT walle.set_cutover(%L)', job);
  END IF;
  RETURN QUERY SELECT 'Building the wider primary key', format('CREATE UNIQUE INDEX %s %I ON %s %s',
    manner, walle.helper_name(job.plain, 'key'), job.plain, walle.wide_key_sql(job, narrow))
  FROM walle.narrow_key(job) AS narrow WHERE 'key' <> ALL (built);
  RETURN QUERY SELECT 'Building the index that keeps the old key unique', format(
    'CREATE UNIQUE INDEX %s %I ON %s (%s)%s', manner, walle.helper_name(job.plain, 'local'), job.plain,
    walle.column_list(walle.key_columns_of(narrow)), walle.index_storage_sql(narrow.indexrelid))
  FROM walle.narrow_key(job) AS narrow WHERE 'local' <> ALL (built) AND walle.keeps_key_locally(job);
  RETURN QUERY SELECT 'Finding the rows dated after the cutover', format('CREATE INDEX %s %I ON %s (%I) WHERE %s',
    manner, walle.helper_name(job.plain, 'misfits'), job.plain, job.key, walle.misfits_sql(job))
  WHERE 'misfits' <> ALL (built);
  RETURN QUERY SELECT 'Checking the old rows', format('ALTER TABLE %s VALIDATE CONSTRAINT walle_cutover', job.plain)
  WHERE NOT (is_begun AND (walle.cutover_check(job.plain)).convalidated);
END $$;

-- The operation's id does nothing in the CHECK but tell, after a restore, which table this was.
CREATE OR REPLACE FUNCTION walle.set_cutover(job walle.conversion) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  operation walle.operation := walle.begin_operation(
    job.plain, 'convert', 'setting the cutover',
    to_jsonb(job) - 'plain' || jsonb_build_object('name', walle.name_of(job.plain)), ARRAY['--key', job.key::text]);
  statement text := format(
    'ALTER TABLE %s ADD CONSTRAINT walle_cutover '
    'CHECK (walle.awaits_swap() OR %I IS NOT NULL AND %2$I < %s%s AND %L::uuid IS NOT NULL) NOT VALID',
    job.plain, job.key, walle.cutover_sql(job), format(' AND %I >= ', job.key) || walle.beginning_sql(job),
    operation.id);
BEGIN
  PERFORM walle.begin_work(job.plain), walle.lock_for_conversion(walle.one_lock(job.plain, 'ACCESS EXCLUSIVE'));
  PERFORM walle.execute(statement);
END $$;

-- ---- 5. Swap ----
--
-- src/adopt/swap.ts calls walle.swap_in_parent, has the parent managed, and calls walle.finish_swap.

-- What the first half leaves for the second. `days_ahead` is that of a managed table whose name this one has taken.
CREATE TYPE walle.swap AS (
  parent regclass, old regclass, parked regclass, triggers text[], days_ahead integer, origin jsonb);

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

-- ---- Abort ----

CREATE OR REPLACE FUNCTION walle.has_conversion_traces(plain regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT (walle.cutover_check(plain)).oid IS NOT NULL OR EXISTS (SELECT FROM walle.helper_indexes(plain))
$$;

-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.abort_conversion(plain regclass) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
BEGIN
  PERFORM walle.require_may_change(plain), walle.begin_work(plain);
  IF NOT walle.has_conversion_traces(plain) THEN
    RETURN;
  END IF;
  PERFORM walle.lock_for_conversion(walle.one_lock(plain, 'ACCESS EXCLUSIVE'));
  PERFORM walle.run_all(ARRAY(SELECT format('DROP INDEX %s', h.index) FROM walle.helper_indexes(plain) AS h));
  PERFORM walle.end_operation(plain, 'convert');
  PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT IF EXISTS walle_cutover', plain));
END $$;
