-- What LIKE does not copy: storage parameters, CLUSTER ON, and the settings of statistics.

-- A new day gets those of the latest of the days made last, unless the policy or the parent states them.
CREATE OR REPLACE FUNCTION walle.match_other_days(policy walle.policy, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  model regclass := walle.latest_of_newest(policy.parent);
BEGIN
  PERFORM walle.set_storage_parameters(
    relation, coalesce(policy.storage_parameters, walle.storage_parameters_sql(model)));
  IF NOT walle.is_distributed(relation) THEN -- Citus alters no column this way
    PERFORM walle.execute(format('ALTER TABLE %s %s', relation, change))
    FROM walle.column_statistics_sql(policy.parent, model) AS change;
    PERFORM walle.tune_indexes_like(model, relation);
  END IF;
END $$;

-- A row for each index column that has a statistics target, and one for a clustered index that has none.
CREATE OR REPLACE FUNCTION walle.tuned_indexes(relation regclass)
RETURNS TABLE (indexrelid oid, indisunique boolean, indisclustered boolean, attnum smallint, attstattarget integer)
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN QUERY SELECT i.indexrelid, i.indisunique, i.indisclustered, a.attnum, a.attstattarget::integer
    FROM pg_index i LEFT JOIN pg_attribute a ON a.attrelid = i.indexrelid AND a.attstattarget >= 0
    WHERE i.indrelid = relation AND (i.indisclustered OR a.attnum IS NOT NULL);
END $$;

-- Gives the target's indexes the CLUSTER ON and the statistics targets that the model's equal ones have.
CREATE OR REPLACE FUNCTION walle.tune_indexes_like(model regclass, target regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  tuned record;
BEGIN
  FOR tuned IN SELECT * FROM walle.tuned_indexes(model) LOOP
    PERFORM walle.run_all(array_remove(ARRAY[
      CASE WHEN tuned.indisclustered
           THEN format('ALTER TABLE %s CLUSTER ON %I', target, walle.name_of(own.index)) END,
      format('ALTER INDEX %s ALTER ', own.index) || tuned.attnum || ' SET STATISTICS ' || tuned.attstattarget], NULL))
    FROM walle.indexes(ARRAY[target]) AS own
    WHERE own.signature = walle.index_signature(walle.index_definition(tuned.indexrelid), tuned.indisunique);
  END LOOP;
END $$;

-- Of the six partitions that were made last, the one for the latest time, unless that is a catch-all.
CREATE OR REPLACE FUNCTION walle.latest_of_newest(parent regclass) RETURNS regclass
LANGUAGE plpgsql STABLE SET datestyle = 'ISO' AS $$
DECLARE
  key walle.key := walle.key_of(parent);
BEGIN
  RETURN (SELECT newest.id
          FROM (SELECT i.inhrelid FROM pg_inherits i WHERE i.inhparent = parent AND NOT i.inhdetachpending
                ORDER BY 1 DESC LIMIT 6) AS newest (id),
               LATERAL (SELECT walle.bound_pieces(c.relpartbound) FROM pg_class c
                        WHERE c.oid = newest.id OFFSET 0) AS printed (pieces),
               walle.printed_bounds(pieces, key) AS bounds
          WHERE upper(bounds) IS NOT NULL AND lower(bounds) IS NOT NULL ORDER BY bounds DESC LIMIT 1);
END $$;

-- Those of a table with its TOAST table, or of an index, as WITH and SET take them. NULL if it has none.
CREATE OR REPLACE FUNCTION walle.storage_parameters_sql(relation regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT string_agg(format('%s%I = %L', part.prefix, o.option_name, o.option_value), ', ')
          FROM pg_class c
          CROSS JOIN LATERAL (VALUES ('', c.oid), ('toast.', c.reltoastrelid)) AS part (prefix, id)
          JOIN pg_class stored ON stored.oid = part.id
          CROSS JOIN pg_options_to_table(stored.reloptions) AS o
          WHERE c.oid = relation);
END $$;

CREATE OR REPLACE FUNCTION walle.set_storage_parameters(relation regclass, parameters text) RETURNS void
LANGUAGE plpgsql STRICT AS $$
BEGIN
  PERFORM walle.execute(format('ALTER TABLE %s SET (%s)', relation, parameters));
END $$;

-- Clauses of ALTER TABLE. Where both tables give a column a statistics target, the parent's counts.
CREATE OR REPLACE FUNCTION walle.column_statistics_sql(parent regclass, model regclass) RETURNS SETOF text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY
    SELECT DISTINCT ON (a.attname) format('ALTER %I SET STATISTICS %s', a.attname, a.attstattarget)
    FROM pg_attribute a
    WHERE a.attrelid IN (parent, model) AND a.attnum > 0 AND NOT a.attisdropped AND a.attstattarget >= 0
    ORDER BY a.attname, a.attrelid = model;
  RETURN QUERY
    SELECT format('ALTER %I SET (%s)', a.attname, option)
    FROM pg_attribute a, unnest(a.attoptions) AS option
    WHERE a.attrelid = model AND NOT a.attisdropped AND option ^@ 'n_distinct=';
END $$;
