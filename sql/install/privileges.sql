DO $$
DECLARE
  routine regprocedure;
BEGIN
  FOR routine IN SELECT p.oid FROM pg_proc p
                 WHERE p.pronamespace = 'public'::regnamespace AND p.proname IN ({{public_routines}}) LOOP
    EXECUTE format('REVOKE ALL ON ROUTINE %s FROM PUBLIC', routine);
  END LOOP;
END $$;

-- pg_read_all_data lets its members into every schema, so the internals need a guard of their own.
REVOKE ALL ON ALL ROUTINES IN SCHEMA walle FROM PUBLIC;

-- Those in schema walle are reached through a view, a default argument or a bound function.
GRANT EXECUTE ON FUNCTION public.walle_ms, public.walle_time, public.walle_plausible_range, public.walle_history_of,
  public.walle_history_sql, public.walle_stored_rows, public.walle_history_state, public.walle_history_route,
  public.walle_history_span, public.walle_history_batches, public.walle_history_fetch, public.walle_history_table,
  public.walle_history_is_readable, walle.history_parent, walle.require_reader, walle.unanswered, walle.open_cursor,
  walle.live_sql, walle.open_history, walle.is_open, walle.packed_rows, walle.detached_rows, walle.partition_rows,
  walle.stray_rows, walle.growth_rows, walle.installed_table, walle.locate TO PUBLIC;

-- The monitors of an earlier release get the views that are new, which show no more than walle_partitions.
DO $$
DECLARE
  monitor regrole;
BEGIN
  FOR monitor IN SELECT a.grantee FROM pg_attribute col, aclexplode(col.attacl) AS a
                 WHERE col.attrelid = 'public.walle_strays'::regclass AND col.attname = 'device' AND a.grantee <> 0 LOOP
    EXECUTE format('GRANT SELECT ON public.walle_growth, public.walle_packed TO %s', monitor);
  END LOOP;
END $$;

-- Default privileges may have granted writes. A view passes them on with its owner's rights, and those on walle's own
-- tables would come alive as soon as a backup role is let into the schema.
DO $$
DECLARE
  excess record;
BEGIN
  FOR excess IN
    SELECT c.oid::regclass AS relation, a.grantee, a.privilege_type
    FROM pg_class c, aclexplode(c.relacl) AS a
    WHERE (c.relnamespace = 'public'::regnamespace AND c.relname IN ({{public_views}})
           OR c.relnamespace = 'walle'::regnamespace AND NOT has_schema_privilege(a.grantee, 'walle', 'USAGE'))
      AND a.grantee <> c.relowner AND a.privilege_type <> 'SELECT'
  LOOP
    EXECUTE format('REVOKE %s ON %s FROM %s CASCADE', excess.privilege_type, excess.relation,
                   walle.grantee_sql(excess.grantee));
  END LOOP;
END $$;
