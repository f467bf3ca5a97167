-- The functions behind the views run as their owner, so SELECT on a view is all that a reader needs,
-- except for walle_strays.

CREATE OR REPLACE VIEW public.walle_partitions AS
SELECT parent, partition_name, kind, day,
       public.walle_time(lower(bounds)) AS starts_at, public.walle_time(upper(bounds)) AS ends_at,
       row_estimate, table_bytes, index_bytes, pg_size_pretty(table_bytes + index_bytes) AS total_size, is_held,
       lower(bounds) AS from_ms, upper(bounds) AS to_ms, relation
FROM walle.partition_rows();
COMMENT ON VIEW public.walle_partitions IS 'Every partition of every managed table, with its bounds, rows and sizes.';

CREATE OR REPLACE VIEW public.walle_events AS
SELECT id, at, table_name, step, outcome, day, partition_name, row_count, detail, sqlstate, role_name
FROM walle.event ORDER BY id DESC;
COMMENT ON VIEW public.walle_events IS 'What was changed, blocked or failed, newest first; kept for 90 days.';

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
COMMENT ON VIEW public.walle_strays IS 'Rows outside any day, by device and likely cause.';

CREATE OR REPLACE VIEW public.walle_policies AS
SELECT parent, is_installed, days_ahead, time_zone, keep_days, retention_mode, lock_timeout_ms, index_profile,
       catch_all, name_style, plausible_from, plausible_until, device_column, arrival_column,
       coalesce(max_lock_wait_ms, CASE WHEN is_lock_timeout_stated THEN lock_timeout_ms END, 3000) AS max_lock_wait_ms,
       shared_with_application, storage_parameters, paused_until, packed_keep_days, packed_tablespace, width
FROM walle.policy WHERE parent IS NOT NULL;
COMMENT ON VIEW public.walle_policies IS 'The settings of each managed table.';

CREATE OR REPLACE VIEW public.walle_index_templates AS
SELECT p.parent, t.suffix, t.definition, t.is_unique
FROM walle.index_template t JOIN walle.policy p ON p.id = t.table_id AND p.index_profile = t.profile
WHERE p.parent IS NOT NULL;
COMMENT ON VIEW public.walle_index_templates IS 'The indexes that each new partition gets.';

CREATE OR REPLACE VIEW public.walle_detached AS
SELECT d.parent, c.relname::text AS table_name, d.day, lower(d.bounds) AS from_ms, upper(d.bounds) AS to_ms, d.relation
FROM walle.detached_rows() AS d JOIN pg_class c ON c.oid = d.relation;
COMMENT ON VIEW public.walle_detached IS 'The tables that retention has detached, until they are archived or dropped.';

CREATE OR REPLACE VIEW public.walle_jobs AS
SELECT work, schedule, scheduler, scheduled_by, last_run_at, last_error FROM walle.job;
COMMENT ON VIEW public.walle_jobs IS 'The two maintenance jobs as last scheduled, and their last runs.';

CREATE OR REPLACE VIEW public.walle_growth AS SELECT * FROM walle.growth_rows();
COMMENT ON VIEW public.walle_growth IS
  'Bytes a day over the last week, the size now, and the size at which retention levels off; NULL if it never does.';
