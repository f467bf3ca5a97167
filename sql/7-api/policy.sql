CREATE OR REPLACE FUNCTION public.walle_configure(
  days_ahead integer DEFAULT NULL, time_zone text DEFAULT NULL, lock_timeout interval DEFAULT NULL,
  index_profile text DEFAULT NULL, catch_all boolean DEFAULT NULL, name_style text DEFAULT NULL,
  plausible_from date DEFAULT NULL, plausible_until date DEFAULT NULL,
  device_column name DEFAULT NULL, arrival_column name DEFAULT NULL, parent regclass DEFAULT walle.installed_table(),
  max_lock_wait interval DEFAULT NULL, shared_with_application boolean DEFAULT NULL,
  storage_parameters text DEFAULT NULL, packed_tablespace name DEFAULT NULL, width interval DEFAULT NULL
) RETURNS TABLE (setting text, value text, previous text)
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.configure(
    days_ahead, time_zone, lock_timeout, index_profile, catch_all, name_style, plausible_from, plausible_until,
    device_column, arrival_column, walle.from_caller(parent), max_lock_wait, shared_with_application,
    storage_parameters, packed_tablespace, width);
END;
COMMENT ON FUNCTION public.walle_configure IS
  'Changes the settings that are named, and returns every setting with its previous value.';

CREATE OR REPLACE FUNCTION public.walle_manage(
  parent regclass, days_ahead integer DEFAULT NULL, time_zone text DEFAULT NULL, catch_all boolean DEFAULT NULL,
  name_style text DEFAULT NULL, device_column name DEFAULT NULL, arrival_column name DEFAULT NULL,
  width interval DEFAULT NULL
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.manage(walle.from_caller(parent), days_ahead, time_zone,
    catch_all, name_style, device_column, arrival_column, width);
END;
COMMENT ON FUNCTION public.walle_manage
  IS 'Puts a table that is range-partitioned on bigint milliseconds or timestamptz under the same care, '
     'with its own policy.';

CREATE OR REPLACE FUNCTION public.walle_unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.unmanage(walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_unmanage IS 'Stops maintaining a table. Its partitions and rows stay.';

CREATE OR REPLACE FUNCTION public.walle_set_index(
  suffix text, definition text, is_unique boolean DEFAULT false, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.set_index(suffix, definition, is_unique, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_set_index IS
  'Adds or replaces an index template. definition is what follows USING, such as: btree (a, b) WHERE c.';

CREATE OR REPLACE FUNCTION public.walle_remove_index(suffix text, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.remove_index(suffix, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_remove_index IS 'Removes an index template.';

CREATE OR REPLACE FUNCTION public.walle_pause(duration interval DEFAULT '4 hours', parent regclass DEFAULT NULL)
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.pause(duration, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_pause
  IS 'Maintenance changes nothing for this long, at most 7 days, in every managed table or in one. '
     'Explicit calls still work.';

CREATE OR REPLACE FUNCTION public.walle_resume(parent regclass DEFAULT NULL) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.resume(walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_resume IS 'Ends a pause early, for every managed table or for one.';
