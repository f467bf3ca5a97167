-- An operation that nobody drives keeps its copies and triggers on the table, so it is worth a warning. A standby
-- cannot see the driver's lock, and goes by the last step.
CREATE OR REPLACE FUNCTION walle.check_operations() RETURNS TABLE (parent regclass, finding walle.finding)
LANGUAGE sql SET timezone = 'UTC' AS $$
  SELECT o.parent,
         CASE WHEN is_moving THEN walle.finding_of('ok', format('walle %s is under way: %s', o.operation, o.phase))
              ELSE walle.finding_of(
                'warn',
                format('walle %s was interrupted, and has stood still since %s UTC: %s', o.operation,
                       to_char(o.moved_at, 'YYYY-MM-DD HH24:MI'), o.phase),
                concat(o.resume_command, '  # goes on', '; or undo it with: ' || o.abort_command)) END
  FROM walle.operation_rows() AS o,
       CAST(o.is_running OR pg_is_in_recovery() AND o.moved_at > now() - interval '1 hour' AS boolean) AS is_moving
  ORDER BY is_moving DESC, o.began_at
$$;
