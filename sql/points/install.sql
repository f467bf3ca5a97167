-- pg_dump stops at a schema that it may not read. Default privileges do not tell a backup role from an application's,
-- so the install lets neither in, and says how.
CREATE OR REPLACE FUNCTION walle.access_notes() RETURNS walle.outcome[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT walle.outcome_of(
                 NULL, NULL, 'kept', NULL,
                 format('schema walle stays closed to %s, whatever its default privileges. If that role runs pg_dump: '
                        'GRANT USAGE ON SCHEMA walle TO %1$s; GRANT SELECT ON ALL TABLES IN SCHEMA walle TO %1$s; '
                        'GRANT SELECT ON ALL SEQUENCES IN SCHEMA walle TO %1$s;',
                        reader.role::regrole))
               FROM (SELECT DISTINCT a.grantee FROM pg_default_acl d, aclexplode(d.defaclacl) AS a
                     WHERE d.defaclobjtype = 'r' AND a.privilege_type = 'SELECT'
                       AND a.grantee NOT IN (0, d.defaclrole)) AS reader (role)
               WHERE NOT has_schema_privilege(reader.role, 'walle', 'USAGE')
                 OR EXISTS (SELECT FROM pg_class c
                            WHERE c.relnamespace = 'walle'::regnamespace AND c.relkind IN ('r', 'S')
                              AND NOT has_table_privilege(reader.role, c.oid, 'SELECT'))
               ORDER BY reader.role)
$$;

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
  PERFORM walle.execute(format('CREATE EXTENSION IF NOT EXISTS %I SCHEMA public', extension));
  RETURN (SELECT e.extnamespace FROM pg_extension e WHERE e.extname = extension);
EXCEPTION WHEN insufficient_privilege THEN
  RAISE EXCEPTION 'role % may not create the extension %', current_user, extension
    USING ERRCODE = 'insufficient_privilege',
      HINT = format('As an administrator, in database %I: CREATE EXTENSION %I;', current_database(), extension);
END $$;

-- A name that the config leaves out is that of the installed table, so that no install makes a second one. If another
-- table has taken the name that it was installed under, the application now writes to that one.
CREATE OR REPLACE FUNCTION walle.table_to_install(definition jsonb, OUT schema_name text, OUT table_name text)
LANGUAGE plpgsql AS $$
DECLARE
  installed walle.policy := (SELECT p FROM walle.policy p WHERE p.is_installed);
  current_name text[] := parse_ident(
    coalesce(walle.table_named(installed.configured_name)::text, installed.parent::text, installed.last_name));
  wanted text;
BEGIN
  schema_name := coalesce(definition ->> 'schema', current_name[1], 'public');
  table_name := coalesce(definition ->> 'table', current_name[2], definition ->> 'default_table');
  wanted := format('%I.%I', schema_name, table_name);
  IF wanted <> installed.parent::text
     AND (wanted = installed.configured_name AND walle.table_named(wanted) IS NOT NULL) IS NOT TRUE THEN
    RAISE EXCEPTION 'the config names %, but the installed table is %', wanted, installed.parent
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
    PERFORM walle.execute(format('CREATE SCHEMA %I', target.schema_name));
  END IF;
  IF to_regclass(qualified) IS NULL THEN
    PERFORM walle.look_in(concat_ws(', ', type_schemas, quote_ident(target.schema_name)));
    PERFORM walle.execute(
      format('CREATE TABLE %s (%s, PRIMARY KEY (%s)) PARTITION BY RANGE (%I)', qualified,
             (SELECT string_agg(line, ', ') FROM jsonb_array_elements_text(definition -> 'columns') AS line),
             walle.column_list(ARRAY(SELECT jsonb_array_elements_text(definition -> 'primary_key')::name)),
             definition ->> 'key'));
  END IF;
  RETURN qualified::regclass;
END $$;

-- A volatile default, for one, makes PostgreSQL rewrite every row under an exclusive lock. An empty copy shows it.
CREATE OR REPLACE FUNCTION walle.add_extra_column(policy walle.policy, column_sql text) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  probe regclass := walle.create_work_table_like(policy.parent);
  file oid := pg_relation_filenode(probe);
BEGIN
  PERFORM walle.execute(format('ALTER TABLE %s ADD COLUMN %s', probe, column_sql));
  IF pg_relation_filenode(probe) <> file AND walle.has_rows(policy.parent) THEN
    RAISE EXCEPTION 'extraColumns: adding % would rewrite every row of % while writers wait', column_sql, policy.parent
      USING ERRCODE = 'WA003', HINT = 'Add it without the default, then set that with ALTER TABLE ... SET DEFAULT.';
  END IF;
  PERFORM walle.execute(format('DROP TABLE %s', probe));
  PERFORM walle.take_locks(walle.one_lock(policy.parent, 'ACCESS EXCLUSIVE'), walle.patience_of(policy));
  PERFORM walle.execute(format('ALTER TABLE %s ADD COLUMN %s', policy.parent, column_sql));
EXCEPTION WHEN syntax_error_or_access_rule_violation OR data_exception OR not_null_violation THEN
  RAISE EXCEPTION 'extraColumns: % cannot be added: %', column_sql, SQLERRM USING ERRCODE = 'WA001';
END $$;

-- The installed table's place goes to `target`. One that it replaces passes on its settings, templates and history, and
-- stays managed. Neither has retention afterwards: the old one may be someone's backup, and nobody has set any for the
-- new.
CREATE OR REPLACE FUNCTION walle.take_over(target regclass, is_new boolean) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  old walle.policy := (SELECT p FROM walle.policy p WHERE p.is_installed AND p.parent IS DISTINCT FROM target);
  new_id uuid := (walle.policy_of(target)).id;
BEGIN
  UPDATE walle.managed m SET is_installed = false, configured_name = NULL, keep_days = NULL, packed_keep_days = NULL
  WHERE m.id = old.id;
  UPDATE walle.managed m SET is_installed = true, configured_name = target::text WHERE m.id = new_id;
  IF old.id IS NOT NULL AND walle.history_tables(walle.policy_of(target)) = '{}' THEN
    PERFORM walle.follow_columns(old, walle.patience_of(old)), walle.close_reader(old) WHERE old.parent IS NOT NULL;
    PERFORM walle.take_history(walle.policy_of(target), old.id, walle.store_of(old));
  END IF;
  IF old.parent IS NULL THEN
    DELETE FROM walle.managed m WHERE m.id = old.id;
    RETURN ARRAY[]::walle.outcome[];
  END IF;
  PERFORM walle.remember_table(old);
  IF is_new THEN
    UPDATE walle.managed m
    SET (days_ahead, time_zone, retention_mode, lock_timeout_ms, is_lock_timeout_stated, max_lock_wait_ms,
         index_profile, catch_all, name_style, shared_with_application, storage_parameters, is_retention_set_in_sql,
         width, is_width_stated)
      = (old.days_ahead, old.time_zone, old.retention_mode, old.lock_timeout_ms, old.is_lock_timeout_stated,
         old.max_lock_wait_ms, old.index_profile, old.catch_all, old.name_style, old.shared_with_application,
         old.storage_parameters, old.is_retention_set_in_sql, old.width, old.is_width_stated)
    WHERE m.id = new_id;
    INSERT INTO walle.index_template (table_id, profile, suffix, definition, is_unique, from_config, mark)
    SELECT new_id, t.profile, t.suffix, t.definition, t.is_unique, t.from_config, t.mark
    FROM walle.index_template t WHERE t.table_id = old.id;
  END IF;
  RETURN ARRAY[
    walle.outcome_of(
      NULL, walle.name_of(target), 'took over', NULL,
      format('from %s, which stays managed until walle_unmanage lets it go; neither keeps the retention that it had',
             old.parent))];
END $$;

-- The config's settings, and a word if its retention is not among them: that never makes more rows leave than a
-- retention set in SQL does. `note` is what an uninstall left of that.
CREATE OR REPLACE FUNCTION walle.settings_to_install(
  policy walle.policy, INOUT settings jsonb, note jsonb, OUT conflicts walle.outcome[]
)
LANGUAGE plpgsql AS $$
DECLARE
  stated walle.policy;
BEGIN
  IF NOT settings ? 'keep_days' THEN
    RETURN;
  ELSIF note ? 'keep' THEN
    policy.keep_days := nullif(note ->> 'keep', 'all')::integer;
    policy.is_retention_set_in_sql := true;
  END IF;
  stated := jsonb_populate_record(policy, settings);
  IF policy.is_packed_retention_set_in_sql AND stated.packed_keep_days < coalesce(policy.packed_keep_days, 1e9) THEN
    settings := settings - 'packed_keep_days';
    conflicts := ARRAY[
      walle.outcome_of(NULL, walle.name_of(policy.parent), 'kept', NULL,
                       format('packed days stay %s, as set in SQL, although the config says %s days. '
                              'Change the config, or confirm it with: SELECT * FROM walle_set_packed_retention(%2$s);',
                              coalesce(policy.packed_keep_days || ' days', 'for good'), stated.packed_keep_days))];
  ELSIF settings ? 'packed_keep_days' THEN
    settings := settings || '{"is_packed_retention_set_in_sql": false}';
  END IF;
  IF NOT policy.is_retention_set_in_sql OR stated.keep_days IS NULL
     OR stated.keep_days >= policy.keep_days
       AND (policy.retention_mode IN ('drop', stated.retention_mode) OR stated.retention_mode = 'detach'
            OR stated.retention_mode = 'pack'
              AND coalesce(policy.packed_keep_days, stated.packed_keep_days) IS NULL) THEN
    settings := settings || '{"is_retention_set_in_sql": false}';
    RETURN;
  END IF;
  settings := (settings - 'packed_keep_days') || jsonb_build_object(
    'keep_days', policy.keep_days, 'retention_mode', policy.retention_mode, 'is_retention_set_in_sql', true);
  conflicts := conflicts || ARRAY[
    walle.outcome_of(NULL, walle.name_of(policy.parent), 'kept', NULL,
                     format('retention stays %s, as set in SQL, although the config says %s days in mode %s. ',
                            coalesce(policy.keep_days || ' days in mode ' || policy.retention_mode, 'off'),
                            stated.keep_days, stated.retention_mode)
                     || format('Change the config, or confirm it with: SELECT * FROM walle_set_retention(%s, %L);',
                               stated.keep_days, stated.retention_mode))];
END $$;

-- What the retention will remove, and when: said if anything is due, or if the install has changed it.
CREATE OR REPLACE FUNCTION walle.announce_retention(previous walle.policy, policy walle.policy) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT ARRAY(
    SELECT walle.outcome_of(
      NULL, walle.name_of(policy.parent), 'note', NULL,
      concat(format('retention keeps today and the %s days before it, and will %s older days', policy.keep_days,
                    policy.retention_mode),
             '; packed days are dropped after ' || policy.packed_keep_days || ' days', '. ',
             coalesce('The next upkeep run (' || (SELECT j.schedule FROM walle.job j WHERE j.work = 'upkeep')
                      || ') will ' || string_agg(work, ', and ')
                      || '. To keep them, before then: SELECT * FROM walle_disable_retention();',
                      'Nothing is old enough yet.')))
    FROM (SELECT concat(
            substr(o.outcome, 7), ' ',
            CASE WHEN count(o.day) = 0 THEN 'strays'
                 ELSE format(CASE WHEN policy.width > '1 day' THEN 'the days up to %3$s' ELSE '%s days (%s..%s)' END,
                             count(DISTINCT o.day), walle.iso(min(o.day)), walle.iso(max(o.day))) END,
            ', about ' || sum(o.row_count) || ' rows')
          FROM unnest(walle.preview_expiry(policy)) AS o WHERE o.outcome ^@ 'would ' GROUP BY o.outcome) AS due (work)
    HAVING count(*) > 0
      OR (previous.keep_days, previous.retention_mode, previous.packed_keep_days) IS DISTINCT FROM (
        policy.keep_days, policy.retention_mode, policy.packed_keep_days))
  WHERE policy.keep_days IS NOT NULL
$$;

-- Creating days comes last, because its locks are held until the install commits.
-- Called by src/generate, src/install.
CREATE OR REPLACE FUNCTION walle.install(definition jsonb) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  target regclass;
  is_new boolean;
  remarks walle.outcome[];
  policy walle.policy;
  previous walle.policy;
  note jsonb;
  stated record;
  extra record;
BEGIN
  PERFORM walle.propagate_ddl(true);
  target := walle.create_parent(definition);
  is_new := walle.register(target);
  remarks := walle.take_over(target, is_new);
  note := walle.read_note(walle.claim(target));
  policy := walle.policy_of(target);
  -- A table whose days are named as the application names them, and that has no edges of ours, is the application's.
  IF is_new
     AND (SELECT bool_or(walle.style_of_name(target, p.relation) IS NOT NULL)
            AND bool_and(p.kind NOT IN ('past', 'future'))
          FROM walle.partitions(policy) AS p) THEN
    UPDATE walle.managed m SET shared_with_application = true WHERE m.id = policy.id;
    policy.shared_with_application := true;
  END IF;
  FOR extra IN SELECT * FROM jsonb_to_recordset(definition -> 'extra_columns') AS c (name name, sql text) LOOP
    IF walle.column_type(target, extra.name) IS NULL THEN
      PERFORM walle.add_extra_column(policy, extra.sql);
    END IF;
  END LOOP;
  IF is_new AND remarks = '{}' OR definition @> '{"states_indexes": true}' THEN
    -- The config's templates replace those of an earlier config. Those that a DBA set in SQL stay, unless it names
    -- them.
    DELETE FROM walle.index_template t
    WHERE t.table_id = policy.id AND t.from_config
      AND NOT install.definition -> 'indexes' @> jsonb_build_array(
        jsonb_build_object('suffix', t.suffix, 'profiles', ARRAY[t.profile]));
    PERFORM walle.save_template(policy, i.suffix, i.definition, i."unique", i.profiles, true)
    FROM jsonb_to_recordset(install.definition -> 'indexes') AS i (
      suffix text, definition text, "unique" boolean, profiles text[]);
  END IF;
  UPDATE walle.managed m
  SET point_columns = nullif(ARRAY(SELECT jsonb_array_elements_text(definition -> 'point_columns')::name), '{}')
  WHERE m.id = policy.id AND m.point_columns IS NULL;
  previous := policy;
  stated := walle.settings_to_install(policy, definition -> 'settings', note);
  policy := walle.change_settings(
    policy, stated.settings || CASE WHEN is_new THEN definition -> 'initial_settings' ELSE '{}' END);
  IF NOT EXISTS (SELECT FROM pg_inherits i WHERE i.inhparent = target) THEN
    PERFORM walle.link_unique_indexes(policy);
  END IF;
  INSERT INTO walle.job (work, schedule)
  VALUES ('create', '50 * * * *'), ('upkeep', '5 * * * *') ON CONFLICT DO NOTHING;
  UPDATE walle.job j SET schedule = coalesce(definition -> 'schedules' ->> j.work, j.schedule),
                         scheduled_at = coalesce(j.scheduled_at, walle.now());
  PERFORM walle.share_conversions(target);
  PERFORM walle.propagate_ddl(false), walle.install_query_helpers(target), walle.propagate_ddl(true);
  PERFORM walle.find_further_history(), walle.begin_work(target);
  PERFORM walle.when_table_is(policy, 'managed');
  remarks := remarks || walle.announce_retention(previous, policy);
  remarks := remarks
    || ARRAY(SELECT walle.outcome_of(NULL, walle.name_of(target), 'note', NULL, remark)
             FROM unnest(ARRAY[CASE WHEN policy.width <> previous.width THEN walle.describe_width_change(policy) END,
                               walle.lock_table_warning(previous, policy)]) AS remark
             WHERE remark IS NOT NULL);
  RETURN QUERY SELECT * FROM walle.start_managing(policy, is_new);
  RETURN QUERY SELECT * FROM walle.report(target, 'install', remarks || stated.conflicts || walle.access_notes());
END $$;
