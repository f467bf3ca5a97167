CREATE OR REPLACE FUNCTION walle.configure(
  days_ahead integer, time_zone text, lock_timeout interval,
  index_profile text, catch_all boolean, name_style text,
  plausible_from date, plausible_until date,
  device_column name, arrival_column name, parent regclass,
  max_lock_wait interval, shared_with_application boolean, storage_parameters text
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
    'storage_parameters', storage_parameters)));
BEGIN
  IF catch_all OR shared_with_application IS NOT NULL THEN
    PERFORM walle.report(parent, 'catch-all', walle.unless_failed(walle.complete_catch_alls(after)));
  END IF;
  RETURN QUERY SELECT * FROM walle.compare_settings(before, after);
END $$;

CREATE OR REPLACE FUNCTION walle.manage(
  parent regclass, days_ahead integer, time_zone text, catch_all boolean,
  name_style text, device_column name, arrival_column name
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  is_new boolean := walle.register(parent);
  policy walle.policy := walle.change_settings(walle.claim(parent), jsonb_strip_nulls(jsonb_build_object(
    'days_ahead', days_ahead, 'time_zone', time_zone, 'catch_all', catch_all, 'name_style', name_style,
    'device_column', device_column, 'arrival_column', arrival_column)));
BEGIN
  PERFORM walle.read_note(policy);
  RETURN QUERY SELECT * FROM walle.start_managing(policy, is_new);
END $$;

CREATE OR REPLACE FUNCTION walle.unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
BEGIN
  PERFORM walle.require(NOT policy.is_installed, 'parent', parent::text,
                        'a table other than the installed one, which walle uninstall lets go of');
  PERFORM walle.leave_note(policy);
  DELETE FROM walle.managed m WHERE m.id = policy.id;
  RETURN QUERY SELECT * FROM walle.report(parent, 'configure',
    ARRAY[walle.outcome_of(NULL, walle.name_of(parent), 'unmanaged', NULL, 'its partitions and rows stay')]);
END $$;

CREATE OR REPLACE FUNCTION walle.set_index(
  suffix text, definition text, is_unique boolean, parent regclass
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
BEGIN
  definition := walle.save_template(policy, suffix, definition, is_unique, walle.index_profiles(), false);
  PERFORM walle.find_witnesses(policy);
  RETURN QUERY SELECT * FROM walle.report(parent, 'configure', ARRAY[walle.outcome_of(NULL, NULL, 'changed', NULL,
    format('new days get index %s as %s; walle reindex adds it to existing ones', suffix, definition))]);
END $$;

CREATE OR REPLACE FUNCTION walle.remove_index(suffix text, parent regclass)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
BEGIN
  DELETE FROM walle.index_template t WHERE t.table_id = policy.id AND t.suffix = remove_index.suffix;
  PERFORM walle.require(FOUND, 'suffix', quote_literal(suffix), 'one of those in the view walle_index_templates');
  RETURN QUERY SELECT * FROM walle.report(parent, 'configure', ARRAY[walle.outcome_of(NULL, NULL, 'changed', NULL,
    format('new days no longer get index %s; walle reindex drops it from existing ones', suffix))]);
END $$;

