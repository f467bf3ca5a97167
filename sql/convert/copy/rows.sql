-- The statements that make, delete and count copies. Each is about some pages of one source, or some places in it.

-- Without `pages`, it is the places in the statement's $1. The subquery keeps the planner from weighing each of them.
CREATE OR REPLACE FUNCTION walle.is_at_sql(place text, pages int8range DEFAULT NULL) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN pages IS NULL THEN place || ' = ANY ((SELECT $1)::tid[])'
            ELSE format('%s >= ''(%s,0)'' AND %1$s < ''(%3$s,0)''', place, lower(pages),
                        coalesce(upper(pages), 4294967295)) END;

-- The condition that the log does not have this place, which is among those that `pages` stands for.
CREATE OR REPLACE FUNCTION walle.is_unlogged_sql(
  policy walle.policy, source walle.copy_source, place text, pages int8range
) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('NOT EXISTS (SELECT FROM %s AS walle_log WHERE walle_log.is_new = ANY (''{f,t}'') '
                'AND walle_log.source = %s AND %s AND walle_log.place = %s)',
                walle.change_log(policy), source.number, walle.is_at_sql('walle_log.place', pages), place)
$$;

CREATE OR REPLACE FUNCTION walle.in_span_sql(parent regclass, span int8multirange) RETURNS text
LANGUAGE sql STABLE
RETURN CASE WHEN span = '{(,)}' THEN 'true' ELSE walle.within_any_sql(parent, span) END;

-- The pages from `first` on that one step can take.
CREATE OR REPLACE FUNCTION walle.slice_from(source regclass, first bigint) RETURNS int8range
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET row_security = off AS $$
DECLARE
  slice int8range := int8range(first, first + walle.pages_per_step());
BEGIN
  IF NOT walle.is_packed(walle.model_of(source)) THEN
    RETURN slice;
  END IF;
  slice := slice * int8range(first, first + 512);
  RETURN slice * int8range(first, walle.value_of(format(
    'SELECT (min(place)::text::point)[0]::bigint + 1 '
    'FROM (SELECT ctid, sum(walle_rows) OVER (ORDER BY ctid) FROM ONLY %s WHERE %s) AS groups (place, so_far) '
    'WHERE so_far >= %s', source, walle.is_at_sql('ctid', slice), walle.rows_per_step()), NULL::bigint));
END $$;

-- The SQL for how many of the ascending `starts` a value of the key has reached. A timestamp is compared as it is,
-- since making milliseconds of it takes longer than all the rest.
CREATE OR REPLACE FUNCTION walle.bucket_sql(key walle.key, value text, starts bigint[]) RETURNS text
LANGUAGE sql STABLE SET datestyle = 'ISO' SET timezone = 'UTC'
RETURN CASE WHEN (key).kind IN ('timestamp', 'timestamptz')
  THEN format('width_bucket(%s, %L::pg_catalog.%s[])', value,
              ARRAY(SELECT public.walle_time(start) FROM unnest(starts) AS start), (key).kind)
  ELSE format('width_bucket(%s, %L::bigint[])', walle.any_key_ms_sql(key, value), starts) END;

-- The SQL for the target of a value of the key, which is NULL if it has none.
CREATE OR REPLACE FUNCTION walle.target_sql(parent regclass, targets walle.copy_target[], value text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('(%L::oid[])[%s]', array_agg(owner ORDER BY start),
                walle.bucket_sql(walle.key_of(parent), value, array_agg(start ORDER BY start)))
  FROM (SELECT coalesce(e.edge, -9223372036854775807 - 1), max(e.owner)
        FROM unnest(targets) AS t, unnest(t.span) AS r,
             LATERAL (VALUES (lower(r), t.relation), (upper(r), NULL)) AS e (edge, owner)
        WHERE e.edge IS NOT NULL OR e.owner IS NOT NULL GROUP BY 1) AS edges (start, owner)
$$;

-- Sorts the rows of a query, which gives a key and a place and may use `among` and `keys` as $1 and $2, by their
-- targets. A single target needs no sorting, and gets `among` as it is.
CREATE OR REPLACE FUNCTION walle.places_by_target(
  parent regclass, targets walle.copy_target[], query text, among tid[], keys text[] DEFAULT NULL
) RETURNS TABLE (relation oid, span int8multirange, places tid[])
LANGUAGE plpgsql SET work_mem = '32MB' AS $$
BEGIN
  IF cardinality(targets) = 1 THEN
    RETURN QUERY SELECT (targets[1]).*, among;
    RETURN;
  END IF;
  query := format(
    'SELECT t.*, sorted.places FROM (SELECT %s, array_agg(place) FROM (%s) AS rows (key, place) GROUP BY 1) '
    'AS sorted (relation, places) JOIN unnest($3) AS t USING (relation)',
    walle.target_sql(parent, targets, 'key'), query);
  PERFORM set_config('search_path', walle.user_path(), true);
  RETURN QUERY EXECUTE query USING among, keys, targets;
END $$;

CREATE OR REPLACE FUNCTION walle.require_time_left(deadline timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF clock_timestamp() > deadline THEN
    RAISE SQLSTATE 'WA099';
  END IF;
END $$;

-- Copies the rows on these pages, or else at these places, that the log does not have. The log's statistics are never
-- right, so the planner may not choose a nested loop by them. Only a partition can be the source of several targets.
CREATE OR REPLACE FUNCTION walle.copy_rows(
  policy walle.policy, targets walle.copy_target[], source walle.copy_source, pages int8range,
  places tid[] DEFAULT NULL, deadline timestamptz DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql SET row_security = off SET jit = off SET enable_seqscan = off SET enable_nestloop = off
SET work_mem = '32MB' AS $$
DECLARE
  columns text := walle.column_list(walle.stored_columns(policy.parent) || walle.copy_name(policy));
  rows text;
  share record;
BEGIN
  PERFORM walle.hold_source(policy, source);
  rows := walle.source_rows_sql(
    policy, source.relation, walle.is_at_sql('g.ctid', CASE WHEN cardinality(targets) = 1 THEN pages END)
                               || ' AND ' || walle.is_unlogged_sql(policy, source, 'g.ctid', pages));
  FOR share IN SELECT * FROM walle.places_by_target(policy.parent, targets, format(
    'SELECT %I, ctid FROM ONLY %s WHERE %s', (walle.key_of(policy.parent)).column_name, source.relation::regclass,
    walle.is_at_sql('ctid', pages)), places)
  LOOP
    PERFORM walle.require_time_left(deadline);
    PERFORM walle.require_same_generated(policy, source.relation, rows, share.places, share.span);
    -- A place may have got another row since it was sorted, so the span is tested again.
    PERFORM walle.execute(format(
      'INSERT INTO %s (%s, %I) OVERRIDING SYSTEM VALUE SELECT %2$s, %4$s FROM (%s OFFSET 0) AS rows WHERE %s',
      share.relation::regclass, columns, walle.source_column(policy), source.number, rows,
      walle.in_span_sql(policy.parent, share.span)), share.places);
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION walle.time_copied(targets walle.copy_target[]) RETURNS int8multirange
LANGUAGE sql IMMUTABLE AS $$
  SELECT coalesce(range_agg(bounds), '{}') FROM unnest(targets) AS t, unnest(t.span) AS bounds
$$;

-- Deletes the copies of the rows that were at these places, and had these keys.
CREATE OR REPLACE FUNCTION walle.delete_copies(
  policy walle.policy, targets walle.copy_target[], number smallint, places tid[], keys text[], deadline timestamptz
) RETURNS void
LANGUAGE plpgsql SET row_security = off SET jit = off SET enable_seqscan = off SET enable_bitmapscan = off AS $$
DECLARE
  key pg_attribute := walle.attribute(policy.parent, (walle.key_of(policy.parent)).column_name);
  condition text := format('%I = %s AND %s', walle.source_column(policy), number,
                           walle.is_at_sql(quote_ident(walle.copy_name(policy))));
  share record;
BEGIN
  FOR share IN SELECT * FROM walle.places_by_target(policy.parent, targets, format(
    'SELECT key::%s, place FROM unnest($2, $1) AS gone (key, place)', format_type(key.atttypid, key.atttypmod)),
    places, keys)
  LOOP
    PERFORM walle.require_time_left(deadline);
    PERFORM walle.execute(format('DELETE FROM %s WHERE %s', share.relation::regclass, condition), share.places);
  END LOOP;
END $$;

-- Deletes a step's worth of the copies of former sources. Returns whether that was the last of them.
CREATE OR REPLACE FUNCTION walle.delete_stale_copies(policy walle.policy, copy walle.copy) RETURNS boolean
LANGUAGE plpgsql SET row_security = off SET jit = off SET enable_seqscan = off SET enable_bitmapscan = off AS $$
DECLARE
  room bigint := walle.rows_per_step();
  target walle.copy_target;
BEGIN
  FOREACH target IN ARRAY copy.targets LOOP
    room := room - walle.execute(format(
      'DELETE FROM %s WHERE ctid = ANY (ARRAY(SELECT ctid FROM %1$s WHERE %I = ANY (%L::smallint[]) LIMIT %s))',
      target.relation::regclass, walle.source_column(policy), copy.stale, room));
    EXIT WHEN room = 0;
  END LOOP;
  RETURN room > 0;
END $$;

-- The count out and in. In one snapshot, each row on these pages that has a target and is not logged must have exactly
-- one copy. A packed group says how many rows it has.
CREATE OR REPLACE FUNCTION walle.require_copied(
  policy walle.policy, targets walle.copy_target[], source walle.copy_source, pages int8range
) RETURNS void
LANGUAGE plpgsql SET row_security = off SET jit = off SET enable_seqscan = off SET enable_nestloop = off
SET work_mem = '32MB' AS $$
DECLARE
  sums numeric[];
BEGIN
  PERFORM walle.hold_source(policy, source);
  sums := walle.value_of(format(
    'SELECT ARRAY[coalesce(sum(n) FILTER (WHERE n > 0), 0), count(*) FILTER (WHERE n < 0), sum(n * hashtid(place))] '
    'FROM (SELECT ctid, %s::bigint FROM ONLY %s WHERE %s AND %s UNION ALL %s) AS rows (place, n) WHERE %s',
    CASE WHEN walle.is_packed(walle.model_of(source.relation)) THEN 'walle_rows' ELSE '1' END,
    source.relation::regclass, walle.is_at_sql('ctid', pages),
    walle.in_span_sql(policy.parent, walle.time_copied(targets)),
    (SELECT string_agg(format('SELECT %s, -1::bigint FROM %s WHERE %I = %s AND %s', place, t.relation::regclass,
                              walle.source_column(policy), source.number, walle.is_at_sql(place, pages)),
                       ' UNION ALL ')
     FROM unnest(targets) AS t, quote_ident(walle.copy_name(policy)) AS place),
    walle.is_unlogged_sql(policy, source, 'rows.place', pages)), sums);
  IF sums[1] <> sums[2] OR sums[3] <> 0 THEN
    RAISE EXCEPTION 'the copies differ from %: it has % rows on the pages %, and they have %',
      source.relation::regclass, sums[1], pages, sums[2]
      USING ERRCODE = 'WA003', HINT = 'Remove the copies with --abort, and begin again.';
  END IF;
END $$;
