-- A table of several days is packed and archived in shares of one day.

-- Is it a table of many days that is no week or month, such as a converted one? Only its rows tell which days it has.
CREATE OR REPLACE FUNCTION walle.is_wide(policy walle.policy, source walle.stored) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT source.kind <> 'packed' AND bounds IS NOT NULL AND walle.kind_of(policy, bounds) = 'irregular'
    AND coalesce(upper(bounds)::numeric - lower(bounds) > 25 * 3600000, true)
  FROM coalesce(source.whole, source.bounds) AS bounds
$$;

-- A share's id is its table's with its day. The far past goes with its last day.
CREATE OR REPLACE FUNCTION walle.share_of(policy walle.policy, source walle.stored, day date) RETURNS walle.stored
LANGUAGE sql STABLE AS $$
  SELECT jsonb_populate_record(source, jsonb_build_object(
    'id', source.id || to_char(day::timestamp, '-YYYYMMDD'), 'day', day, 'bounds', share, 'span', int8multirange(share),
    'whole', source.bounds))
  FROM walle.day_bounds(day, policy.calendar_zone) AS of_day,
       CAST(source.bounds * CASE WHEN lower_inf(source.bounds) AND of_day && walle.far_past(policy)
                                 THEN int8range(NULL, upper(of_day)) ELSE of_day END AS int8range) AS share
$$;

-- The days that a wide table has rows of, and its last. This reads all of it.
CREATE OR REPLACE FUNCTION walle.days_with_rows(policy walle.policy, source walle.stored) RETURNS date[]
LANGUAGE sql STABLE SET row_security = off SET jit = off AS $$
  SELECT walle.value_of(format(
    'SELECT array_agg(DISTINCT walle.day_of(ms, %L)) FROM (SELECT floor(greatest(%s, least(%s, %s)) / 1000)::bigint '
    '* 1000 FROM %s UNION SELECT %3$s) AS keys (ms)',
    policy.calendar_zone, coalesce(lower(source.bounds), least(last, upper(walle.far_past(policy)) - 1)), last,
    walle.key_ms_sql(walle.own_key(policy, source)), source.relation), NULL::date[])
  FROM coalesce(upper(source.bounds) - 1, upper(walle.plausible_bounds(policy))) AS last
$$;

-- A day that has a file stays a day of a wide table even if its rows have since been moved or deleted. Only so does its
-- next archive say that it is empty, where it would otherwise pass for dropped.
CREATE OR REPLACE FUNCTION walle.days_in_files_within(policy walle.policy, bounds int8range) RETURNS date[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT DISTINCT unnest(walle.days_between(walle.day_of(lower(piece), policy.calendar_zone),
                                              walle.day_of(upper(piece) - 1, policy.calendar_zone)))
    FROM unnest(walle.time_in_files(policy) * int8multirange(bounds * walle.plausible_bounds(policy))) AS piece
    ORDER BY 1)
$$;

-- A source by days, if it is a week or a month.
CREATE OR REPLACE FUNCTION walle.days_of(policy walle.policy, source walle.stored) RETURNS SETOF walle.stored
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF source.kind = 'packed' OR walle.kind_of(policy, source.bounds) NOT IN ('week', 'month') THEN
    RETURN NEXT source;
  ELSE
    RETURN QUERY SELECT s.*
      FROM unnest(walle.days_in(policy, source.bounds)) AS day, walle.share_of(policy, source, day) AS s;
  END IF;
END $$;

-- The same for any table of several days.
CREATE OR REPLACE FUNCTION walle.shares_of(policy walle.policy, source walle.stored) RETURNS SETOF walle.stored
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF walle.is_wide(policy, source) THEN
    RETURN QUERY SELECT s.*
      FROM (SELECT DISTINCT unnest(walle.days_with_rows(policy, source)
                                   || walle.days_in_files_within(policy, source.bounds)) ORDER BY 1) AS days (day),
           walle.share_of(policy, source, days.day) AS s;
  ELSE
    RETURN QUERY SELECT * FROM walle.days_of(policy, source);
  END IF;
END $$;

-- The key under the name that it has in this table.
CREATE OR REPLACE FUNCTION walle.own_key(policy walle.policy, source walle.stored) RETURNS walle.key
LANGUAGE plpgsql STABLE AS $$
DECLARE
  key walle.key := walle.key_of(policy.parent);
BEGIN
  IF source.kind = 'detached' THEN
    key.column_name := (SELECT (s.field).name FROM walle.column_sources(policy.parent, source.relation) AS s
                        WHERE s.name = key.column_name);
  END IF;
  RETURN key;
END $$;

-- The condition for a share's rows, in the parent's terms unless a `key` is given. A key may have been changed since
-- the table was detached, so the first day and the last take all that lies beyond them.
CREATE OR REPLACE FUNCTION walle.share_sql(policy walle.policy, part walle.stored, key walle.key DEFAULT NULL)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN part.whole IS NULL THEN 'true' ELSE concat_ws(' AND ', 'true',
    quote_ident(k.column_name) || ' >= ' || walle.key_literal(nullif(lower(part.bounds), lower(part.whole)), k),
    quote_ident(k.column_name) || ' < ' || walle.key_literal(nullif(upper(part.bounds), upper(part.whole)), k)) END
  FROM coalesce(key, walle.key_of(policy.parent)) AS k
$$;

CREATE OR REPLACE FUNCTION walle.has_index_on(relation regclass, column_name name) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT EXISTS (SELECT FROM pg_index i JOIN pg_attribute a ON (a.attrelid, a.attnum) = (i.indrelid, i.indkey[0])
                 WHERE i.indrelid = relation AND a.attname = column_name AND i.indisvalid AND i.indpred IS NULL
                   AND pg_index_column_has_property(i.indexrelid, 1, 'orderable'))
$$;
