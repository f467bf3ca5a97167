-- Reads a day for its summaries, and leaves the table unlocked. So their queries, however slow, hold up no migration.

-- The condition for the rows that count for a range. One whose key is no time belongs to no day.
CREATE OR REPLACE FUNCTION walle.day_rows_test_sql(policy walle.policy, bounds int8range) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN walle.within_sql(policy.parent, bounds) || ' AND ' || walle.has_time_sql(policy.parent);
END $$;

-- The query for a range's rows, wherever they are. Where all are live, it is one that PostgreSQL can run in parallel.
-- It is never kept, and so needs none of walle_history_of's guards for that.
CREATE OR REPLACE FUNCTION walle.all_rows_sql(policy walle.policy, bounds int8range) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT * FROM %s WHERE %s',
                CASE WHEN isempty(walle.span_within(policy, bounds)) THEN policy.parent::text
                     ELSE format('public.walle_history_rows(NULL::%s, %L, %L, NULL, NULL, %1$L, '
                                 'public.walle_history_fit(NULL::%1$s))', policy.parent,
                                 lower(wide) - slack, upper(wide) + slack) END,
                walle.day_rows_test_sql(policy, bounds))
  FROM walle.epoch_bounds(policy, bounds) AS wide, CAST(policy.is_wall_clock::integer * 7200000 AS bigint) AS slack
$$;

-- A table's columns as CREATE TABLE takes them, without constraints.
CREATE OR REPLACE FUNCTION walle.column_definitions_sql(relation regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT string_agg(concat_ws(' ', quote_ident(a.attname), format_type(a.atttypid, a.atttypmod),
                                      'COLLATE ' || nullif(a.attcollation, 0)::regcollation), ', ' ORDER BY a.attnum)
          FROM pg_attribute a WHERE a.attrelid = relation AND a.attnum > 0 AND NOT a.attisdropped);
END $$;

-- Does this partition, or detached table, have all the rows that there are of a range?
CREATE OR REPLACE FUNCTION walle.is_only_home(policy walle.policy, home regclass, bounds int8range) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF isempty(walle.span_within(policy, bounds)) THEN
    RETURN (walle.bounds_of(policy.parent, home) @> bounds) IS TRUE;
  END IF;
  RETURN ARRAY(SELECT s.relation FROM walle.parts(policy, bounds) AS s WHERE NOT s.is_copy) = ARRAY[home]
    AND walle.is_like(policy.parent, home)
    AND NOT walle.has_rows(policy.parent, walle.within_sql(policy.parent, bounds));
END $$;

-- The same for a copy, which can give way at any row. `place` is where walle.map_pages found them in their `home`.
CREATE OR REPLACE FUNCTION walle.day_copy_sql(policy walle.policy, bounds int8range, home regclass, place jsonb)
RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  test text := walle.day_rows_test_sql(policy, bounds);
  source text := policy.parent;
BEGIN
  IF place IS NOT NULL AND walle.is_only_home(policy, home, bounds) THEN
    source := walle.mapped_rows_sql(home, place, 'true');
  ELSIF NOT isempty(walle.span_within(policy, bounds)) THEN
    source := format('(%s) AS rows', walle.stored_sql(policy, bounds, NULL, NULL));
  END IF;
  RETURN format('SELECT %s FROM %s WHERE %s AND %s', walle.column_list(walle.column_list_of(policy.parent)), source,
                test, walle.giving_way_sql());
END $$;

CREATE OR REPLACE FUNCTION walle.parts_listed(policy walle.policy, within int8range) RETURNS walle.part[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(SELECT t FROM walle.part t WHERE t.table_id = policy.id AND t.span && within ORDER BY t.id);
END $$;

-- The rows outlast the rollback that releases the locks, and those that do not fit in work_mem wait on disk. The table
-- is locked before their places are looked up, so no partition leaves it in between.
CREATE OR REPLACE FUNCTION walle.read_unlocked(
  policy walle.policy, bounds int8range, home regclass, place jsonb, most integer
) RETURNS SETOF record
LANGUAGE plpgsql SET enable_nestloop = off AS $$
DECLARE
  parts walle.part[];
  query text;
BEGIN
  PERFORM walle.lock_to_read(policy.parent);
  parts := walle.parts_listed(policy, bounds);
  query := concat(walle.day_copy_sql(policy, bounds, home, place), ' LIMIT ' || most);
  PERFORM set_config('search_path', walle.user_path(), true);
  RETURN QUERY EXECUTE query;
  IF walle.parts_listed(policy, bounds) <> parts THEN
    PERFORM walle.start_again(policy.parent);
  END IF;
  RAISE SQLSTATE 'WA099';
EXCEPTION WHEN SQLSTATE 'WA099' THEN
  RETURN;
END $$;

-- Fills an empty work table, whose columns have these `definitions`, with a day's rows, and returns their number.
CREATE OR REPLACE FUNCTION walle.copy_day(
  policy walle.policy, day date, copy text, definitions text, home regclass DEFAULT NULL, place jsonb DEFAULT NULL,
  most integer DEFAULT NULL
) RETURNS bigint
LANGUAGE plpgsql SET row_security = off SET jit = off SET extra_float_digits = 3 AS $$
DECLARE
  copied bigint;
BEGIN
  EXECUTE format('INSERT INTO %s SELECT * FROM walle.read_unlocked($1, $2, $3, $4, $5) AS rows (%s)', copy, definitions)
    USING policy, walle.day_bounds(day, policy.calendar_zone), home, place, most;
  GET DIAGNOSTICS copied = ROW_COUNT;
  IF copied < (place ->> 'rows')::bigint THEN -- some have moved to other pages, or are gone
    PERFORM walle.execute('TRUNCATE ' || copy);
    RETURN walle.copy_day(policy, day, copy, definitions);
  END IF;
  RETURN copied;
END $$;

-- The partitions and detached tables of several days that are read by their pages.
CREATE OR REPLACE FUNCTION walle.unindexed_homes(policy walle.policy, among walle.partition[])
RETURNS SETOF walle.partition
LANGUAGE sql AS $$
  SELECT p.* FROM unnest(among) AS p
  WHERE CASE WHEN p.kind IN ('range', 'detached')
               AND coalesce(upper(p.bounds)::numeric - lower(p.bounds) > 25 * 3600000, true)
               THEN walle.needs_page_map(p.relation, walle.key_of(policy.parent))
                 AND walle.is_like(policy.parent, p.relation) END
$$;
