-- The direct reader of the installed table: plain SQL that is generated for its columns and its store, and that the
-- planner inlines into the caller's query. It is used only while it fits both; see route.sql.

-- The view reads the store with its owner's rights, and lets through only a caller who may read all of the table.
-- These functions have no SET clause, which would keep them from being inlined, so their text names every schema.
CREATE OR REPLACE FUNCTION walle.reader_sql(policy walle.policy) RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  parent regclass := policy.parent;
  store regclass := walle.store_of(policy);
  key record := walle.key_of(parent);
  names name[] := walle.column_list_of(parent);
  device name := CASE WHEN walle.has_numeric_device(policy) THEN policy.device_column END;
  device_field name := CASE WHEN device IS NOT NULL THEN walle.device_field(policy, store) END;
  as_key text := CASE WHEN key.is_time THEN 'public.walle_time(%s)' ELSE '%s' END;
  lowest text := '''-9223372036854775808''::bigint';
  from_key text := format(as_key, format('coalesce($1, %s)', lowest));
  before_until text := CASE
    WHEN key.is_time THEN 'OPERATOR(pg_catalog.<) public.walle_time(coalesce($2, 9223372036854775807))'
    ELSE 'OPERATOR(pg_catalog.<=) coalesce($2 OPERATOR(pg_catalog.-) 1, 9223372036854775807)' END;
  -- The second half lets an index find a device that is known only while the query runs.
  is_device text := format(
    '($3 IS NULL OR %%1$I OPERATOR(pg_catalog.=) $3) AND (%%1$I OPERATOR(pg_catalog.>=) coalesce($3, %s) '
    'AND %%1$I OPERATOR(pg_catalog.<=) coalesce($3, 9223372036854775807) %%2$s)',
    lowest);
  or_null text := CASE WHEN NOT (walle.attribute(parent, device)).attnotnull
                            OR walle.column_type(parent, device) = 'numeric'::regtype THEN 'OR $3 IS NULL' END;
  on_rows text := concat_ws(
    ' AND ', format('%I OPERATOR(pg_catalog.>=) %s AND %1$I %3$s', key.column_name, from_key, before_until),
    CASE WHEN device IS NOT NULL THEN format(is_device, device, or_null) END);
  wanted text := (
    SELECT string_agg(
      CASE WHEN name IN (key.column_name, policy.device_column) THEN format('r.%I', name)
           ELSE format('CASE WHEN $4 IS NULL OR %L OPERATOR(pg_catalog.=) ANY ($4) THEN r.%1$I ELSE %s END', name,
                       walle.null_sql(walle.attribute(parent, name))) END,
      ', '
        ORDER BY place)
    FROM unnest(names) WITH ORDINALITY AS c (name, place));
  head text := 'CREATE OR REPLACE FUNCTION public.%s(bigint, bigint, bigint, name[], double precision) '
               'RETURNS SETOF %s LANGUAGE sql STABLE AS %L';
  gate text := format(
    'WHERE has_table_privilege(%L::regclass, ''SELECT'') AND NOT row_security_active(%1$L::regclass)', parent);
BEGIN
  RETURN ARRAY[
    'CREATE VIEW walle.packed_points AS '
    || CASE WHEN store IS NULL
              THEN format('SELECT %s, NULL::%s AS walle_first, NULL::%2$s AS walle_last %s AND false',
                          (SELECT string_agg(format('NULL::%s AS %I', walle.field_type_sql(parent, name), name), ', ')
                           FROM unnest(names) AS name),
                          walle.column_type(parent, key.column_name), gate)
            ELSE walle.rows_sql(parent, store, format('FROM %s AS g, %s %s', store, walle.unpacking_sql(store), gate),
                                concat(', g.walle_first AS walle_first, g.walle_last AS walle_last',
                                       ', g.' || quote_ident(device_field) || ' AS walle_device')) END,
    format('CREATE FUNCTION public.walle_history_groups(walle_from bigint, walle_until bigint, walle_imei bigint) '
           'RETURNS TABLE (%s) LANGUAGE sql STABLE BEGIN ATOMIC SELECT %s FROM walle.packed_points AS r WHERE %s; END',
           (SELECT string_agg(format('%I %s', name, walle.field_type_sql(parent, name)), ', ')
            FROM unnest(names) AS name),
           walle.column_list(names),
           concat_ws(' AND ', on_rows, 'walle_last >= ' || from_key, 'walle_first ' || before_until,
                     'walle_first >= ' || format(
                       as_key, format('CASE WHEN $1 > -9e18 THEN $1 - %s ELSE %s END', walle.group_reach_ms(), lowest)),
                     CASE WHEN device_field IS NOT NULL THEN format(is_device, 'walle_device', or_null) END)),
    format(head, 'walle_history_packed', parent,
           format('SELECT %s FROM public.walle_history_groups($1, $2, $3) AS r', wanted)),
    format(head, 'walle_history_live', parent, format('SELECT %s FROM %s AS r WHERE %s', wanted, parent, on_rows))];
END $$;

-- Before a change to the store that the reader's view would be in the way of. A query that is about to use the reader
-- has read walle.reader first, so it ends before this, or finds the reader gone and goes the other way.
CREATE OR REPLACE FUNCTION walle.close_reader(policy walle.policy, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  is_read boolean := policy.is_installed AND (relation IS NULL OR relation = walle.store_of(policy)) IS TRUE;
BEGIN
  PERFORM walle.take_locks(
    ARRAY(SELECT ROW(r, 'ACCESS EXCLUSIVE')::walle.lock_request
          FROM unnest(ARRAY[CASE WHEN is_read THEN 'walle.reader'::regclass END, relation]) AS r WHERE r IS NOT NULL),
    walle.patience_of(policy));
  IF is_read THEN
    -- Citus copies the view to its workers when it distributes the table.
    PERFORM walle.as_local(
      'DROP FUNCTION IF EXISTS public.walle_history_groups; DROP VIEW IF EXISTS walle.packed_points',
      is_local => false);
    DELETE FROM walle.reader r WHERE r.table_id = policy.id;
  END IF;
END $$;

-- It cannot be made for columns that have not been followed, and is not used while a day is missing. What a member or
-- a superuser makes goes to walle's owner, whose jobs replace it.
CREATE OR REPLACE FUNCTION walle.refresh_reader(policy walle.policy) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' SET check_function_bodies = off AS $$
DECLARE
  known walle.reader := (SELECT r FROM walle.reader r WHERE r.table_id = policy.id);
  is_there boolean := to_regproc('public.walle_history_groups') IS NOT NULL;
  statements text[];
BEGIN
  IF NOT policy.is_installed OR walle.store_of(policy) IS NOT NULL AND NOT walle.is_followed(policy.parent) OR is_there
     AND (known.table_stamp, known.store_stamp) = (walle.table_stamp(policy.parent), walle.store_stamp(policy)) THEN
    RETURN;
  END IF;
  statements := walle.reader_sql(policy);
  IF NOT is_there OR known.code IS DISTINCT FROM statements::text THEN
    PERFORM walle.close_reader(policy, NULL);
    PERFORM walle.as_local(array_to_string(statements, ';') || format($sql$;
      ALTER VIEW walle.packed_points OWNER TO %s; ALTER FUNCTION public.walle_history_groups OWNER TO %1$s;
      GRANT SELECT ON walle.packed_points TO PUBLIC;
      GRANT EXECUTE ON FUNCTION public.walle_history_groups, public.walle_history_packed,
        public.walle_history_live TO PUBLIC;
      COMMENT ON FUNCTION public.walle_history_groups IS 'Used by walle_history.'$sql$,
      (SELECT n.nspowner::regrole FROM pg_namespace n WHERE n.nspname = 'walle')));
  END IF;
  -- Has the prepared statements that use it planned again.
  PERFORM walle.as_local('ALTER FUNCTION public.walle_history STABLE')
  WHERE to_regproc('public.walle_history') IS NOT NULL;
  DELETE FROM walle.reader r WHERE r.table_id = policy.id;
  INSERT INTO walle.reader
  VALUES (policy.id, walle.types_of(policy.parent), walle.table_stamp(policy.parent),
          CASE WHEN NOT EXISTS (SELECT FROM walle.missing_parts(policy) AS s WHERE s.format = 2)
                 THEN walle.store_stamp(policy) END,
          statements::text);
END $$;
