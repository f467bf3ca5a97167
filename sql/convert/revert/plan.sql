-- The primary key and the indexes that the plain table is to have.

CREATE OR REPLACE FUNCTION walle.checked_primary_key(parent regclass, typed text[]) RETURNS name[]
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  columns name[] := ARRAY(
    SELECT walle.column_meant(walle.column_list_of(parent), word)
    FROM unnest(typed) WITH ORDINALITY AS t (word, place) ORDER BY place);
BEGIN
  PERFORM walle.require(
    cardinality(typed) > 0 AND cardinality(typed) = (SELECT count(DISTINCT c) FROM unnest(columns) AS c),
    '--primary-key', quote_literal(array_to_string(typed, ',')),
    format('a list of columns of %s, each named once: %s', parent, walle.column_list(walle.column_list_of(parent))));
  RETURN columns;
END $$;

-- The key that the user has `named`, or else the one that the table had or has. An adopted table may have its key only
-- on each partition.
CREATE OR REPLACE FUNCTION walle.key_after_revert(policy walle.policy, named name[]) RETURNS walle.plain_key
LANGUAGE plpgsql AS $$
DECLARE
  key walle.plain_key := walle.plain_key_of(policy.parent);
BEGIN
  IF named IS NULL AND key.name IS NULL AND EXISTS (SELECT FROM walle.templates(policy) AS t WHERE t.is_primary) THEN
    named := nullif(walle.key_columns_of(walle.primary_index(walle.model_partition(policy.parent))), '{}');
  END IF;
  IF named IS NOT NULL THEN
    key.name := coalesce(key.name, walle.free_name(policy.parent, walle.name_of(policy.parent), '_pkey'));
    key.columns := named;
    key.included := ARRAY(SELECT c FROM unnest(key.included) AS c WHERE c <> ALL (named));
  END IF;
  RETURN key;
END $$;

CREATE OR REPLACE FUNCTION walle.not_null_columns(parent regclass, key walle.plain_key) RETURNS name[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT a.attname FROM pg_attribute a
    WHERE a.attrelid = parent AND a.attnum > 0 AND NOT a.attisdropped
      AND (a.attname = ANY (key.columns)
           OR a.attnotnull
              AND a.attname <> ALL (ARRAY(SELECT (walle.key_of(parent)).column_name
                                          WHERE walle.may_key_be_null(parent, key.columns)))
              AND NOT EXISTS (SELECT FROM walle.unvalidated_checks(parent) AS k
                              WHERE k.contype = 'n' AND a.attnum = ANY (k.conkey)))
    ORDER BY a.attnum)
$$;

-- `definition` follows USING. `model` is the parent's index, and NULL for a template. `backs` is PRIMARY KEY or UNIQUE
-- for one that becomes a constraint in the swap, and `timing` says whether that is deferrable.
CREATE TYPE walle.plain_index AS (
  name name, definition text, is_unique boolean, model regclass, template text, backs text, timing text);

CREATE OR REPLACE FUNCTION walle.timing_sql(is_deferrable boolean, is_deferred boolean) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN concat(CASE WHEN is_deferrable THEN 'DEFERRABLE' END, CASE WHEN is_deferred THEN ' INITIALLY DEFERRED' END);

-- In the order to build them. The local key of a converted table only stood in for the primary key, which is back. That
-- of an adopted table is its owner's, and will hold for all rows.
CREATE OR REPLACE FUNCTION walle.plain_indexes(policy walle.policy, key walle.plain_key) RETURNS walle.plain_index[]
LANGUAGE plpgsql AS $$
DECLARE
  parent regclass := policy.parent;
  indexes walle.plain_index[] := ARRAY(
    SELECT ROW(key.name,
               concat('btree (', walle.column_list(key.columns), ')',
                      ' INCLUDE (' || walle.column_list(nullif(key.included, '{}')) || ')', key.storage),
               true, NULL, NULL, 'PRIMARY KEY', walle.timing_sql(key.is_deferrable, key.is_deferred))::walle.plain_index
    WHERE key.name IS NOT NULL);
  template walle.index_template;
BEGIN
  indexes := indexes || ARRAY(
    SELECT ROW(walle.name_of(i.indexrelid), walle.index_definition(i.indexrelid), i.indisunique, i.indexrelid, NULL,
               CASE k.contype WHEN 'u' THEN 'UNIQUE' END,
               walle.timing_sql(k.condeferrable, k.condeferred))::walle.plain_index
    FROM pg_index i LEFT JOIN pg_constraint k ON k.conrelid = parent AND k.conindid = i.indexrelid AND k.contype = 'u'
    WHERE i.indrelid = parent AND i.indisvalid AND NOT i.indisprimary ORDER BY i.indexrelid);
  FOR template IN SELECT * FROM walle.current_templates(policy) AS t
                  WHERE NOT (t.is_local AND (walle.origin_of(parent)).table_id IS NOT NULL)
                    AND NOT (t.is_primary AND key.name IS NOT NULL) LOOP
    indexes := indexes || ARRAY(
      SELECT ROW(NULL, template.definition, template.is_unique, NULL, template.suffix, NULL, NULL)::walle.plain_index
      WHERE NOT EXISTS (SELECT FROM unnest(indexes) AS i
                        WHERE walle.index_signature(i.definition, i.is_unique)
                          IN (walle.index_signature(template.definition, template.is_unique),
                              walle.index_signature(template.given_as, template.is_unique))));
  END LOOP;
  RETURN indexes;
END $$;

-- The indexes that partitions have of their own, and that walle has not made.
CREATE OR REPLACE FUNCTION walle.indexes_of_partitions(parent regclass) RETURNS TABLE (index regclass, signature text)
LANGUAGE sql STABLE AS $$
  WITH own AS MATERIALIZED (
    SELECT x.indrelid::regclass AS relation, x.indexrelid
    FROM pg_inherits p JOIN pg_index x ON x.indrelid = p.inhrelid JOIN pg_class c ON c.oid = x.indexrelid
    WHERE p.inhparent = parent AND x.indisvalid AND NOT c.relispartition AND NOT walle.is_our_index(c.oid))
  SELECT i.index, i.signature FROM walle.indexes(ARRAY(SELECT DISTINCT relation FROM own)) AS i
  WHERE i.index IN (SELECT indexrelid FROM own)
$$;

-- Gives the templates among them their names. An earlier release left a plain table's indexes on its old partition,
-- under the names that migrations know. A name with a date in it is a partition's own.
CREATE OR REPLACE FUNCTION walle.with_index_names(parent regclass, indexes walle.plain_index[])
RETURNS walle.plain_index[]
LANGUAGE sql AS $$
  WITH known AS MATERIALIZED (
    SELECT o.signature, (array_agg(name ORDER BY o.index))[1] AS name
    FROM walle.indexes_of_partitions(parent) AS o JOIN pg_index x ON x.indexrelid = o.index,
         walle.name_of(o.index) AS name
    WHERE strpos(name, walle.name_of(x.indrelid)) = 0 AND name !~ '\d{4}' GROUP BY 1)
  SELECT ARRAY(
    SELECT ROW(coalesce(i.name, known.name,
                        walle.free_name(parent, 'idx_' || walle.name_of(parent), '_' || i.template)),
               i.definition, i.is_unique, i.model, i.template, i.backs, i.timing)::walle.plain_index
    FROM unnest(indexes) WITH ORDINALITY AS i
    LEFT JOIN known ON known.signature = walle.index_signature(i.definition, i.is_unique) ORDER BY i.ordinality)
$$;
