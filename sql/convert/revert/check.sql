-- The check before a revert, which is also its dry run. It leaves nothing behind, and holds up no writer.

-- The key that the user names now, or else the one named when the revert began. NULL for neither.
CREATE OR REPLACE FUNCTION walle.named_key(parent regclass, typed text[]) RETURNS name[]
LANGUAGE sql STABLE AS $$
  SELECT walle.checked_primary_key(parent, coalesce(typed, (
    SELECT array_agg(c) FROM jsonb_array_elements_text((walle.operation_on(parent, 'revert')).state -> 'key') AS c)))
$$;

-- Does to an empty table all that the swap will do to the stand-in and that holds up no writer, and compares the two.
CREATE OR REPLACE FUNCTION walle.rehearse_revert(policy walle.policy, key walle.plain_key, indexes walle.plain_index[])
RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  parent regclass := policy.parent;
  trial regclass := walle.create_stand_in(parent, key, walle.trial_name(parent));
BEGIN
  PERFORM walle.build_plain_index(trial, i) FROM unnest(indexes) AS i;
  PERFORM walle.make_constraints(trial, indexes);
  PERFORM walle.run_all(
    walle.identity_sql(parent, s.column_name, s.sequence, trial::text, walle.trial_name(s.sequence)))
  FROM walle.sequences_of(parent) AS s WHERE s.is_identity;
  PERFORM walle.run_on_copy(walle.own_objects_sql(parent), parent, trial);
  PERFORM walle.make_alike(
    walle.facts_of_parent(parent), trial,
    walle.expected_of_stand_in(parent, trial, indexes) || walle.expected_of_trial()
      || ('.*', 'used by', 'walle.obstacles_in_users looks at them')::walle.exemption,
    'reverted');
  PERFORM walle.tune_stand_in(policy, trial), walle.try_views(parent, trial);
  RETURN trial;
END $$;

-- A packed day is counted at the size that it had when it was live. Until the swap, each row takes some 40 bytes more,
-- for the place of its original and the index on that.
CREATE OR REPLACE FUNCTION walle.room_for_revert(
  policy walle.policy, OUT live_rows bigint, OUT detached_rows bigint, OUT packed_rows bigint, OUT needed_bytes bigint,
  OUT freed_bytes bigint
)
LANGUAGE sql AS $$
  WITH parts AS MATERIALIZED (SELECT * FROM walle.parts(policy)),
  tables AS MATERIALIZED (
    SELECT s.*, CASE WHEN walle.is_packed(s.relation) THEN 'packed'
                     WHEN s.relation IN (SELECT relation FROM parts) THEN 'detached' ELSE 'live' END AS kind
    FROM walle.sizes(ARRAY(SELECT c.oid::regclass FROM pg_class c
                           WHERE c.oid IN (SELECT unnest(walle.tables_to_go(policy))) AND c.relkind = 'r')) AS s)
  SELECT live, detached, packed.rows, plain_bytes + packed.bytes + 40 * (live + detached + packed.rows), all_bytes
  FROM (SELECT coalesce(sum(row_estimate) FILTER (WHERE kind = 'live'), 0),
               coalesce(sum(row_estimate) FILTER (WHERE kind = 'detached'), 0),
               coalesce(sum(table_bytes + index_bytes) FILTER (WHERE kind <> 'packed'), 0),
               coalesce(sum(table_bytes + index_bytes), 0)
        FROM tables) AS measured (live, detached, plain_bytes, all_bytes),
       (SELECT coalesce(sum(row_count), 0), coalesce(sum(coalesce(live_bytes, 9 * bytes)), 0)
        FROM parts WHERE kind = 'packed') AS packed (rows, bytes)
$$;

-- What only some partitions have, and the plain table does not get.
CREATE OR REPLACE FUNCTION walle.left_with_partitions(policy walle.policy, indexes walle.plain_index[]) RETURNS text[]
LANGUAGE sql AS $$
  SELECT ARRAY(
    SELECT 'index ' || min(o.index::text) FROM walle.indexes_of_partitions(policy.parent) AS o
    WHERE o.signature NOT IN (SELECT walle.index_signature(i.definition, i.is_unique) FROM unnest(indexes) AS i
                              UNION ALL
                              SELECT walle.index_signature(t.definition, t.is_unique) FROM walle.templates(policy) AS t)
    GROUP BY o.signature
    UNION ALL
    SELECT 'the invalid index ' || i.indexrelid::regclass FROM pg_index i
    WHERE i.indrelid = policy.parent AND NOT i.indisvalid
    UNION ALL
    SELECT pg_describe_object(own.catalog, own.id, 0)
    FROM (SELECT 'pg_trigger'::regclass, t.oid, t.tgrelid FROM pg_trigger t JOIN pg_proc f ON f.oid = t.tgfoid
          WHERE t.tgparentid = 0 AND NOT t.tgisinternal AND f.pronamespace <> 'walle'::regnamespace
          UNION ALL
          SELECT 'pg_constraint'::regclass, k.oid, k.conrelid FROM pg_constraint k
          WHERE k.contype IN ('c', 'f') AND k.coninhcount = 0 AND k.conparentid = 0
          UNION ALL
          SELECT 'pg_policy'::regclass, p.oid, p.polrelid FROM pg_policy p) AS own (catalog, id, relation)
    JOIN pg_inherits i ON i.inhrelid = own.relation AND i.inhparent = policy.parent)
$$;

CREATE OR REPLACE FUNCTION walle.notes_on_revert(policy walle.policy, indexes walle.plain_index[]) RETURNS text[]
LANGUAGE sql AS $$
  SELECT array_remove(ARRAY[
    'It does not get what only partitions have: '
      || nullif(walle.first_few(walle.left_with_partitions(policy, indexes)), '') || '.',
    'These views will read it: ' || nullif(walle.first_few(walle.views_over(policy.parent)::text[]), '') || '.',
    (SELECT format('Old rows cannot be tried against %s until after the swap, as %I may not read every row there.',
                   string_agg(DISTINCT f.target::text, ' and '), current_user)
     FROM walle.foreign_keys(policy) AS f WHERE f.dangles IS NULL AND walle.has_history(policy) HAVING count(*) > 0),
    CASE WHEN policy.keep_days IS NOT NULL THEN 'Retention ends, so nothing will remove its old rows.' END,
    CASE WHEN policy.shared_with_application
         THEN 'The application makes partitions itself, which will fail on a plain table. Switch that off first.' END,
    CASE WHEN policy.is_installed THEN 'walle_history, walle_latest_point and walle_points_near are dropped.' END
  ], NULL)
$$;

-- Raises whatever can refuse the revert, and says what it will do.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.check_revert(parent regclass, typed_key text[])
RETURNS TABLE (live_rows bigint, detached_rows bigint, packed_rows bigint, needed_bytes bigint, freed_bytes bigint,
               primary_key text, indexes name[], notes text[])
LANGUAGE plpgsql SET lock_timeout = '5s' SET jit = off AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  key walle.plain_key;
  wanted walle.plain_index[];
BEGIN
  PERFORM walle.require_may_change(parent), walle.begin_work(parent);
  key := walle.key_after_revert(policy, walle.named_key(parent, typed_key));
  PERFORM walle.require_revertible(policy), walle.require_copyable(policy);
  wanted := walle.with_index_names(parent, walle.plain_indexes(policy, key));
  BEGIN
    PERFORM walle.require_rows_revertible(policy, walle.rehearse_revert(policy, key, wanted), wanted);
    RAISE SQLSTATE 'WA099';
  EXCEPTION WHEN SQLSTATE 'WA099' THEN
    NULL; -- the trial is rolled back
  END;
  RETURN QUERY SELECT room.*, walle.column_list(key.columns), ARRAY(SELECT i.name FROM unnest(wanted) AS i),
                      walle.notes_on_revert(policy, wanted)
               FROM walle.room_for_revert(policy) AS room;
END $$;
