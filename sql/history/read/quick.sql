-- The quick reader of a table that has packed rows: a view that unpacks its store, and two overloads of this function
-- for its row type. The one with `has_packed` reads the view, and the other the table. A table without them comes here
-- only if its reader was made while the query was being parsed.
CREATE OR REPLACE FUNCTION public.walle_history_quick(
  shape anyelement, from_ms bigint, until_ms bigint, device text, columns name[], left_out int8multirange,
  guard double precision, has_packed boolean DEFAULT NULL
) RETURNS SETOF anyelement
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RAISE serialization_failure USING MESSAGE = 'a day was packed just as this query began', HINT = 'Run it again.';
END $$;
COMMENT ON FUNCTION public.walle_history_quick(
  anyelement, bigint, bigint, text, name[], int8multirange, float8, boolean) IS 'Used by walle_history.';

-- The view reads with its owner's rights, and lets through only a caller who may read all of the table. It has the
-- fields as they are stored, so it depends on no type or column that the store does not.
CREATE OR REPLACE FUNCTION walle.store_view_sql(policy walle.policy, store regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT %s, g.walle_first, g.walle_last%s FROM %s AS g, %s '
                'WHERE has_table_privilege(%L::regclass, ''SELECT'') AND NOT row_security_active(%5$L::regclass)',
                string_agg(format('%s AS f%s', stored[(s.field).place], (s.field).place), ', '),
                ', g.' || quote_ident(walle.device_field(policy, store)) || ' AS walle_device', store,
                walle.unpacking_sql(store), policy.parent)
  FROM walle.typed_fields_sql(store) AS stored, walle.column_sources(policy.parent, store) AS s
  WHERE (s.field).name IS NOT NULL
$$;

-- The wall clock at `ms`, by its offset from UTC `shift` later. It is cheap enough for every row, and serves to prune.
-- Around a clock change it takes in too much, which the route leaves out.
CREATE OR REPLACE FUNCTION walle.reading_sql(policy walle.policy, ms text, shift integer) RETURNS text
LANGUAGE sql STABLE
RETURN format(replace('CASE WHEN %s @>=) -2e14::bigint AND %1$s @<=) 9e15::bigint THEN public.walle_ms('
                      'public.walle_time(%1$s @+) %s) AT TIME ZONE %L AT TIME ZONE %L) @-) %2$s ELSE %1$s END',
                      '@', 'OPERATOR(pg_catalog.'), ms, shift, (policy).time_zone, 'UTC');

-- An overload's body, for the store or with NULL for the live rows. Being text, it stands in the way of no migration.
CREATE OR REPLACE FUNCTION walle.quick_sql(policy walle.policy, store regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  key walle.key := walle.key_of(policy.parent);
  key_sql text := quote_ident(key.column_name);
  names name[] := walle.column_list_of(policy.parent);
  outputs text := (
    SELECT string_agg(CASE WHEN name IN (key.column_name, policy.device_column) THEN format('g.%I', name)
                           ELSE format('CASE WHEN $5 IS NULL OR %L OPERATOR(pg_catalog.=) ANY ($5) '
                                       'THEN g.%1$I ELSE ($1).%1$I END', name) END,
                      ', ' ORDER BY place)
    FROM unnest(names) WITH ORDINALITY AS c (name, place));
  first text := CASE WHEN policy.is_wall_clock THEN format(
    'least(%s, %s)', walle.reading_sql(policy, '$2', -1), walle.reading_sql(policy, '$2', 7200000)) ELSE '$2' END;
  last text := CASE WHEN policy.is_wall_clock THEN walle.reading_sql(policy, '$3', -1) ELSE '$3' END;
  on_rows text := format('%s AND ($6 IS NULL OR NOT $6 OPERATOR(pg_catalog.@>) (%s))',
                         walle.between_sql(key, key_sql, first, last, is_once => store IS NOT NULL),
                         walle.any_key_ms_sql(key, key_sql));
  groups text := format(
    'FROM public.%I AS g WHERE %s AND %s', walle.view_name(policy.id),
    walle.range_sql(walle.group_key(policy.parent), 'walle_last', first, 'NULL::bigint'),
    walle.range_sql(walle.group_key(policy.parent), 'walle_first', format(
      'CASE WHEN %s OPERATOR(pg_catalog.>) %L::bigint THEN %1$s OPERATOR(pg_catalog.-) %3$s END', first, -9e18::bigint,
      walle.group_reach_ms()), last));
BEGIN
  RETURN (SELECT string_agg(format('SELECT %s FROM %s AS g WHERE %s AND %s', outputs, source, on_rows, of_row),
                            ' UNION ALL ')
          FROM unnest(CASE WHEN store IS NULL THEN walle.device_tests_sql(policy, quote_ident(policy.device_column))
                           ELSE walle.unpacked_device_tests_sql(policy) END,
                      walle.device_tests_sql(policy, 'walle_device')) AS tests (of_row, of_group),
               CAST(CASE WHEN store IS NULL THEN policy.parent::text ELSE '(' || walle.rows_sql(
                 policy.parent, store,
                 concat_ws(' AND ', groups, CASE WHEN walle.device_field(policy, store) IS NOT NULL THEN of_group END),
                 stored => ARRAY(SELECT 'g.f' || f.place FROM walle.fields(store) AS f)) || ')' END AS text) AS source);
END $$;

-- Conditions for the device $4, of which just one holds for a row. An index must find a device that is known only while
-- the query runs, and may then be NULL. Whole numbers have ends to stand in for that; other types need two queries.
CREATE OR REPLACE FUNCTION walle.device_tests_sql(policy walle.policy, value text) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN type IS NULL THEN '{true}'
              WHEN type <> 'bigint' THEN ARRAY['$4 IS NULL', equal]
              ELSE ARRAY[format('($4 IS NULL OR %s) AND (%s OPERATOR(pg_catalog.>=) coalesce($4::bigint, %L) '
                                'AND %2$s OPERATOR(pg_catalog.<=) coalesce($4::bigint, %4$L) OR %2$s IS NULL)',
                                equal, value, -9223372036854775807 - 1, 9223372036854775807)] END
  FROM walle.device_type(policy) AS type, walle.device_equals_sql(policy, value, '$4') AS equal
$$;

-- The same for rows that have been unpacked, where no index is to be served. So a query for all devices, such as a
-- count, does not look at theirs.
CREATE OR REPLACE FUNCTION walle.unpacked_device_tests_sql(policy walle.policy) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN walle.device_type(policy) = 'bigint'
                THEN ARRAY[format('($4 IS NULL OR %s)', walle.device_equals_sql(policy, value, '$4'))]
              ELSE walle.device_tests_sql(policy, value) END
  FROM quote_ident(policy.device_column) AS value
$$;

CREATE OR REPLACE FUNCTION walle.view_name(table_id uuid) RETURNS name
LANGUAGE sql IMMUTABLE
RETURN 'walle_rows_' || replace(table_id::text, '-', '');

CREATE OR REPLACE FUNCTION walle.view_of(table_id uuid) RETURNS regclass
LANGUAGE sql STABLE
RETURN to_regclass('public.' || walle.view_name(table_id)::text);

-- The signatures of the overloads, for the live rows and for the store.
CREATE OR REPLACE FUNCTION walle.overloads_of(parent regclass) RETURNS text[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT format('public.walle_history_quick(%s, bigint, bigint, text, name[], int8multirange, float8%s)',
                           parent, further)
             FROM unnest(ARRAY['', ', boolean']) AS further);

-- The statements that make the reader. What a member or a superuser makes goes to walle's owner, whose jobs replace it.
CREATE OR REPLACE FUNCTION walle.reader_sql(policy walle.policy, store regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(format('CREATE %s %s %s; ALTER %1$s %2$s OWNER TO %4$s; GRANT %s %2$s TO PUBLIC; '
                           'COMMENT ON %1$s %2$s IS ''Used by walle_history.'';',
                           kind, name, definition, n.nspowner::regrole, privilege), '')
  FROM pg_namespace n,
       (SELECT 'VIEW', 'public.' || walle.view_name(policy.id)::text, 'AS ' || walle.store_view_sql(policy, store),
               'SELECT ON'
        UNION ALL
        SELECT 'FUNCTION', signature,
               format('RETURNS SETOF %s LANGUAGE sql STABLE AS %L', policy.parent, walle.quick_sql(policy, source)),
               'EXECUTE ON FUNCTION'
        FROM unnest(walle.overloads_of(policy.parent), ARRAY[NULL, store]) AS f (signature, source)
       ) AS objects (kind, name, definition, privilege)
  WHERE n.nspname = 'walle'
$$;

-- Drops the quick reader, and locks a `relation` that is about to be altered. A query that uses the reader has locked
-- its view first, so it ends before this, or finds the reader gone and goes by slices.
CREATE OR REPLACE FUNCTION walle.close_reader(policy walle.policy, relation regclass DEFAULT NULL) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  is_read boolean := (relation IS NULL OR relation = walle.store_of(policy)) IS TRUE;
  view regclass := CASE WHEN is_read THEN walle.view_of(policy.id) END;
BEGIN
  PERFORM walle.take_locks(
    ARRAY(SELECT ROW(r, 'ACCESS EXCLUSIVE')::walle.lock_request FROM unnest(ARRAY[view, relation]) AS r
          WHERE r IS NOT NULL),
    walle.wait_limits_of(policy));
  IF is_read THEN
    PERFORM walle.as_local(concat(
      'DROP FUNCTION IF EXISTS ', array_to_string(walle.overloads_of(policy.parent), ', '), '; DROP VIEW ' || view));
    UPDATE walle.reader r SET code = NULL, table_stamp = NULL WHERE r.table_id = policy.id;
  END IF;
END $$;

-- There is none while a question about the store is open, and it is not used while a day is missing. A migration is not
-- kept out meanwhile, so the stamps are taken with the code, under one snapshot: such a reader is then seen not to fit.
CREATE OR REPLACE FUNCTION walle.refresh_reader(policy walle.policy) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' SET check_function_bodies = off AS $$
DECLARE
  known walle.reader := (SELECT r FROM walle.reader r WHERE r.table_id = policy.id);
  store regclass := walle.store_of(policy);
  made walle.reader;
BEGIN
  IF walle.is_made_for(known, policy) AND known.store_stamp = walle.store_stamp(policy) THEN
    RETURN;
  END IF;
  SELECT policy.id, walle.types_of(policy.parent), walle.table_stamp(policy),
         CASE WHEN NOT EXISTS (SELECT FROM walle.missing_parts(policy) AS s WHERE walle.is_in_store(s))
                THEN walle.store_stamp(policy) END,
         CASE WHEN store IS NULL OR walle.is_distributed(policy.parent) THEN NULL
              WHEN NOT EXISTS (SELECT FROM walle.questions(policy.parent, ARRAY[store]))
                THEN walle.reader_sql(policy, store) END
  INTO made;
  IF made.code IS DISTINCT FROM known.code
     OR cardinality(walle.reader_objects(policy)) <> 3 * num_nonnulls(made.code) THEN
    PERFORM walle.close_reader(policy);
    PERFORM walle.as_local(made.code) WHERE made.code IS NOT NULL;
  END IF;
  PERFORM walle.renew_prepared_statements() WHERE known.table_id IS NOT NULL OR made.code IS NOT NULL;
  made.table_stamp := made.table_stamp || walle.reader_objects(policy)::text;
  DELETE FROM walle.reader r WHERE r.table_id = policy.id;
  INSERT INTO walle.reader SELECT made.*;
END $$;

-- They keep their columns and their way until a function of theirs is altered. Two at once would fail at that.
CREATE OR REPLACE FUNCTION walle.renew_prepared_statements() RETURNS void
LANGUAGE sql AS $$
  SELECT pg_advisory_xact_lock(hashtext('walle prepared statements'));
  SELECT walle.as_local(format('ALTER FUNCTION %s STABLE', f))
  FROM unnest(ARRAY[to_regproc('public.walle_history'), to_regproc('public.walle_history_of')]) AS f WHERE f IS NOT NULL
$$;
