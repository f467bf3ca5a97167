-- What a split of one wide partition, the source, will make and what it needs. steps.sql says how it works.

-- A table that takes the source's rows within `span`. Its kind is range; month, where the width has been widened; past
-- or future, for a catch-all; rest, for rows that will be strays in the default partition; or wide, for too many of
-- those.
CREATE TYPE walle.piece AS (kind text, day date, span int8multirange, relation oid);

-- The partitions that are wider than the table's width. Unless one is `named`, that leaves out days, and the months
-- that a split has made.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.wide_partitions(policy walle.policy, named regclass DEFAULT NULL)
RETURNS SETOF walle.partition
LANGUAGE sql STABLE AS $$
  SELECT p.* FROM walle.partitions(policy) AS p
  WHERE p.kind = 'range' AND CASE
    WHEN upper(p.bounds)::numeric - lower(p.bounds)
         <= 3600000 + 1100 * greatest(extract(epoch FROM policy.width), CASE WHEN named IS NULL THEN 86400 END)
      THEN false
    WHEN named IS NULL THEN walle.mark_of(p.relation) ->> 'by' IS DISTINCT FROM 'split'
    ELSE p.relation = named END
  ORDER BY p.bounds
$$;

CREATE OR REPLACE FUNCTION walle.require_splittable(policy walle.policy, source regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  obstacle text;
BEGIN
  PERFORM walle.require_may_change(policy.parent), walle.require_no_other_copy(policy, 'split');
  PERFORM walle.require(EXISTS (SELECT FROM walle.wide_partitions(policy, source)), 'the partition', source::text,
                        format('one of %s that is wider than %s', policy.parent, walle.name_of_width(policy.width)));
  PERFORM walle.require_removable(policy.parent, source);
  SELECT reason INTO obstacle FROM (
    SELECT 'it is a foreign or a partitioned table' FROM pg_class c WHERE c.oid = source AND c.relkind <> 'r'
    UNION ALL
    SELECT format('it is distributed by Citus; first run SELECT undistribute_table(%L); and then: %s', policy.parent,
                  walle.command_line(CASE WHEN policy.is_installed THEN '{install}'
                                          ELSE ARRAY['manage', policy.parent::text] END))
    WHERE walle.is_distributed(policy.parent)
    UNION ALL
    SELECT 'a publication or a logical slot would get its rows again; take the table out of replication meanwhile'
    WHERE walle.is_decoded(policy.parent, source)
    UNION ALL
    SELECT 'a subscription writes to it by name' FROM pg_subscription_rel r WHERE r.srrelid = source
    UNION ALL
    SELECT format('a foreign key points at the table: ALTER TABLE %s DROP CONSTRAINT %I; and add it again afterwards',
                  k.conrelid::regclass, k.conname)
    FROM walle.incoming_foreign_keys(policy.parent) AS k
    UNION ALL
    SELECT format('trigger %I is on it alone; move that to %s, or drop it', t.tgname, policy.parent) FROM pg_trigger t
    WHERE t.tgrelid = source AND NOT t.tgisinternal AND t.tgparentid = 0 AND t.tgname <> 'walle_copy'
    UNION ALL
    SELECT format('constraint %I is on it alone; move that to %s, or drop it', k.conname, policy.parent)
    FROM pg_constraint k WHERE k.conrelid = source AND k.contype IN ('f', 'x') AND k.conparentid = 0
      AND k.conname NOT IN (SELECT own.conname FROM pg_constraint own WHERE own.conrelid = policy.parent)
    UNION ALL
    SELECT walle.obstacles_in_heirlooms(policy.parent, source)
    UNION ALL
    SELECT format('it lacks the unique index %s; first run: walle reindex', (m.template).definition)
    FROM walle.missing_indexes(policy, ARRAY[source]) AS m WHERE (m.template).is_unique
    UNION ALL
    SELECT 'a late row would find no partition afterwards; first run: '
           || walle.call_hint(policy, 'walle_configure', 'catch_all => true')
    WHERE walle.default_partition(policy.parent) IS NULL) AS obstacles (reason);
  IF FOUND THEN
    RAISE EXCEPTION '% cannot be split: %', source, obstacle USING ERRCODE = 'WA003';
  END IF;
END $$;

-- The time whose rows retention would drop now, if they were in days. A wrong clock expires later, as a stray.
CREATE OR REPLACE FUNCTION walle.discardable(policy walle.policy) RETURNS int8multirange
LANGUAGE sql AS $$
  SELECT CASE WHEN policy.keep_days IS NULL OR policy.retention_mode <> 'drop'
                OR walle.are_drops_watched(policy) THEN '{}'
              ELSE int8multirange(int8range(NULL, walle.cutoff(policy)) * walle.plausible_bounds(policy))
                   - walle.held(policy.parent) - walle.time_taking_late_rows(policy) END
$$;

-- Counts rows by the quarter hour of a timestamp, which keeps its name. date_bin would overflow on the latest ones, and
-- some releases of it err before its origin.
CREATE OR REPLACE FUNCTION walle.binned_sql(key walle.key, rows_sql text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format($sql$(SELECT date_bin('15 min', least(%I, '9999-01-01'), '0001-01-01 00:00+00'), count(*)
                      FROM %s GROUP BY 1) AS bins (%1$I, walle_rows)$sql$, key.column_name, rows_sql)
$$;

-- A full scan of the source. Wrong clocks are counted just outside the plausible range. `timeless` rows are
-- those whose key is no time, and so is no reason for a day.
CREATE OR REPLACE FUNCTION walle.census(policy walle.policy, source regclass, within int8range DEFAULT '(,)')
RETURNS TABLE (ms bigint, row_count bigint, timeless bigint)
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  key walle.key := walle.key_of(policy.parent);
  plausible int8range := walle.plausible_bounds(policy);
  rows_sql text := format('%s WHERE %s', source, walle.within_sql(policy.parent, within));
  ms_sql text := format('greatest(%s - 1, least(%s, %s))', lower(plausible), upper(plausible), walle.key_ms_sql(key));
BEGIN
  IF key.kind IN ('timestamp', 'timestamptz') THEN -- making milliseconds of each would take longer than all the rest
    RETURN QUERY SELECT q.ms, q.weight::bigint, 0::bigint
    FROM walle.count_by_quarter_hour(walle.binned_sql(key, rows_sql), ms_sql, 'walle_rows') AS q;
  ELSE
    RETURN QUERY SELECT q.ms, q.row_count, q.weight::bigint
    FROM walle.count_by_quarter_hour(rows_sql, ms_sql,
                                     format('(NOT %s)::integer', walle.has_time_sql(policy.parent))) AS q;
  END IF;
END $$;

-- Such a row may have come today, wherever it sorts.
CREATE OR REPLACE FUNCTION walle.require_none_timeless(policy walle.policy, source regclass, discarded_rows numeric)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF discarded_rows > 0 THEN
    RAISE EXCEPTION '% cannot be split: % of the rows that retention would drop have a uuid that is not of version 7, '
      'and may be of any age', source, discarded_rows USING ERRCODE = 'WA003', HINT = format(
        'To keep them as strays, switch retention off for the split. Or repair or delete them: '
        'SELECT * FROM %s WHERE NOT %s;', source, walle.has_time_sql(policy.parent));
  END IF;
END $$;

-- As many as the server's lock table has room for.
CREATE OR REPLACE FUNCTION walle.most_pieces(policy walle.policy) RETURNS integer
LANGUAGE sql STABLE
RETURN walle.partitions_per_transaction(policy) * 2 / 3;

CREATE OR REPLACE FUNCTION walle.in_months(policy walle.policy) RETURNS walle.policy
LANGUAGE sql STABLE
RETURN jsonb_populate_record(policy, jsonb_build_object(
  'width', '1 month', 'is_width_stated', true,
  'name_style', CASE (policy).name_style WHEN 'underscore' THEN 'underscore' ELSE 'compact' END));

-- The first of these days from which all fit at the table's width, if the earlier ones are months. It is a month's
-- first if one will do. Writers wait for all pieces under one lock: a third of a second for 200, and over a second for
-- a year of days. So there are more than 200 only if there are that many months.
CREATE OR REPLACE FUNCTION walle.first_ordinary_day(policy walle.policy, days date[]) RETURNS date
LANGUAGE sql STABLE AS $$
  WITH slots AS (SELECT max(day) AS day FROM unnest(days) AS day, walle.slots(policy, day) AS slot GROUP BY slot),
    listed AS (SELECT day, count(slots.day) AS slots,
                      day = min(day) OVER (PARTITION BY date_trunc('month', day::timestamp)) AS opens_month
               FROM unnest(days) AS day LEFT JOIN slots USING (day) GROUP BY day)
  SELECT day
  FROM (SELECT *, sum(slots) OVER (ORDER BY day DESC) + sum(opens_month::integer) OVER (ORDER BY day) AS pieces
        FROM listed) AS choices
  WHERE pieces <= (SELECT walle.most_pieces(policy)) ORDER BY greatest(pieces, 200), opens_month DESC, day LIMIT 1
$$;

-- The pieces for the time that is `kept`, whose `days` have rows. A recent day gets one anyway, or it would be a gap.
CREATE OR REPLACE FUNCTION walle.pieces_for(policy walle.policy, kept int8multirange, days date[]) RETURNS walle.piece[]
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  today date := walle.today(policy);
  plausible int8multirange := int8multirange(walle.plausible_bounds(policy));
  first date;
  older int8multirange;
  pieces walle.piece[];
BEGIN
  days := ARRAY(
    SELECT DISTINCT day
    FROM walle.days_between(greatest(today - 30, least(days[1], today)), today + policy.days_ahead) AS recent,
         unnest(days || recent) AS day
    WHERE day <= today + policy.days_ahead + 2 AND walle.day_bounds(day, policy.calendar_zone) && (kept * plausible)
    ORDER BY 1);
  first := walle.first_ordinary_day(policy, days);
  IF first IS NULL AND days <> '{}' THEN
    RAISE EXCEPTION 'the rows reach back to %, and even as months they would need over % partitions under one lock',
      walle.iso(days[1]), walle.most_pieces(policy)
      USING ERRCODE = 'WA003', HINT = 'Set a retention in mode drop first, or raise max_locks_per_transaction.';
  END IF;
  older := CASE WHEN first > days[1] THEN int8multirange(int8range(NULL, walle.day_start(first, policy.calendar_zone)))
                ELSE '{}' END;
  pieces := ARRAY(
    SELECT ROW(CASE WHEN day < first THEN 'month' ELSE 'range' END, min(day), int8multirange(bounds), NULL)::walle.piece
    FROM unnest(days) AS day,
         walle.slots(CASE WHEN day < first THEN walle.in_months(policy) ELSE policy END, day) AS slot,
         unnest(int8multirange(slot) * plausible
                * CASE WHEN day < first THEN kept * older ELSE kept - older END) AS bounds
    WHERE bounds && walle.day_bounds(day, policy.calendar_zone) GROUP BY day < first, bounds
    UNION ALL
    SELECT ROW(CASE WHEN lower_inf(edge) THEN 'past' ELSE 'future' END, NULL, int8multirange(edge), NULL)::walle.piece
    FROM unnest(kept - plausible) AS edge
    WHERE (lower_inf(edge) OR upper_inf(edge)) AND policy.catch_all AND NOT policy.shared_with_application);
  RETURN ARRAY(SELECT p FROM unnest(pieces) AS p ORDER BY p.span) || ROW(
    'rest', NULL, kept - (SELECT coalesce(range_agg(bounds), '{}') FROM unnest(pieces) AS p, unnest(p.span) AS bounds),
    NULL)::walle.piece;
END $$;

-- The days of the plausible ones among these moments. Half a day touches two days at most, so its first and last moment
-- stand for the others.
CREATE OR REPLACE FUNCTION walle.days_of_moments(policy walle.policy, moments bigint[]) RETURNS SETOF date
LANGUAGE sql STABLE AS $$
  SELECT walle.day_of(unnest(ARRAY[min(ms), max(ms)]), policy.calendar_zone)
  FROM unnest(moments) AS ms WHERE (SELECT walle.plausible_bounds(policy)) @> ms
  GROUP BY floor(ms::float8 / 43200000)
$$;

-- Raises if anything stands in the way. A conversion's dry run has an empty source, and names the `holder` of its rows.
CREATE OR REPLACE FUNCTION walle.plan_split(
  policy walle.policy, source regclass, holder regclass DEFAULT NULL,
  OUT pieces walle.piece[], OUT discarded int8multirange, OUT kept_rows bigint, OUT discarded_rows bigint,
  OUT stray_rows bigint
)
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  plausible int8range := walle.plausible_bounds(policy);
  rest int8multirange;
  bounds int8multirange := int8multirange(walle.bounds_of(policy.parent, source));
  moments bigint[];
  counts bigint[];
  dated bigint[];
  timeless_discarded numeric;
  rest_rows bigint;
BEGIN
  PERFORM walle.require_splittable(policy, source), walle.begin_work(policy.parent);
  holder := coalesce(holder, source);
  discarded := bounds * walle.discardable(policy);
  SELECT array_agg(c.ms), array_agg(c.row_count), array_agg(c.ms) FILTER (WHERE c.row_count > c.timeless),
         sum(c.timeless) FILTER (WHERE discarded @> c.ms)
  INTO moments, counts, dated, timeless_discarded FROM walle.census(policy, holder, range_merge(bounds)) AS c;
  PERFORM walle.require_none_timeless(policy, holder, timeless_discarded);
  PERFORM walle.require_same_generated(policy, holder, format('TABLE %s', holder), span => bounds - discarded);
  pieces := walle.pieces_for(policy, bounds - discarded, ARRAY(
    SELECT walle.days_of_moments(policy, dated)
    UNION SELECT unnest(walle.days_in_files_within(policy, range_merge(bounds))) ORDER BY 1));
  rest := (pieces[cardinality(pieces)]).span;
  SELECT coalesce(sum(n) FILTER (WHERE NOT discarded @> ms), 0), coalesce(sum(n) FILTER (WHERE discarded @> ms), 0),
         coalesce(sum(n) FILTER (WHERE NOT rest @> ms AND NOT plausible @> ms), 0),
         sum(n) FILTER (WHERE rest @> ms)
  INTO kept_rows, discarded_rows, stray_rows, rest_rows
  FROM unnest(moments, counts) AS counted (ms, n);
  stray_rows := stray_rows + CASE WHEN rest_rows <= walle.most_rows_in_rest() THEN rest_rows ELSE 0 END;
END $$;
