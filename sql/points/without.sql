-- A database that does without points.

-- What the config says, or else the session, or else what the database remembers.
CREATE OR REPLACE FUNCTION walle.wants_points(definition jsonb) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  stated text := coalesce(definition ->> 'points', nullif(current_setting('walle.points', true), ''));
BEGIN
  RETURN coalesce(stated::boolean, NOT walle.is_without_points());
EXCEPTION WHEN invalid_text_representation THEN
  RAISE EXCEPTION 'points is %, but must be on or off', quote_literal(stated) USING ERRCODE = 'WA001';
END $$;

-- A view and not a row, so that a dump without data remembers too.
CREATE OR REPLACE FUNCTION walle.remember_points(wanted boolean) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF wanted AND walle.is_without_points() THEN
    PERFORM walle.execute('DROP VIEW walle.without_points');
  ELSIF NOT wanted AND NOT walle.is_without_points() THEN
    PERFORM walle.as_local(format(
      'CREATE OR REPLACE VIEW walle.without_points AS SELECT; ALTER VIEW walle.without_points OWNER TO %s',
      (SELECT n.nspowner::regrole FROM pg_namespace n WHERE n.nspname = 'walle')));
  END IF;
END $$;

-- Leaves nothing of walle's that depends on points or expects it, also if the table itself is already gone.
CREATE OR REPLACE FUNCTION walle.shed_points() RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  dependents text;
BEGIN
  PERFORM walle.as_local('DROP FUNCTION ' || string_agg(f.oid::regprocedure::text, ', '))
  FROM pg_proc f WHERE f.pronamespace = 'public'::regnamespace AND f.proname IN ({{helper_routines}})
  HAVING count(*) > 0;
  DELETE FROM walle.managed m WHERE m.is_installed;
  PERFORM walle.remember_points(false);
EXCEPTION WHEN dependent_objects_still_exist THEN
  GET STACKED DIAGNOSTICS dependents = PG_EXCEPTION_DETAIL;
  RAISE EXCEPTION 'the query helpers go with the installed table, but %', replace(dependents, E'\n', '; ')
    USING ERRCODE = 'dependent_objects_still_exist', HINT = 'Drop those, or write them with walle_history_of.';
END $$;

-- No install stops the care of a table, and none passes over a setting in silence.
CREATE OR REPLACE FUNCTION walle.notes_without_points(definition jsonb, has_points boolean) RETURNS walle.outcome[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT walle.outcome_of(
      NULL, NULL, 'kept', NULL,
      format('%s is installed already, and stays managed. To let it go: SELECT * FROM walle_unmanage(%1$L);',
             walle.installed_table()))
    WHERE has_points
    UNION ALL
    SELECT walle.outcome_of(
      NULL, NULL, 'note', NULL,
      format('not applied from the config: %s. Such keys are for points, which this database does without. '
             'List a table of your own under tables, with its settings.', string_agg(key, ', ')))
    FROM jsonb_array_elements_text(definition -> 'keys_of_points') AS key WHERE NOT has_points HAVING count(*) > 0)
$$;

CREATE OR REPLACE FUNCTION walle.require_not_listed(target regclass, tables jsonb) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require(walle.listed_table(entry ->> 'name') <> target, 'a name in tables',
                       quote_literal(entry ->> 'name'),
                       'another than the installed table, whose settings are at the top of the config; '
                       'if it is a table of your own, set "points": false')
  FROM jsonb_array_elements(tables) AS entry
$$;
