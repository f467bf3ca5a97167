-- The functions behind the views run as their owner, so SELECT on a view is all that a reader needs,
-- except for walle_strays.

CREATE OR REPLACE FUNCTION walle.partition_rows()
RETURNS TABLE (parent regclass, relation regclass, partition_name text, kind text, day date, bounds int8range,
               row_estimate bigint, table_bytes bigint, index_bytes bigint, is_held boolean)
LANGUAGE plpgsql SECURITY DEFINER SET jit = off AS $$
DECLARE
  policy walle.policy;
  existing walle.partition[];
  held int8multirange;
BEGIN
  PERFORM walle.look_in(NULL); -- whatever path the caller has noted
  FOR policy IN SELECT * FROM walle.policies() LOOP
    existing := ARRAY(SELECT p FROM walle.partitions(policy) AS p ORDER BY p.kind = 'range', p.bounds DESC);
    held := walle.held(policy.parent);
    RETURN QUERY
    SELECT policy.parent, p.relation, c.relname::text,
           CASE WHEN p.kind <> 'range' THEN p.kind ELSE walle.kind_of(policy, p.bounds) END,
           CASE WHEN p.kind = 'range' THEN walle.day_of_bounds(p.bounds, policy.calendar_zone) END,
           walle.epoch_bounds(policy, p.bounds), s.row_estimate, s.table_bytes, s.index_bytes,
           p.kind = 'range' AND p.bounds && held
    FROM unnest(existing) AS p
    JOIN pg_class c ON c.oid = p.relation
    JOIN walle.sizes(ARRAY(SELECT e.relation FROM unnest(existing) AS e)) AS s ON s.relation = p.relation
    ORDER BY p.bounds;
  END LOOP;
END $$;
GRANT EXECUTE ON FUNCTION walle.partition_rows TO PUBLIC;

CREATE OR REPLACE FUNCTION walle.stray_rows()
RETURNS TABLE (parent regclass, device text, cause text, row_count bigint, first_key text, last_key text,
               last_arrival timestamptz, partition_name text)
LANGUAGE sql SECURITY DEFINER SET lock_timeout = '5s' AS $$
  SELECT policy.parent, s.*, walle.name_of(p.relation)
  FROM walle.policies() AS policy, walle.catch_alls(policy) AS p, walle.strays_in(policy, p.relation) AS s
$$;
GRANT EXECUTE ON FUNCTION walle.stray_rows TO PUBLIC;

CREATE OR REPLACE VIEW public.walle_partitions AS
WITH policies AS MATERIALIZED (SELECT parent, time_zone, plausible_from FROM walle.policy)
SELECT parent, partition_name, kind, day,
       public.walle_time(lower(bounds)) AS starts_at, public.walle_time(upper(bounds)) AS ends_at,
       row_estimate, table_bytes, index_bytes, pg_size_pretty(table_bytes + index_bytes) AS total_size, is_held,
       lower(bounds) AS from_ms, upper(bounds) AS to_ms, relation,
       CASE WHEN kind = 'default' THEN 'rows that fit no other partition'
            ELSE (SELECT walle.describe_span(bounds, p.time_zone, p.plausible_from)
                  FROM policies p WHERE p.parent = r.parent) END AS detail
FROM walle.partition_rows() AS r;
COMMENT ON VIEW public.walle_partitions IS 'Every partition of every managed table, with its bounds, rows and sizes.';

CREATE OR REPLACE VIEW public.walle_events AS
SELECT id, at, table_name, step, outcome, day, partition_name, row_count, detail, sqlstate, role_name
FROM walle.event ORDER BY id DESC;
COMMENT ON VIEW public.walle_events
  IS 'The steps that changed something, were blocked or failed, newest first. It keeps 90 days and at most 20,000 '
     'rows.';

-- This view shows what is in rows, so SELECT on it is not enough. The reader must see all of the parent, or be walle's
-- owner or a monitor. Monitors hold a grant on one column, which neither default privileges nor ON ALL TABLES can give.
CREATE OR REPLACE VIEW public.walle_strays WITH (security_barrier = true) AS
SELECT * FROM walle.stray_rows()
WHERE has_table_privilege(parent, 'SELECT') AND NOT row_security_active(parent)
  OR EXISTS (SELECT FROM pg_class c
             JOIN pg_attribute col ON col.attrelid = c.oid AND col.attname = 'device'
             LEFT JOIN aclexplode(col.attacl) AS a ON true
             WHERE c.oid = to_regclass('public.walle_strays')
               AND (pg_has_role(c.relowner, 'USAGE') OR pg_has_role(nullif(a.grantee, 0), 'USAGE')))
ORDER BY row_count DESC, device, cause;
COMMENT ON VIEW public.walle_strays
  IS 'The rows in the catch-all partitions, counted by device and likely cause.';

CREATE OR REPLACE VIEW public.walle_policies AS
SELECT parent, is_installed, days_ahead, time_zone, keep_days, retention_mode, lock_timeout_ms, index_profile,
       catch_all, name_style, plausible_from, plausible_until, device_column, arrival_column,
       coalesce(max_lock_wait_ms, CASE WHEN is_lock_timeout_stated THEN lock_timeout_ms END, 3000) AS max_lock_wait_ms,
       shared_with_application, storage_parameters, paused_until, packed_keep_days, packed_tablespace, width,
       coalesce(key_unit, (SELECT 'milliseconds' FROM pg_partitioned_table t JOIN pg_opclass o ON o.oid = t.partclass[0]
                           WHERE t.partrelid = parent AND o.opcintype = 'bigint'::regtype)) AS key_unit,
       disk_budget, partition_schema
FROM walle.policy WHERE parent IS NOT NULL;
COMMENT ON VIEW public.walle_policies IS 'The settings of each managed table.';

CREATE OR REPLACE VIEW public.walle_index_templates AS
SELECT p.parent, t.suffix, t.definition, t.is_unique
FROM walle.index_template t JOIN walle.policy p ON p.id = t.table_id AND p.index_profile = t.profile
WHERE p.parent IS NOT NULL;
COMMENT ON VIEW public.walle_index_templates IS 'The indexes that each new partition gets.';

CREATE OR REPLACE VIEW public.walle_jobs AS
SELECT work, schedule, scheduler, scheduled_by, last_run_at, last_error FROM walle.job;
COMMENT ON VIEW public.walle_jobs IS 'The two maintenance jobs as last scheduled, and their last runs.';
