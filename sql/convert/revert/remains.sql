-- Steps 6 and 7 of steps.sql. The table is plain by now, and its row of walle.operation lists what is left to do.

-- What the partitioned table is called after the swap. copy/ended.sql knows it by this name.
CREATE OR REPLACE FUNCTION walle.husk_name(policy walle.policy) RETURNS name
LANGUAGE sql IMMUTABLE
RETURN 'walle_reverted_' || replace((policy).id::text, '-', '');

-- By names, which outlast a restore. `detached` has the id of each table's part.
CREATE OR REPLACE FUNCTION walle.remains_of(policy walle.policy) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT jsonb_build_object(
    'husk', walle.name_beside(policy.parent, walle.husk_name(policy)),
    'store', walle.store_of(policy)::text, 'store_index', walle.store_index_name(policy.id),
    'schema', policy.partition_schema,
    'detached', (SELECT jsonb_object_agg(s.relation::text, s.id) FROM walle.parts(policy) AS s
                 WHERE NOT walle.is_in_store(s)))
$$;

-- The next tables to drop, partitions before their parents. A table that has only taken one of the names is spared.
-- The husk goes last, since it tells the others' triggers to refuse writes.
CREATE OR REPLACE FUNCTION walle.next_remains(remains jsonb) RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  WITH RECURSIVE going (relation, depth) AS (
    SELECT c.oid::regclass, 0 FROM pg_class c WHERE NOT c.relispartition AND c.oid IN (
      SELECT walle.table_named(remains ->> 'husk')
      UNION ALL
      SELECT i.indrelid FROM pg_index i
      WHERE i.indrelid = walle.table_named(remains ->> 'store')
        AND walle.name_of(i.indexrelid) = remains ->> 'store_index'
      UNION ALL
      SELECT relation FROM jsonb_each_text(jsonb_strip_nulls(remains) -> 'detached') AS part (name, id),
                           walle.table_named(part.name) AS relation
      WHERE walle.has_part_tag(relation, part.id) OR walle.mark_of(relation) ->> 'id' = part.id)
    UNION ALL
    SELECT i.inhrelid::regclass, going.depth + 1 FROM going JOIN pg_inherits i ON i.inhparent = going.relation
    JOIN pg_class c ON c.oid = i.inhrelid AND c.relispartition)
  SELECT ARRAY(SELECT relation FROM going
               ORDER BY depth DESC, relation = (SELECT walle.table_named(remains ->> 'husk')), relation DESC)
$$;

-- Dropping a foreign key locks the table that it points at, unless the key is only a partition's share of another.
CREATE OR REPLACE FUNCTION walle.tables_pointed_at(tables regclass[]) RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT DISTINCT k.confrelid::regclass FROM pg_constraint k
               WHERE k.contype = 'f' AND k.conparentid = 0 AND k.conrelid IN (SELECT unnest(tables)) ORDER BY 1)
$$;

-- While the old rows have theirs, they keep a device from being deleted.
CREATE OR REPLACE FUNCTION walle.drop_foreign_keys(tables regclass[]) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(SELECT walle.drop_constraint_sql(k) FROM pg_constraint k
                             WHERE k.contype = 'f' AND k.conparentid = 0 AND k.conrelid IN (SELECT unnest(tables))))
$$;

CREATE OR REPLACE FUNCTION walle.drop_tables(tables regclass[]) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute('DROP TABLE ' || array_to_string(tables, ', ')) WHERE cardinality(tables) > 0
$$;

-- The tables that writers use are locked last, and only if the batch has a foreign key to them.
CREATE OR REPLACE FUNCTION walle.drop_remains(batch regclass[]) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.take_locks(
    walle.lock_requests(ARRAY(SELECT DISTINCT i.inhparent::regclass FROM pg_inherits i WHERE i.inhrelid = ANY (batch))
                        || batch || walle.tables_pointed_at(batch), 'ACCESS EXCLUSIVE'),
    ROW('80 ms', '1 s', true));
  SELECT walle.drop_tables(batch);
$$;

-- Only if walle has made it, nothing is left in it, and no other table's partitions are to go there.
CREATE OR REPLACE FUNCTION walle.drop_partition_schema(schema name) RETURNS void
LANGUAGE sql STRICT AS $$
  SELECT walle.execute(format('DROP SCHEMA %I', schema)) FROM pg_namespace n
  WHERE n.nspname = schema AND obj_description(n.oid, 'pg_namespace') = walle.schema_mark()
    AND pg_has_role(n.nspowner, 'USAGE')
    AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = n.oid)
    AND NOT EXISTS (SELECT FROM walle.policies() AS p WHERE p.partition_schema = schema)
$$;

CREATE OR REPLACE FUNCTION walle.validate_foreign_key(plain regclass, key name) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  detail text;
BEGIN
  PERFORM walle.displace_autovacuum(walle.one_lock(plain, 'SHARE UPDATE EXCLUSIVE'));
  PERFORM walle.execute(format('ALTER TABLE %s VALIDATE CONSTRAINT %I', plain, key));
EXCEPTION WHEN foreign_key_violation THEN
  GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
  RAISE EXCEPTION 'the foreign key % of % holds for new rows, but an old one breaks it', quote_ident(key), plain
    USING ERRCODE = 'WA003', DETAIL = detail, HINT = 'Correct or delete such rows, or drop the key.';
END $$;

-- Takes the next step. The phase is NULL at the end.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.step_after_revert(plain regclass, OUT phase text, OUT done bigint, OUT total bigint)
LANGUAGE plpgsql SET lock_timeout = '1s' SET jit = off AS $$
DECLARE
  operation walle.operation := walle.operation_on(plain, 'revert');
  tables regclass[] := walle.next_remains(operation.state);
  unchecked name := (SELECT min(k.conname) FROM pg_constraint k
                     WHERE k.conrelid = plain AND NOT k.convalidated AND operation.state -> 'foreign_keys' ? k.conname);
BEGIN
  PERFORM walle.require_may_change(plain), walle.begin_work(plain);
  IF cardinality(tables) > 0 THEN
    phase := 'dropping the old tables';
    total := coalesce(operation.total, cardinality(tables));
    done := total - cardinality(tables[26:]);
    PERFORM walle.drop_remains(tables[:25]);
  ELSIF unchecked IS NOT NULL THEN
    phase := 'checking the foreign keys';
    PERFORM walle.validate_foreign_key(plain, unchecked);
  ELSE
    -- Extended statistics are made in the swap, so the analysis before it has not filled them.
    PERFORM walle.execute(format('ANALYZE (SKIP_LOCKED) %s', plain))
    WHERE EXISTS (SELECT FROM pg_statistic_ext s WHERE s.stxrelid = plain);
    PERFORM walle.drop_partition_schema(operation.state ->> 'schema'), walle.end_operation(plain, 'revert');
    RETURN;
  END IF;
  operation.phase := phase;
  operation.done := done;
  operation.total := total;
  PERFORM walle.save_operation(operation);
END $$;
