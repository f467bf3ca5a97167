-- Which days have changed. Statistics counters are the hint, and cost nothing. They can be late or lost, so last.sql
-- never relies on them.

-- `relation` is NULL for rows that have left the table.
CREATE TYPE walle.source_seen AS (id text, relation regclass, bounds int8range, hint text);

CREATE OR REPLACE FUNCTION walle.write_count(relation oid) RETURNS bigint
LANGUAGE sql VOLATILE
RETURN pg_stat_get_tuples_inserted(relation) + pg_stat_get_tuples_updated(relation)
  + pg_stat_get_tuples_deleted(relation) + pg_stat_get_xact_tuples_inserted(relation)
  + pg_stat_get_xact_tuples_updated(relation) + pg_stat_get_xact_tuples_deleted(relation);

-- Changes with a table's rows, and with those of its own partitions.
CREATE OR REPLACE FUNCTION walle.write_hint(relation oid) RETURNS text
LANGUAGE plpgsql STRICT AS $$
DECLARE
  own text := pg_relation_filenode(relation) || ' ' || walle.write_count(relation);
BEGIN
  IF own IS NOT NULL THEN
    RETURN own;
  END IF;
  RETURN (SELECT string_agg(walle.write_hint(i.inhrelid), ' ' ORDER BY i.inhrelid)
          FROM pg_inherits i WHERE i.inhparent = relation);
END $$;

-- Changes when counters are reset, by hand or by a crash. A write may be lost with them.
CREATE OR REPLACE FUNCTION walle.counters_since() RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat(extract(epoch FROM d.stats_reset), ' ', extract(epoch FROM b.stats_reset))
  FROM pg_stat_database d, pg_stat_bgwriter b WHERE d.datname = current_database()
$$;

-- The time of the days that have closed. A wrong clock belongs to none.
CREATE OR REPLACE FUNCTION walle.closed_time(policy walle.policy) RETURNS int8range
LANGUAGE sql VOLATILE
RETURN walle.plausible_bounds(policy) * int8range(NULL, walle.day_start(walle.today(policy), (policy).calendar_zone));

-- The partitions and parts that are new or have changed since the last look, and with a NULL hint those that are gone.
-- What follows a hint's # comes from the counters, of which a standby has its own.
CREATE OR REPLACE FUNCTION walle.changed_sources(policy walle.policy, existing walle.partition[])
RETURNS SETOF walle.source_seen
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  closed int8range := walle.closed_time(policy);
  place text := walle.place();
  since text := walle.counters_since();
BEGIN
  RETURN QUERY SELECT id, now.relation, now.bounds, now.hint
  FROM (SELECT id, relation, bounds,
               concat(place, ' ', policy.calendar_zone, bounds, state, '#', since || ' ' || walle.write_hint(written))
        FROM (SELECT p.relation::oid::text, p.relation, coalesce(p.bounds * closed, closed), '', p.relation::oid
              FROM unnest(existing) AS p WHERE (p.bounds && closed) IS NOT FALSE
              UNION ALL
              SELECT concat(t.id, CASE WHEN t.bounds IS NULL THEN piece END), NULL, piece * closed,
                     concat(t.kind, t.row_count), CASE t.kind WHEN 'detached' THEN t.last_oid::oid END
              FROM walle.part t,
                   unnest(CASE WHEN t.bounds IS NULL THEN t.span ELSE int8multirange(t.bounds) END) AS piece
              WHERE t.table_id = policy.id AND piece && closed
             ) AS sources (id, relation, bounds, state, written)) AS now (id, relation, bounds, hint)
  FULL JOIN (SELECT s.id, s.hint FROM walle.summary_source s WHERE s.table_id = policy.id) AS seen USING (id)
  WHERE CASE WHEN pg_is_in_recovery() THEN split_part(now.hint, '#', 1) IS DISTINCT FROM split_part(seen.hint, '#', 1)
             ELSE now.hint IS DISTINCT FROM seen.hint END;
END $$;

-- The day of a range that lies within one, or NULL.
CREATE OR REPLACE FUNCTION walle.only_day(policy walle.policy, bounds int8range) RETURNS date
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  day date := walle.day_of(lower(bounds), policy.calendar_zone);
BEGIN
  RETURN CASE WHEN day = walle.day_of(upper(bounds) - 1, policy.calendar_zone) THEN day END;
END $$;

-- The SQL for a moment in the day of a row that is within the bounds. Finding its key among the starts of a few days is
-- far cheaper than turning it into a time, and leaves only one group for each day.
CREATE OR REPLACE FUNCTION walle.moment_in_day_sql(policy walle.policy, bounds int8range) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  most_days CONSTANT integer := 100;
  days datemultirange := walle.days_within(policy, bounds);
  key walle.key := walle.key_of(policy.parent);
BEGIN
  IF walle.only_day(policy, bounds) IS NOT NULL THEN
    RETURN lower(bounds);
  ELSIF upper(days) - lower(days) <= most_days THEN
    RETURN (SELECT format('(%L::bigint[])[width_bucket(%I, ARRAY[%s])]', array_agg(ms ORDER BY ms), key.column_name,
                          string_agg(walle.key_literal(ms, key), ', ' ORDER BY ms))
            FROM walle.each_day(days) AS day, walle.day_start(day, policy.calendar_zone) AS ms);
  END IF;
  RETURN walle.key_ms_sql(key);
END $$;

-- Scans a table for the days that have rows within the bounds. A day's stamp changes with any of its rows. Without a
-- `relation` it is only the count of the rows anywhere. It keeps no lock, and gives way.
CREATE OR REPLACE FUNCTION walle.day_stamps(policy walle.policy, relation regclass, bounds int8range, OUT stamps jsonb)
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
DECLARE
  rows_sql text := coalesce(relation || ' WHERE ' || walle.giving_way_sql(walle.day_rows_test_sql(policy, bounds)),
                            format('(%s) AS rows WHERE %s', walle.all_rows_sql(policy, bounds),
                                   walle.giving_way_sql()));
  ms_sql text := walle.moment_in_day_sql(policy, bounds);
  hash_sql text := CASE WHEN relation IS NULL THEN '0' ELSE walle.version_hash_sql() END;
BEGIN
  SELECT coalesce(jsonb_object_agg(days.day, days.stamp), '{}') INTO stamps
  FROM (SELECT walle.day_of(q.ms, policy.calendar_zone) AS day, sum(q.row_count) || '/' || sum(q.weight) AS stamp
        FROM walle.count_by_quarter_hour(rows_sql, ms_sql, hash_sql) AS q GROUP BY 1) AS days;
  RAISE SQLSTATE 'WA099';
EXCEPTION WHEN SQLSTATE 'WA099' THEN
  RETURN;
END $$;

-- A source's days with their stamps, and which of them have changed since the last look. A source of many days is
-- scanned, so that the others are spared.
CREATE OR REPLACE FUNCTION walle.compare_source(
  policy walle.policy, source walle.source_seen, OUT days jsonb, OUT changed datemultirange
)
LANGUAGE plpgsql AS $$
DECLARE
  only_day date := walle.only_day(policy, source.bounds);
  old jsonb := (SELECT s.days FROM walle.summary_source s WHERE (s.table_id, s.id) = (policy.id, source.id));
BEGIN
  days := CASE WHEN source.hint IS NULL THEN '{}'
               WHEN only_day IS NULL THEN walle.day_stamps(policy, source.relation, source.bounds)
               ELSE jsonb_build_object(only_day, source.hint) END;
  changed := walle.as_days(VARIADIC ARRAY(
    SELECT day::date FROM jsonb_object_keys(coalesce(old, '{}') || days) AS day
    WHERE old -> day IS DISTINCT FROM days -> day OR source.relation IS NULL));
END $$;

-- Makes the days that have changed due. A final day that is due is only counted.
CREATE OR REPLACE FUNCTION walle.look_for_changes(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  source record;
  changed datemultirange := '{}'::datemultirange;
  gone datemultirange := '{}'::datemultirange;
BEGIN
  PERFORM walle.require_summarizable(policy);
  FOR source IN SELECT c.id, c.hint, compared.*
                FROM walle.changed_sources(policy, walle.partition_list(policy)) AS c,
                     walle.compare_source(policy, c) AS compared LOOP
    DELETE FROM walle.summary_source s WHERE (s.table_id, s.id) = (policy.id, source.id);
    IF source.hint IS NULL THEN
      gone := gone + source.changed;
    ELSE
      INSERT INTO walle.summary_source VALUES (policy.id, source.id, source.hint, source.days);
      changed := changed + source.changed;
    END IF;
  END LOOP;
  UPDATE walle.summary_count c SET is_away = true
  WHERE c.table_id = policy.id AND (gone - changed) @> c.day AND NOT c.is_short;
  -- A day that walle has dropped has been counted on its way.
  UPDATE walle.summary s
  SET looked_in = statement_timestamp(),
      due = (s.due + changed + (gone - s.final) + gone * walle.as_days(VARIADIC ARRAY(
               SELECT c.day FROM walle.summary_count c
               WHERE (c.table_id, c.name) = (s.table_id, s.name) AND gone @> c.day AND c.seen_rows > 0)))
            * walle.days_within(policy, walle.closed_time(policy))
  WHERE s.table_id = policy.id;
END $$;

-- The days that a look would leave to be computed, without writing anything. Unless it `scans` a source of many days
-- that has changed, all of that one's days count.
CREATE OR REPLACE FUNCTION walle.due_days(policy walle.policy, summary walle.summary, scans boolean DEFAULT false)
RETURNS datemultirange
LANGUAGE sql AS $$
  SELECT summary.due + coalesce(range_agg(days), '{}') - summary.final
  FROM walle.changed_sources(policy, walle.partition_list(policy)) AS c,
       unnest(CASE WHEN scans OR c.hint IS NULL THEN (walle.compare_source(policy, c)).changed
                   ELSE walle.days_within(policy, c.bounds) END) AS days
$$;

-- As of the last look.
CREATE OR REPLACE FUNCTION walle.days_seen(policy walle.policy) RETURNS datemultirange
LANGUAGE sql STABLE
RETURN walle.as_days(VARIADIC ARRAY(SELECT jsonb_object_keys(s.days)::date FROM walle.summary_source s
                                    WHERE s.table_id = (policy).id));
