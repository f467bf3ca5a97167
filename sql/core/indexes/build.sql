CREATE OR REPLACE FUNCTION walle.create_index_sql(
  relation regclass, template walle.index_template, index_name text, option text DEFAULT ''
) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN concat_ws(' ', 'CREATE', CASE WHEN template.is_unique THEN 'UNIQUE' END, 'INDEX', nullif(option, ''),
                   quote_ident(index_name), 'ON', relation, 'USING', template.definition);
END $$;

CREATE OR REPLACE FUNCTION walle.free_index_name(relation regclass, suffix text) RETURNS text
LANGUAGE sql VOLATILE
RETURN walle.free_name(relation, '', walle.index_name(relation, suffix));

CREATE OR REPLACE FUNCTION walle.build_index(
  relation regclass, template walle.index_template, index_name text DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  index_name := coalesce(index_name, walle.free_index_name(relation, template.suffix));
  -- One at a time: Citus sends a statement's whole text on to its workers.
  PERFORM walle.run_all(ARRAY[walle.create_index_sql(relation, template, index_name),
                              walle.mark_index_sql(relation, index_name, template)]);
END $$;

-- An index that the parent passes down stands in for an equal template, and takes its name.
CREATE OR REPLACE FUNCTION walle.index_new_table(policy walle.policy, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  template walle.index_template;
  signature text;
  index_name text;
  inherited jsonb := (
    SELECT coalesce(jsonb_object_agg(
             walle.index_signature(walle.index_definition(i.indexrelid), i.indisunique), i.indexrelid::regclass), '{}')
    FROM pg_index i WHERE i.indrelid = relation);
  done text[] := ARRAY[]::text[];
BEGIN
  FOR template IN SELECT * FROM walle.templates(policy) LOOP
    signature := walle.index_signature(template.definition, template.is_unique);
    CONTINUE WHEN signature = ANY (done);
    done := done || signature;
    BEGIN
      index_name := walle.free_index_name(relation, template.suffix);
      IF inherited ? signature THEN
        PERFORM walle.run_all(ARRAY[format('ALTER INDEX %s RENAME TO %I', inherited ->> signature, index_name),
                                    walle.mark_index_sql(relation, index_name, template)]);
      ELSE
        PERFORM walle.build_index(relation, template, index_name);
        IF template.is_primary THEN
          PERFORM walle.execute(format('ALTER TABLE %s ADD PRIMARY KEY USING INDEX %I', relation, index_name))
          WHERE NOT EXISTS (SELECT FROM pg_index i WHERE i.indrelid = relation AND i.indisprimary);
        END IF;
      END IF;
    EXCEPTION WHEN lock_not_available OR insufficient_resources THEN
      RAISE;
    WHEN OTHERS THEN
      -- An index that cannot be built must not cost the day. The index step fails on it, loudly.
      NULL;
    END;
  END LOOP;
END $$;

-- ON CONFLICT (columns) needs a unique index on the parent itself. Once every partition has one,
-- this only links them.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.link_unique_indexes(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  template walle.index_template;
  leaves regclass[] := ARRAY(SELECT p.relation FROM walle.partitions(policy) AS p);
BEGIN
  FOR template IN
    SELECT t.* FROM walle.templates(policy) AS t
    WHERE t.is_unique AND NOT t.is_local
      AND walle.index_signature(t.definition, true) NOT IN (SELECT signature FROM walle.indexes(ARRAY[policy.parent]))
      AND t.suffix NOT IN (SELECT (m.template).suffix FROM walle.missing_indexes(policy, leaves) AS m)
  LOOP
    PERFORM walle.take_locks(walle.one_lock(policy.parent, 'SHARE'), walle.wait_limits_of(policy));
    PERFORM walle.build_index(policy.parent, template);
    RETURN NEXT walle.outcome_of(NULL, walle.name_of(policy.parent), 'indexed', NULL, template.suffix);
  END LOOP;
END $$;
