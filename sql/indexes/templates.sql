CREATE OR REPLACE FUNCTION walle.index_profiles() RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY['default', 'lean'];

-- In the order to build them. At equal cost the planner takes the newer index, so a short one
-- (imei_ts) comes after the longer one that it is a prefix of (imei_ts_trip).
CREATE OR REPLACE FUNCTION walle.templates(policy walle.policy) RETURNS SETOF walle.index_template
LANGUAGE sql STABLE
BEGIN ATOMIC
  SELECT t.* FROM walle.index_template t
  WHERE t.table_id = (policy).id AND t.profile = (policy).index_profile ORDER BY length(t.suffix) DESC, t.suffix;
END;

-- What follows USING, with every name outside pg_catalog qualified, and the tablespace, which PostgreSQL leaves out.
CREATE OR REPLACE FUNCTION walle.index_definition(index regclass) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET datestyle = 'ISO' SET timezone = 'UTC' AS $$
DECLARE
  statement text := pg_get_indexdef(index);
  marker text;
  condition text;
  tablespace text;
BEGIN
  SELECT format(' %s USING ', i.indrelid::regclass), coalesce(' WHERE ' || pg_get_expr(i.indpred, i.indrelid), ''),
         (SELECT format(' TABLESPACE %I', s.spcname) FROM pg_class c JOIN pg_tablespace s ON s.oid = c.reltablespace WHERE c.oid = index)
  INTO marker, condition, tablespace FROM pg_index i WHERE i.indexrelid = index;
  statement := substr(statement, strpos(statement, marker) + length(marker));
  RETURN left(statement, length(statement) - length(condition)) || coalesce(tablespace, '') || condition;
END $$;

-- Storage parameters and the tablespace do not change which queries an index serves.
CREATE OR REPLACE FUNCTION walle.index_signature(definition text, is_unique boolean) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN is_unique THEN 'unique ' ELSE '' END || regexp_replace(definition, ' WITH \([^)]*\)| TABLESPACE (\w+|("[^"]*")+)', '', 'g');

-- Builds the index once on an empty copy of the table, so that a mistake shows now and not at midnight.
CREATE OR REPLACE FUNCTION walle.checked_index_definition(
  parent regclass, suffix text, definition text, is_unique boolean
) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  probe text := walle.scratch_name();
  key name := (walle.key_of(parent)).column_name;
  built pg_index;
BEGIN
  PERFORM walle.execute(format('CREATE TABLE %s (LIKE %s)', probe, parent));
  BEGIN
    PERFORM walle.execute(format('CREATE %s INDEX ON %s USING %s', CASE WHEN is_unique THEN 'UNIQUE' END, probe, definition));
  EXCEPTION WHEN syntax_error_or_access_rule_violation OR data_exception OR feature_not_supported THEN
    RAISE EXCEPTION 'index % cannot be built as %: %', suffix, definition, SQLERRM USING ERRCODE = 'WA001';
  END;
  SELECT * INTO STRICT built FROM pg_index i WHERE i.indrelid = probe::regclass;
  PERFORM walle.require(NOT is_unique OR key = ANY (walle.column_names(built.indrelid, built.indkey::smallint[])),
    'unique index ' || suffix, definition, format('on columns that include %I, or it holds only within a day', key));
  definition := walle.index_definition(built.indexrelid);
  PERFORM walle.execute(format('DROP TABLE %s', probe));
  RETURN definition;
END $$;

CREATE OR REPLACE FUNCTION walle.save_template(
  policy walle.policy, suffix text, definition text, is_unique boolean, profiles text[], from_config boolean
) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  new_mark uuid := gen_random_uuid();
BEGIN
  PERFORM walle.require(suffix ~ '^[a-z][a-z0-9_]{0,29}$', 'suffix', quote_literal(suffix),
                        'up to 30 lower-case letters, digits and underscores, starting with a letter');
  PERFORM walle.require(definition IS NOT NULL, 'definition', NULL, 'a method and its keys, such as ''btree (a, b)''');
  PERFORM walle.require(is_unique IS NOT NULL, 'is_unique', NULL, 'true or false');
  definition := walle.checked_index_definition(policy.parent, suffix, definition, is_unique);
  INSERT INTO walle.index_template AS t (table_id, profile, suffix, definition, is_unique, from_config, mark)
  SELECT policy.id, listed, suffix, definition, is_unique, from_config, new_mark FROM unnest(profiles) AS listed
  ON CONFLICT ON CONSTRAINT index_template_pkey DO UPDATE
  SET definition = excluded.definition, is_unique = excluded.is_unique, from_config = excluded.from_config,
      mark = CASE WHEN (t.definition, t.is_unique) = (excluded.definition, excluded.is_unique) THEN t.mark ELSE excluded.mark END;
  RETURN definition;
END $$;

-- A partition, the indexes that the parent passes down, and the templates.
CREATE OR REPLACE FUNCTION walle.relations_per_partition(policy walle.policy) RETURNS bigint
LANGUAGE sql STABLE AS $$
  SELECT 1 + count(*) + (SELECT count(*) FROM walle.templates(policy)) FROM pg_index i WHERE i.indrelid = policy.parent
$$;

-- A query without a time bound, like ANALYZE of the parent, locks every partition and its indexes.
CREATE OR REPLACE FUNCTION walle.locks_to_read_all(policy walle.policy) RETURNS bigint
LANGUAGE sql STABLE AS $$
  SELECT count(*) * walle.relations_per_partition(policy) * walle.shard_count(policy.parent)
  FROM pg_inherits i WHERE i.inhparent = policy.parent
$$;
