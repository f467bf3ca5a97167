CREATE OR REPLACE FUNCTION public.walle_configure(
  days_ahead integer DEFAULT NULL, time_zone text DEFAULT NULL, lock_timeout interval DEFAULT NULL,
  index_profile text DEFAULT NULL, catch_all boolean DEFAULT NULL, name_style text DEFAULT NULL,
  plausible_from date DEFAULT NULL, plausible_until date DEFAULT NULL,
  device_column name DEFAULT NULL, arrival_column name DEFAULT NULL, parent regclass DEFAULT walle.installed_table(),
  max_lock_wait interval DEFAULT NULL, shared_with_application boolean DEFAULT NULL
) RETURNS TABLE (setting text, value text, previous text)
LANGUAGE plpgsql AS $$
DECLARE
  before walle.policy := walle.claim(parent);
  after walle.policy := walle.change_settings(before, jsonb_strip_nulls(jsonb_build_object(
    'days_ahead', days_ahead, 'time_zone', time_zone, 'lock_timeout_ms', walle.interval_ms(lock_timeout),
    'index_profile', index_profile, 'catch_all', catch_all, 'name_style', name_style,
    'plausible_from', plausible_from, 'plausible_until', plausible_until,
    'device_column', device_column, 'arrival_column', arrival_column,
    'max_lock_wait_ms', walle.interval_ms(max_lock_wait), 'shared_with_application', shared_with_application)));
BEGIN
  IF catch_all OR shared_with_application IS NOT NULL THEN
    PERFORM walle.report(parent, 'catch-all', walle.unless_failed(walle.complete_catch_alls(after)));
  END IF;
  RETURN QUERY SELECT * FROM walle.compare_settings(before, after);
END $$;
COMMENT ON FUNCTION public.walle_configure IS
  'Changes the settings that are named, and returns every setting with its previous value.';

CREATE OR REPLACE FUNCTION public.walle_manage(
  parent regclass, days_ahead integer DEFAULT NULL, time_zone text DEFAULT NULL, catch_all boolean DEFAULT NULL,
  name_style text DEFAULT NULL, device_column name DEFAULT NULL, arrival_column name DEFAULT NULL
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  is_new boolean := walle.register(parent);
  policy walle.policy := walle.change_settings(walle.claim(parent), jsonb_strip_nulls(jsonb_build_object(
    'days_ahead', days_ahead, 'time_zone', time_zone, 'catch_all', catch_all, 'name_style', name_style,
    'device_column', device_column, 'arrival_column', arrival_column)));
BEGIN
  RETURN QUERY SELECT * FROM walle.start_managing(policy, is_new);
END $$;
COMMENT ON FUNCTION public.walle_manage IS
  'Puts a table that is range-partitioned on bigint milliseconds or timestamptz under the same care, with its own policy.';

CREATE OR REPLACE FUNCTION public.walle_unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require(NOT (walle.claim(parent)).is_installed, 'parent', parent::text,
                        'a table other than the installed one, which walle uninstall lets go of');
  DELETE FROM walle.policy p WHERE p.parent = walle_unmanage.parent;
  RETURN QUERY SELECT * FROM walle.report(parent, 'configure',
    ARRAY[walle.outcome_of(NULL, walle.name_of(parent), 'unmanaged', NULL, 'its partitions and rows stay')]);
END $$;
COMMENT ON FUNCTION public.walle_unmanage IS 'Stops maintaining a table. Its partitions and rows stay.';

CREATE OR REPLACE FUNCTION public.walle_set_index(
  suffix text, definition text, is_unique boolean DEFAULT false, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql AS $$
  SELECT walle.claim(parent);
  SELECT * FROM walle.report(parent, 'configure', ARRAY[walle.outcome_of(NULL, NULL, 'changed', NULL,
    format('new days get index %s as %s; walle reindex adds it to existing ones', suffix,
           walle.save_template(parent, suffix, definition, is_unique, walle.index_profiles(), false)))]);
$$;
COMMENT ON FUNCTION public.walle_set_index IS
  'Adds or replaces an index template. definition is what follows USING, such as: btree (a, b) WHERE c.';

CREATE OR REPLACE FUNCTION public.walle_remove_index(suffix text, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.claim(parent);
  DELETE FROM walle.index_template t WHERE t.parent = walle_remove_index.parent AND t.suffix = walle_remove_index.suffix;
  PERFORM walle.require(FOUND, 'suffix', quote_literal(suffix), 'one of those in the view walle_index_templates');
  RETURN QUERY SELECT * FROM walle.report(parent, 'configure', ARRAY[walle.outcome_of(NULL, NULL, 'changed', NULL,
    format('new days no longer get index %s; walle reindex drops it from existing ones', suffix))]);
END $$;
COMMENT ON FUNCTION public.walle_remove_index IS 'Removes an index template.';
