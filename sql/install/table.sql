-- `definition` is the table's description, rendered as JSON by src/generate.

-- Returns the extension's schema.
CREATE OR REPLACE FUNCTION walle.require_extension(extension text) RETURNS regnamespace
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pg_available_extensions e WHERE e.name = extension) THEN
    RAISE EXCEPTION 'the extension % is not on this server', extension USING ERRCODE = 'WA003',
      HINT = format('Install its package (Debian: postgresql-%s-%s), then install again.',
                    current_setting('server_version_num')::integer / 10000, replace(extension, 'postgis', 'postgis-3'));
  END IF;
  EXECUTE format('CREATE EXTENSION IF NOT EXISTS %I SCHEMA public', extension);
  RETURN (SELECT e.extnamespace FROM pg_extension e WHERE e.extname = extension);
EXCEPTION WHEN insufficient_privilege THEN
  RAISE EXCEPTION 'role % may not create the extension %', current_user, extension
    USING ERRCODE = 'insufficient_privilege',
      HINT = format('As an administrator, in database %I: CREATE EXTENSION %I;', current_database(), extension);
END $$;

-- A name that the config leaves out is that of the installed table, so that no install makes a second one.
CREATE OR REPLACE FUNCTION walle.table_to_install(definition jsonb, OUT schema_name text, OUT table_name text)
LANGUAGE plpgsql AS $$
DECLARE
  installed regclass := walle.installed_table();
BEGIN
  schema_name := coalesce(definition ->> 'schema', (parse_ident(installed::text))[1], 'public');
  table_name := coalesce(definition ->> 'table', walle.name_of(installed), definition ->> 'default_table');
  IF installed::text <> format('%I.%I', schema_name, table_name) THEN
    RAISE EXCEPTION 'the config names %, but the installed table is %', format('%I.%I', schema_name, table_name), installed
      USING ERRCODE = 'WA003', HINT = 'Correct the config. To add a second table, use walle_manage.';
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.create_parent(definition jsonb) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  target record := walle.table_to_install(definition);
  qualified text := format('%I.%I', target.schema_name, target.table_name);
  type_schemas text := (SELECT string_agg(walle.require_extension(listed)::text, ', ')
                        FROM jsonb_array_elements_text(definition -> 'extensions') AS listed);
BEGIN
  IF to_regnamespace(quote_ident(target.schema_name)) IS NULL THEN
    EXECUTE format('CREATE SCHEMA %I', target.schema_name);
  END IF;
  IF to_regclass(qualified) IS NULL THEN
    PERFORM set_config('search_path',
      concat_ws(', ', 'pg_catalog', type_schemas, quote_ident(target.schema_name), 'public', 'pg_temp'), true);
    EXECUTE format('CREATE TABLE %s (%s, PRIMARY KEY (%s)) PARTITION BY RANGE (%I)', qualified,
      (SELECT string_agg(line, ', ') FROM jsonb_array_elements_text(definition -> 'columns') AS line),
      walle.column_list(ARRAY(SELECT jsonb_array_elements_text(definition -> 'primary_key')::name)), definition ->> 'key');
  END IF;
  RETURN qualified::regclass;
END $$;

-- A volatile default, for one, makes PostgreSQL rewrite every row under an exclusive lock. An empty copy shows it.
CREATE OR REPLACE FUNCTION walle.add_extra_column(policy walle.policy, column_sql text) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  probe text := walle.scratch_name();
  file oid;
BEGIN
  EXECUTE format('CREATE TABLE %s (LIKE %s)', probe, policy.parent);
  file := pg_relation_filenode(probe::regclass);
  PERFORM set_config('search_path', walle.search_path_for(policy.parent), true);
  EXECUTE format('ALTER TABLE %s ADD COLUMN %s', probe, column_sql);
  IF pg_relation_filenode(probe::regclass) <> file AND walle.has_rows(policy.parent) THEN
    RAISE EXCEPTION 'extraColumns: adding % would rewrite every row of % while writers wait', column_sql, policy.parent
      USING ERRCODE = 'WA003', HINT = 'Add it without the default, then set that with ALTER TABLE ... SET DEFAULT.';
  END IF;
  EXECUTE format('DROP TABLE %s', probe);
  PERFORM walle.take_locks(walle.one_lock(policy.parent, 'ACCESS EXCLUSIVE'), walle.patience_of(policy));
  EXECUTE format('ALTER TABLE %s ADD COLUMN %s', policy.parent, column_sql);
EXCEPTION WHEN syntax_error_or_access_rule_violation OR data_exception OR not_null_violation THEN
  RAISE EXCEPTION 'extraColumns: % cannot be added: %', column_sql, SQLERRM USING ERRCODE = 'WA001';
END $$;

-- Replaces the templates that came from a config. Those that a DBA set in SQL stay, unless it names them.
CREATE OR REPLACE FUNCTION walle.install_templates(parent regclass, indexes jsonb) RETURNS void
LANGUAGE sql AS $$
  DELETE FROM walle.index_template t WHERE t.parent = install_templates.parent AND t.from_config;
  SELECT walle.save_template(parent, i.suffix, i.definition, i."unique", i.profiles, true)
  FROM jsonb_to_recordset(indexes) AS i (suffix text, definition text, "unique" boolean, profiles text[]);
$$;

-- Returns whether the table is new to walle.
CREATE OR REPLACE FUNCTION walle.install_table(definition jsonb) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  target regclass := walle.create_parent(definition);
  is_new boolean := walle.register(target);
  policy walle.policy := walle.claim(target);
BEGIN
  UPDATE walle.policy p SET is_installed = true WHERE p.parent = target AND NOT p.is_installed;
  -- A table whose days are named as the application names them, and that never had walle's catch-alls, is the application's.
  IF is_new AND (SELECT bool_or(walle.style_of_name(target, p.relation) IS NOT NULL) AND bool_and(p.kind NOT IN ('past', 'future'))
                 FROM walle.partitions(policy) AS p) THEN
    UPDATE walle.policy p SET shared_with_application = true WHERE p.parent = target RETURNING * INTO policy;
  END IF;
  PERFORM walle.add_extra_column(policy, c.sql) FROM jsonb_to_recordset(definition -> 'extra_columns') AS c (name name, sql text)
  WHERE walle.column_type(target, c.name) IS NULL;
  IF is_new OR definition @> '{"states_indexes": true}' THEN
    PERFORM walle.install_templates(target, definition -> 'indexes');
  END IF;
  policy := walle.change_settings(policy,
    CASE WHEN is_new THEN definition -> 'initial_settings' ELSE '{}' END || (definition -> 'settings'));
  PERFORM walle.link_unique_indexes(policy) WHERE NOT EXISTS (SELECT FROM pg_inherits i WHERE i.inhparent = target);
  UPDATE walle.job j SET schedule = coalesce(definition -> 'schedules' ->> j.work, j.schedule),
                         scheduled_at = coalesce(j.scheduled_at, walle.now());
  RETURN is_new;
END $$;

-- Creating days comes last, because its locks are held until the install commits.
CREATE OR REPLACE FUNCTION walle.install(definition jsonb) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  is_new boolean;
BEGIN
  PERFORM walle.propagate_ddl(true);
  is_new := walle.install_table(definition);
  PERFORM walle.share_conversions(walle.installed_table());
  PERFORM walle.propagate_ddl(false), walle.install_query_helpers(walle.installed_table()), walle.propagate_ddl(true);
  RETURN QUERY SELECT * FROM walle.start_managing(walle.policy_of(walle.installed_table()), is_new);
END $$;
