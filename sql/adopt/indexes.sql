-- The indexes and keys that partitions have of their own become the table's templates.

-- Not those that the parent passes down, which new partitions get anyway. An index alone cannot stand in for an
-- exclusion or a deferrable key.
CREATE OR REPLACE FUNCTION walle.own_indexes(relations regclass[])
RETURNS TABLE (signature text, example regclass, tables regclass[], is_unique boolean, is_primary boolean)
LANGUAGE sql STABLE AS $$
  SELECT i.signature, (array_agg(i.index ORDER BY array_position(relations, i.relation), i.index))[1],
         array_agg(DISTINCT i.relation), bool_or(x.indisunique), bool_or(x.indisprimary)
  FROM walle.indexes(relations) AS i JOIN pg_index x ON x.indexrelid = i.index JOIN pg_class c ON c.oid = i.index
  WHERE i.is_valid AND NOT c.relispartition AND x.indimmediate AND NOT x.indisexclusion
  GROUP BY i.signature
$$;

-- The suffix that the index has if it is named like ours, or else one made of its columns.
CREATE OR REPLACE FUNCTION walle.suffix_for(policy walle.policy, index regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT suffix
  FROM pg_index x, walle.name_of(index) AS name, concat('idx_', walle.name_of(x.indrelid), '_') AS head,
       lower(CASE WHEN name ^@ head THEN substr(name, length(head) + 1) WHEN x.indisprimary THEN 'pkey'
                  ELSE array_to_string(walle.column_names(x.indrelid, x.indkey::smallint[]), '_') END) AS words,
       coalesce(substring(regexp_replace(words COLLATE "C", '[^a-z0-9]+', '_', 'g') FROM '[a-z].*'), 'index') AS stem,
       generate_series(1, 999) AS n,
       concat(left(stem, CASE n WHEN 1 THEN 30 ELSE 26 END), '_' || nullif(n, 1)) AS suffix
  WHERE x.indexrelid = index
    AND suffix NOT IN (SELECT t.suffix FROM walle.index_template t WHERE t.table_id = policy.id)
  ORDER BY n LIMIT 1
$$;

-- It is saved as a plain index first, since only here may a unique one lack the table's key.
CREATE OR REPLACE FUNCTION walle.adopt_index(policy walle.policy, index regclass, is_unique boolean, is_primary boolean)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  chosen text := walle.suffix_for(policy, index);
  printed text;
BEGIN
  printed := walle.save_template(policy, chosen, walle.index_definition(index), false, walle.index_profiles(), false);
  UPDATE walle.index_template t
  SET is_unique = adopt_index.is_unique, is_local = adopt_index.is_unique, is_primary = adopt_index.is_primary
  WHERE t.table_id = policy.id AND t.suffix = chosen;
  RETURN walle.remarks(policy, 'found', format(
    '%s %s, which each new partition gets as %s',
    CASE WHEN is_primary THEN 'the primary key' WHEN is_unique THEN 'the unique index' ELSE 'the index' END,
    printed, chosen));
EXCEPTION WHEN SQLSTATE 'WA001' THEN
  RETURN walle.remarks(policy, 'note', format('new partitions will lack %s: %s', index, SQLERRM));
END $$;

-- An index counts if most of the latest five partitions have it, or pg_partman's template does. So one that was built
-- for a single month does not, nor one that only old partitions get.
CREATE OR REPLACE FUNCTION walle.adopt_indexes(policy walle.policy, latest walle.partition[], template regclass)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  sample regclass[] := ARRAY(
    SELECT p.relation FROM unnest(coalesce(nullif(latest, '{}'), walle.partition_list(policy))) AS p LIMIT 5);
  own record;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  FOR own IN SELECT * FROM walle.own_indexes(array_remove(template || sample, NULL)) AS o
             WHERE o.signature NOT IN (SELECT i.signature FROM walle.indexes(ARRAY[policy.parent]) AS i)
             ORDER BY o.is_primary DESC, o.signature COLLATE "C" LOOP
    IF template = ANY (own.tables) OR cardinality(own.tables) * 2 > cardinality(sample) THEN
      outcomes := outcomes || walle.adopt_index(policy, own.example, own.is_unique, own.is_primary);
    ELSE
      outcomes := outcomes || walle.remarks(policy, 'note', format(
        'only %s of the latest %s partitions %s %s, so new ones will not; walle_set_index adds an index to them',
        cardinality(own.tables), cardinality(sample), CASE cardinality(own.tables) WHEN 1 THEN 'has' ELSE 'have' END,
        own.signature));
    END IF;
  END LOOP;
  RETURN outcomes;
END $$;
