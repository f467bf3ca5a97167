-- The indexes of some tables. Printing a definition opens its table, so of indexes that the catalog
-- shows to be alike, only one is printed.
CREATE OR REPLACE FUNCTION walle.indexes(relations regclass[])
RETURNS TABLE (relation regclass, index regclass, signature text, is_valid boolean)
LANGUAGE plpgsql STABLE SET jit = off AS $$
BEGIN
  RETURN QUERY
  WITH alike AS MATERIALIZED (
    SELECT walle.index_signature(walle.index_definition(min(i.indexrelid)), i.indisunique) AS signature,
           array_agg(i.indrelid) AS tables, array_agg(i.indexrelid) AS indexes, array_agg(i.indisvalid) AS validity
    FROM unnest(relations) AS wanted
    JOIN pg_class t ON t.oid = wanted
    JOIN pg_index i ON i.indrelid = t.oid
    GROUP BY t.relnatts, i.indisunique, i.indnkeyatts, i.indkey::text, i.indclass, i.indcollation, i.indoption::text,
             i.indexprs::text, i.indpred::text
  )
  SELECT one.table_id::regclass, one.index_id::regclass, alike.signature, one.is_valid
  FROM alike, unnest(alike.tables, alike.indexes, alike.validity) AS one (table_id, index_id, is_valid);
END $$;

-- The templates that no valid index of a partition matches, whatever that index is called.
CREATE OR REPLACE FUNCTION walle.missing_indexes(policy walle.policy, relations regclass[])
RETURNS TABLE (relation regclass, template walle.index_template)
LANGUAGE plpgsql SET jit = off AS $$
BEGIN
  RETURN QUERY
  WITH wanted AS MATERIALIZED (
    SELECT t, walle.index_signature(t.definition, t.is_unique) AS signature FROM walle.current_templates(policy) AS t
  ), missing AS (
    SELECT c.oid::regclass AS relation, wanted.signature
    FROM unnest(relations) AS listed JOIN pg_class c ON c.oid = listed AND c.relkind = 'r', wanted
    EXCEPT
    SELECT i.relation, i.signature FROM walle.indexes(relations) AS i WHERE i.is_valid
  )
  SELECT DISTINCT ON (missing.relation, missing.signature) missing.relation, wanted.t
  FROM missing JOIN wanted ON wanted.signature = missing.signature
  ORDER BY missing.relation, missing.signature, (wanted.t).suffix;
END $$;
