-- Builds the index once on an empty copy of the table, so that a mistake shows now and not at midnight.
CREATE OR REPLACE FUNCTION walle.checked_index_definition(
  parent regclass, suffix text, definition text, is_unique boolean
) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  probe regclass := walle.create_work_table_like(parent);
  key name := (walle.key_of(parent)).column_name;
  built pg_index;
BEGIN
  BEGIN
    PERFORM walle.execute(
      format('CREATE %s INDEX ON %s USING %s', CASE WHEN is_unique THEN 'UNIQUE' END, probe, definition));
  EXCEPTION WHEN syntax_error_or_access_rule_violation OR data_exception OR feature_not_supported THEN
    RAISE EXCEPTION 'index % cannot be built as %: %', suffix, definition, SQLERRM || walle.path_advice(SQLSTATE)
      USING ERRCODE = 'WA001';
  END;
  SELECT * INTO STRICT built FROM pg_index i WHERE i.indrelid = probe;
  PERFORM walle.require(NOT is_unique OR key = ANY (walle.column_names(built.indrelid, built.indkey::smallint[])),
    'unique index ' || suffix, definition, format('on columns that include %I, or it holds only within a day', key));
  PERFORM walle.require(NOT EXISTS (SELECT FROM walle.unique_indexes_without(probe, sharded_by)),
    'unique index ' || suffix, definition, format('on columns that include %I, by which Citus shards', sharded_by))
  FROM walle.distribution_column(parent) AS sharded_by WHERE sharded_by IS NOT NULL;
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
  given text := definition;
BEGIN
  PERFORM walle.require(suffix ~ '^[a-z][a-z0-9_]{0,29}$', 'suffix', quote_literal(suffix),
                        'up to 30 lower-case letters, digits and underscores, starting with a letter');
  PERFORM walle.require(definition IS NOT NULL, 'definition', NULL, 'a method and its keys, such as ''btree (a, b)''');
  PERFORM walle.require(is_unique IS NOT NULL, 'is_unique', NULL, 'true or false');
  definition := walle.checked_index_definition(policy.parent, suffix, definition, is_unique);
  DELETE FROM walle.index_template t
  WHERE t.table_id = policy.id AND t.suffix = save_template.suffix AND t.profile = walle.retired_profile();
  INSERT INTO walle.index_template AS t (table_id, profile, suffix, definition, is_unique, from_config, mark, given_as)
  SELECT policy.id, listed, suffix, definition, is_unique, from_config, new_mark, nullif(given, definition)
  FROM unnest(profiles) AS listed
  ON CONFLICT ON CONSTRAINT index_template_pkey DO UPDATE SET definition = excluded.definition,
  given_as = excluded.given_as, numbered_in = NULL,
  is_unique = excluded.is_unique, from_config = excluded.from_config, is_local = false, is_primary = false,
  mark = CASE WHEN (t.definition, t.is_unique) = (excluded.definition, excluded.is_unique) THEN t.mark
              ELSE excluded.mark END;
  RETURN definition;
END $$;

-- A template is text, which no rename or type change reaches. An index that was made from it does follow them, so
-- one such index on an attached partition is the template's witness, and says how the template reads now.

CREATE OR REPLACE FUNCTION walle.mark_index_sql(relation regclass, index_name text, template walle.index_template)
RETURNS text
LANGUAGE sql STABLE
RETURN format('COMMENT ON INDEX %s IS %L', walle.name_beside(relation, index_name), walle.index_mark(template));

-- Gives each template that has no witness one at once: an equal index of ours, or a new one on a nearly empty
-- partition that nobody is writing to. Where there is neither, the next day's index will be the first.
CREATE OR REPLACE FUNCTION walle.find_witnesses(policy walle.policy) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '100ms' AS $$
DECLARE
  template walle.index_template;
  latest regclass := (SELECT p.relation FROM walle.partitions(policy) AS p
                      WHERE p.kind <> 'range' OR NOT policy.shared_with_application
                      ORDER BY p.kind = 'future' DESC, p.bounds DESC NULLS LAST LIMIT 1);
  equal regclass;
BEGIN
  FOR template IN SELECT * FROM walle.current_templates(policy) AS t WHERE t.witness IS NULL AND latest IS NOT NULL LOOP
    BEGIN
      SELECT i.index INTO equal FROM walle.indexes(ARRAY[latest]) AS i
      WHERE i.signature = walle.index_signature(template.definition, template.is_unique);
      IF walle.is_our_index(equal) THEN
        PERFORM walle.execute(walle.mark_index_sql(latest, walle.name_of(equal), template));
      ELSIF equal IS NULL AND NOT (template.is_local AND policy.shared_with_application)
            AND walle.fits_pages(latest, 16) AND walle.try_locks(walle.one_lock(latest, 'SHARE'), '0') THEN
        PERFORM walle.build_index(latest, template, CASE
          WHEN walle.relation_in(walle.schema_of(latest), walle.index_name(latest, template.suffix)) IS NOT NULL
          THEN walle.replacement_name(latest, template.suffix) END);
      END IF;
    EXCEPTION WHEN OTHERS THEN
      NULL; -- health and the index step report an index that cannot be built
    END;
  END LOOP;
  PERFORM walle.remember_templates(policy);
END $$;
