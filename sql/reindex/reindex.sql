-- `walle reindex`: bringing each partition in line with the index templates, the newest first.
--
--   1. Check. Claim the table, which brings its templates up to date with its columns.
--      Lock: the table's row in walle.managed, for a moment. Only maintenance waits.
--
--   For each partition, and concurrently:
--   2. Drop the invalid indexes that an earlier try has left.
--   3. Build what is missing, under a passing name if the usual one is taken.
--   4. Drop the index that it replaces, and take over that name.
--   5. Drop those of walle's indexes that no template wants any more.
--      Lock: SHARE UPDATE EXCLUSIVE on that partition. Migrations, vacuum and its expiry wait.
--
--   6. Link (core/indexes/build.sql). Put on the parent each unique index that all partitions now have.
--      Lock: SHARE on the parent and every partition, if there is such an index. Writers wait, and no row is read.
--
--   Abort. Step 2 alone, for each partition. What has been built stays, as the templates ask for it.
--
-- A function can build nothing concurrently, so the command asks here for a partition's next step, runs it and asks
-- again. Each answer comes from the catalog alone.

-- An index that backs a constraint or belongs to one on the parent is never ours to drop.
CREATE OR REPLACE FUNCTION walle.index_inventory(policy walle.policy, relation regclass)
RETURNS TABLE (index regclass, name text, is_valid boolean, is_wanted boolean, is_ours boolean, is_replaceable boolean)
LANGUAGE sql AS $$
  SELECT i.index, c.relname::text, i.is_valid, wanted, free AND made,
         free AND (made OR NOT x.indisunique) AND NOT (wanted AND i.is_valid) AND named
  FROM walle.indexes(ARRAY[index_inventory.relation]) AS i
  JOIN pg_class c ON c.oid = i.index JOIN pg_index x ON x.indexrelid = i.index,
  LATERAL (
    SELECT coalesce(bool_or(walle.index_signature(t.definition, t.is_unique) = i.signature), false),
           coalesce(bool_or(c.relname = walle.index_name(i.relation, t.suffix)), false),
           walle.is_our_index(i.index)
             OR coalesce(bool_or(c.relname = walle.replacement_name(i.relation, t.suffix)), false),
           NOT c.relispartition AND NOT EXISTS (SELECT FROM pg_constraint k WHERE k.conindid = i.index)
    FROM walle.current_templates(policy) AS t
  ) AS facts (wanted, named, made, free)
$$;

-- `place` is the number of the step.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.next_reindex_step(parent regclass, relation regclass)
RETURNS TABLE (action text, index_name text, statements text[])
LANGUAGE sql AS $$
  WITH policy AS (SELECT walle.policy_of(parent) AS it),
  have AS (SELECT i.* FROM policy, walle.index_inventory(it, relation) AS i),
  steps (place, action, index_name, statements) AS (
    SELECT 2, 'dropped invalid', name, walle.drop_index_sql(index)
    FROM have
    WHERE NOT is_valid
      AND (is_ours OR is_wanted AND NOT EXISTS (SELECT FROM pg_inherits i WHERE i.inhrelid = have.index))
    UNION ALL
    SELECT 3, 'built', usual,
           ARRAY[walle.create_index_sql(m.relation, m.template, built_as, 'CONCURRENTLY'),
                 walle.mark_index_sql(m.relation, built_as, m.template)]
    FROM policy, walle.missing_indexes(it, ARRAY[relation]) AS m,
         walle.index_name(m.relation, (m.template).suffix) AS usual,
         LATERAL (SELECT CASE WHEN EXISTS (SELECT FROM have WHERE name = usual AND is_replaceable)
                                THEN walle.replacement_name(m.relation, (m.template).suffix)
                              ELSE walle.free_index_name(m.relation, (m.template).suffix) END) AS chosen (built_as)
    UNION ALL
    SELECT 4, CASE WHEN old.index IS NULL THEN 'renamed' ELSE 'dropped the old' END, usual,
           CASE WHEN old.index IS NOT NULL THEN walle.drop_index_sql(old.index)
                ELSE ARRAY[format('ALTER INDEX %s RENAME TO %I', new.index, free),
                           walle.mark_index_sql(relation, free, t)] END
    FROM policy
    CROSS JOIN walle.templates(it) AS t
    CROSS JOIN walle.index_name(relation, t.suffix) AS usual
    CROSS JOIN walle.free_index_name(relation, t.suffix) AS free
    JOIN have new ON new.name = walle.replacement_name(relation, t.suffix) AND new.is_wanted AND new.is_valid
    LEFT JOIN have old ON old.name = usual AND old.is_replaceable
    UNION ALL
    SELECT 5, 'dropped unused', name, walle.drop_index_sql(index) FROM have WHERE is_ours AND NOT is_wanted)
  SELECT action, index_name, statements
  FROM steps ORDER BY place, length(index_name) DESC, index_name LIMIT 1
$$;
