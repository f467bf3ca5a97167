CREATE OR REPLACE FUNCTION public.walle_configure(
  days_ahead integer DEFAULT NULL, time_zone text DEFAULT NULL, lock_timeout interval DEFAULT NULL,
  index_profile text DEFAULT NULL, catch_all boolean DEFAULT NULL, name_style text DEFAULT NULL,
  plausible_from date DEFAULT NULL, plausible_until date DEFAULT NULL,
  device_column name DEFAULT NULL, arrival_column name DEFAULT NULL, parent regclass DEFAULT walle.installed_table(),
  max_lock_wait interval DEFAULT NULL, shared_with_application boolean DEFAULT NULL,
  storage_parameters text DEFAULT NULL, packed_tablespace name DEFAULT NULL, width interval DEFAULT NULL,
  disk_budget text DEFAULT NULL
) RETURNS TABLE (setting text, value text, previous text)
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.configure(
    days_ahead, time_zone, lock_timeout, index_profile, catch_all, name_style, plausible_from, plausible_until,
    device_column, arrival_column, walle.from_caller(parent), max_lock_wait, shared_with_application,
    storage_parameters, packed_tablespace, width, disk_budget);
END;
COMMENT ON FUNCTION public.walle_configure IS
  'Changes the settings that are named, and returns every setting with its previous value.';

CREATE OR REPLACE FUNCTION walle.configure(
  days_ahead integer, time_zone text, lock_timeout interval,
  index_profile text, catch_all boolean, name_style text,
  plausible_from date, plausible_until date,
  device_column name, arrival_column name, parent regclass,
  max_lock_wait interval, shared_with_application boolean, storage_parameters text, packed_tablespace name,
  width interval, disk_budget text
) RETURNS TABLE (setting text, value text, previous text)
LANGUAGE plpgsql AS $$
DECLARE
  before walle.policy := walle.claim(parent);
  after walle.policy := walle.change_settings(before, jsonb_strip_nulls(jsonb_build_object(
    'days_ahead', days_ahead, 'time_zone', time_zone, 'lock_timeout_ms', walle.interval_ms(lock_timeout),
    'index_profile', index_profile, 'catch_all', catch_all, 'name_style', name_style,
    'plausible_from', plausible_from, 'plausible_until', plausible_until,
    'device_column', device_column, 'arrival_column', arrival_column,
    'max_lock_wait_ms', walle.interval_ms(max_lock_wait), 'shared_with_application', shared_with_application,
    'storage_parameters', storage_parameters, 'packed_tablespace', packed_tablespace, 'width', width,
    'disk_budget', disk_budget)));
BEGIN
  IF catch_all OR shared_with_application IS NOT NULL THEN
    PERFORM walle.report(parent, 'catch-all', walle.raise_any(walle.settle_catch_alls(after), 'failed'));
  END IF;
  PERFORM walle.log(parent, 'follow', walle.follow(after))
  WHERE walle.named_columns(after) <> walle.named_columns(before);
  RETURN QUERY SELECT * FROM walle.compare_settings(before, after);
  RETURN QUERY SELECT 'width_applies_from', walle.width_applies_from(after), NULL WHERE after.width <> before.width;
END $$;

-- The limits that depend on today are checked only where they are being moved, so that they never stand in the way of
-- another change.
CREATE OR REPLACE FUNCTION walle.require_valid_policy(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  today date := walle.today(policy);
  last_day date := coalesce(walle.key_ends_on(walle.key_of(policy.parent)), '9999-01-01');
BEGIN
  PERFORM walle.require_day_count('days_ahead', policy.days_ahead);
  PERFORM walle.require_day_count('keep_days', coalesce(policy.keep_days, 0));
  PERFORM walle.require_one_of('mode', policy.retention_mode, VARIADIC walle.retention_modes());
  PERFORM walle.require(
    coalesce(policy.packed_keep_days BETWEEN coalesce(policy.keep_days, 0) AND walle.max_packed_days(), true),
    'the packed days'' keep_days', policy.packed_keep_days::text,
    format('from the live days'' %s to %s, or NULL; walle_set_packed_retention sets it', coalesce(policy.keep_days, 0),
           walle.max_packed_days()));
  PERFORM walle.require_possible(previous, policy);
  IF policy.packed_tablespace IS DISTINCT FROM previous.packed_tablespace AND policy.packed_tablespace IS NOT NULL THEN
    PERFORM walle.require((SELECT has_tablespace_privilege(s.oid, 'CREATE')
                           FROM pg_tablespace s
                           WHERE s.spcname = policy.packed_tablespace AND s.spcname <> 'pg_global'),
                          'packed_tablespace', quote_literal(policy.packed_tablespace),
                          format('a tablespace in which %I may create tables', current_user));
  END IF;
  PERFORM walle.require_wait('lock_timeout', policy.lock_timeout_ms, walle.max_lock_timeout_ms());
  PERFORM walle.require_wait('max_lock_wait', coalesce(policy.max_lock_wait_ms, 1), walle.max_lock_wait_ms());
  PERFORM walle.require_one_of('index_profile', policy.index_profile, VARIADIC walle.index_profiles());
  PERFORM walle.require_one_of('name_style', policy.name_style, VARIADIC walle.name_styles())
  WHERE policy.name_style <> previous.name_style;
  IF policy.plausible_from <> previous.plausible_from THEN
    PERFORM walle.require(policy.plausible_from BETWEEN date '1972-01-01' AND today - 1, 'plausible_from',
                          walle.iso(policy.plausible_from), 'from 1972-01-01 to yesterday');
  END IF;
  IF policy.plausible_until <> previous.plausible_until OR policy.days_ahead > previous.days_ahead THEN
    PERFORM walle.require(policy.plausible_until BETWEEN least(today + policy.days_ahead + 30, last_day) AND last_day,
      'plausible_until', walle.iso(policy.plausible_until),
      format('from %s, which is 30 days past the horizon, to %s', walle.iso(today + policy.days_ahead + 30),
             walle.iso(last_day)));
  END IF;
  IF policy.storage_parameters IS DISTINCT FROM previous.storage_parameters
     AND policy.storage_parameters IS NOT NULL THEN
    PERFORM walle.require_storage_parameters(policy.storage_parameters);
  END IF;
END $$;

-- They are tried on a table at once, so that a mistake shows now and not at midnight.
CREATE OR REPLACE FUNCTION walle.require_storage_parameters(parameters text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  pair text := '\s*(toast\.)?[a-z_]+\s*=\s*-?\w+(\.\d+)?\s*';
BEGIN
  PERFORM walle.require(parameters ~* format('^%s(,%1$s)*$', pair), 'storage_parameters', quote_literal(parameters),
                        'a list such as ''fillfactor=90, autovacuum_enabled=off'', or empty for none');
  PERFORM walle.execute(
    format('CREATE TABLE %s (value text) WITH (%s); DROP TABLE %1$s', walle.scratch_name(), parameters));
EXCEPTION WHEN invalid_parameter_value OR syntax_error THEN
  RAISE EXCEPTION 'storage_parameters is %, but %', quote_literal(parameters), SQLERRM USING ERRCODE = 'WA001';
END $$;

-- `changes` has the policy's column names as keys. Returns the policy as saved.
CREATE OR REPLACE FUNCTION walle.save_settings(previous walle.policy, changes jsonb) RETURNS walle.policy
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := jsonb_populate_record(previous, changes);
  warning text;
BEGIN
  IF changes ? 'time_zone' THEN
    policy.time_zone := walle.checked_time_zone(policy.time_zone);
    policy.calendar_zone := CASE WHEN policy.is_wall_clock THEN 'UTC' ELSE policy.time_zone END;
  END IF;
  policy.width := walle.checked_width(previous, policy);
  policy.is_width_stated := policy.is_width_stated OR policy.width <> '1 day';
  policy.is_lock_timeout_stated := policy.is_lock_timeout_stated OR changes ? 'lock_timeout_ms';
  IF policy.name_style ~ 'YYY' THEN
    policy.name_style := CASE WHEN policy.width = previous.width THEN policy.name_style ELSE 'compact' END;
  ELSIF policy.shared_with_application AND NOT previous.shared_with_application AND NOT changes ? 'name_style' THEN
    policy.name_style := 'underscore';
  END IF;
  policy.storage_parameters := nullif(btrim(policy.storage_parameters), '');
  policy.packed_tablespace := nullif(policy.packed_tablespace, '');
  policy.disk_budget := nullif(btrim(policy.disk_budget), '');
  IF changes @> '{"keep_days": null}' THEN
    policy.packed_keep_days := NULL; -- retention off means that every day is kept
  ELSIF policy.keep_days > policy.packed_keep_days AND NOT changes ? 'packed_keep_days' THEN
    policy.packed_keep_days := policy.keep_days;
  END IF;
  PERFORM walle.require_valid_policy(previous, policy);
  PERFORM walle.require(
    NOT changes ? 'device_column' OR walle.column_type(policy.parent, policy.device_column) IS NOT NULL,
    'device_column', quote_literal(policy.device_column), format('a column of %s', policy.parent));
  PERFORM walle.require(
    NOT changes ? 'arrival_column' OR walle.arrival_sql(policy) IS NOT NULL,
    'arrival_column', quote_literal(policy.arrival_column),
    format('a timestamp or timestamp with time zone column of %s', policy.parent));
  UPDATE walle.managed m
  SET (days_ahead, time_zone, keep_days, retention_mode, lock_timeout_ms, index_profile, catch_all, name_style,
       plausible_from, plausible_until, device_column, arrival_column, max_lock_wait_ms, shared_with_application,
       is_lock_timeout_stated, is_retention_set_in_sql, storage_parameters, packed_keep_days, packed_tablespace,
       is_packed_retention_set_in_sql, width, is_width_stated, disk_budget)
    = (policy.days_ahead, policy.time_zone, policy.keep_days, policy.retention_mode, policy.lock_timeout_ms,
       policy.index_profile, policy.catch_all, policy.name_style, policy.plausible_from, policy.plausible_until,
       policy.device_column, policy.arrival_column, policy.max_lock_wait_ms, policy.shared_with_application,
       policy.is_lock_timeout_stated, policy.is_retention_set_in_sql, policy.storage_parameters,
       policy.packed_keep_days, policy.packed_tablespace, policy.is_packed_retention_set_in_sql, policy.width,
       policy.is_width_stated, policy.disk_budget)
  WHERE m.id = policy.id;
  PERFORM walle.report(
    policy.parent, 'configure',
    ARRAY(SELECT walle.outcome_of(
            NULL, NULL, 'changed', NULL,
            format('%s from %s to %s', s.setting, coalesce(s.previous, 'off'), coalesce(s.value, 'off')))
          FROM walle.compare_settings(previous, policy) AS s WHERE s.value IS DISTINCT FROM s.previous));
  IF policy.width <> previous.width THEN
    RAISE NOTICE '%', walle.describe_width_change(policy);
  END IF;
  warning := walle.lock_table_warning(previous, policy);
  IF warning IS NOT NULL THEN
    RAISE WARNING USING MESSAGE = warning, ERRCODE = 'WA007';
  END IF;
  RETURN policy;
END $$;

CREATE OR REPLACE FUNCTION walle.compare_settings(before walle.policy, after walle.policy)
RETURNS TABLE (setting text, value text, previous text)
LANGUAGE sql STABLE AS $$
  SELECT s.key, s.value, to_jsonb(before) ->> s.key
  FROM json_each_text(to_json(after)) AS s
  WHERE s.key !~ '^(is|last)_'
    AND s.key NOT IN ('parent', 'id', 'seen_in', 'configured_name', 'analyzed_at', 'press_from', 'paused_until',
                      'point_columns', 'column_changes', 'key_unit', 'calendar_zone')
$$;

-- Saves settings, and removes or resizes the catch-alls that they rule out. Adding is left to the caller.
CREATE OR REPLACE FUNCTION walle.change_settings(previous walle.policy, changes jsonb) RETURNS walle.policy
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.save_settings(previous, changes);
BEGIN
  IF changes ? 'catch_all' AND NOT policy.catch_all THEN
    PERFORM walle.report(policy.parent, 'configure', ARRAY(SELECT o FROM walle.remove_catch_alls(previous) AS o));
  ELSIF walle.plausible_bounds(policy) <> walle.plausible_bounds(previous) THEN
    PERFORM walle.report(policy.parent, 'configure', ARRAY(SELECT o FROM walle.move_edges(previous, policy) AS o));
  END IF;
  IF policy.shared_with_application
     AND (NOT previous.shared_with_application OR policy.name_style <> previous.name_style) THEN
    PERFORM walle.log(policy.parent, 'configure', walle.rename_days(policy));
  END IF;
  RETURN policy;
END $$;
