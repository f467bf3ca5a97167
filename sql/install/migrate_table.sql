-- ==== the table and the jobs ====

-- A DO block returns no rows, so what someone has to act on becomes a warning.
DECLARE
  definition jsonb := {{description}};
  schedules jsonb := {{schedules}}; -- NULL: another scheduler runs the maintenance
  outcomes jsonb;
BEGIN
  outcomes := (SELECT jsonb_agg(o) FROM walle.install(definition) AS o);
  outcomes := coalesce(outcomes, '[]') || (
    SELECT coalesce(jsonb_agg(o), '[]')
    FROM jsonb_array_elements(definition -> 'tables') AS entry, walle.install_table(entry) AS o);
  remarks := ARRAY(SELECT concat_ws(': ', o.partition_name, o.outcome, o.detail)
                   FROM jsonb_to_recordset(outcomes) AS o (partition_name text, outcome text, detail text)
                   WHERE o.outcome IN ('kept', 'note', 'blocked', 'failed', 'took over')
                     OR o.detail LIKE '%walle reindex');
  IF schedules IS NULL THEN
    PERFORM walle.record_schedule(NULL);
  ELSE
    -- The script has acted as walle's owner, who may have fewer rights in pg_cron than the caller.
    PERFORM set_config('role', callers_settings ->> 'role', true);
    remarks := remarks || ARRAY(SELECT string_agg(line, E'\n') FROM walle.schedule_from_here(schedules) AS line
                                HAVING bool_or(line LIKE '%Left to do%'));
  END IF;
END;
