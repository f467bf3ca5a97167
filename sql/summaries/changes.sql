-- Which days have changed. Statistics counters are the hint, and cost nothing. They can be late or lost, so last.sql
-- never relies on them.

-- `relation` is NULL for rows that have left the table.
CREATE TYPE walle.source_seen AS (id text, relation regclass, bounds int8range, hint text);

CREATE OR REPLACE FUNCTION walle.write_count(relation oid) RETURNS bigint
LANGUAGE sql VOLATILE
RETURN pg_stat_get_tuples_inserted(relation) + pg_stat_get_tuples_updated(relation)
  + pg_stat_get_tuples_deleted(relation) + pg_stat_get_xact_tuples_inserted(relation)
  + pg_stat_get_xact_tuples_updated(relation) + pg_stat_get_xact_tuples_deleted(relation);

-- The time of the days that have closed. A wrong clock belongs to none.
CREATE OR REPLACE FUNCTION walle.closed_time(policy walle.policy) RETURNS int8range
LANGUAGE sql VOLATILE
RETURN walle.plausible_bounds(policy) * int8range(NULL, walle.day_start(walle.today(policy), (policy).calendar_zone));

-- The partitions and parts that are new or have changed since the last look, and with a NULL hint those that are gone.
CREATE OR REPLACE FUNCTION walle.changed_sources(policy walle.policy, existing walle.partition[])
RETURNS SETOF walle.source_seen
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  closed int8range := walle.closed_time(policy);
BEGIN
  RETURN QUERY SELECT id, now.relation, now.bounds, now.hint
  FROM (SELECT id, relation, bounds, concat(policy.calendar_zone, bounds, state)
        FROM (SELECT p.relation::oid::text, p.relation, coalesce(p.bounds * closed, closed),
                     concat(pg_relation_filenode(p.relation), ' ', walle.write_count(p.relation))
              FROM unnest(existing) AS p WHERE (p.bounds && closed) IS NOT FALSE
              UNION ALL
              SELECT t.id, NULL, t.bounds * closed,
                     concat(t.kind, t.row_count, ' ',
                            CASE t.kind WHEN 'detached' THEN walle.write_count(t.last_oid) END)
              FROM walle.part t WHERE t.table_id = policy.id AND t.bounds && closed
             ) AS sources (id, relation, bounds, state)) AS now (id, relation, bounds, hint)
  FULL JOIN (SELECT s.id, s.hint FROM walle.summary_source s WHERE s.table_id = policy.id) AS seen USING (id)
  WHERE now.hint IS DISTINCT FROM seen.hint;
END $$;

-- The day of a range that lies within one, or NULL.
CREATE OR REPLACE FUNCTION walle.only_day(policy walle.policy, bounds int8range) RETURNS date
LANGUAGE sql IMMUTABLE
RETURN (SELECT day FROM walle.day_of(lower(bounds), (policy).calendar_zone) AS day
        WHERE day = walle.day_of(upper(bounds) - 1, (policy).calendar_zone));

-- Scans a table for the days that have rows within the bounds. A day's stamp changes with any of them, as every change
-- makes a row version with a new place or writer. Without a `relation` it is only the count of the rows anywhere.
CREATE OR REPLACE FUNCTION walle.day_stamps(policy walle.policy, relation regclass, bounds int8range) RETURNS jsonb
LANGUAGE sql SET row_security = off SET jit = off AS $$
  SELECT coalesce(walle.value_of(format(
    'SELECT jsonb_object_agg(day, stamp) FROM (SELECT %s AS day, sum(n) || ''/'' || sum(hash) AS stamp '
    'FROM (SELECT %s AS quarter, count(*) AS n, sum(%s) AS hash FROM %s GROUP BY 1) AS quarters GROUP BY 1) AS days',
    coalesce(quote_literal(walle.iso(day)) || '::date',
             format('(to_timestamp(quarter * 900) AT TIME ZONE %L)::date', policy.calendar_zone)),
    CASE WHEN day IS NULL THEN format('floor(%s::float8 / 900000)', walle.key_ms_sql(walle.key_of(policy.parent)))
         ELSE '0' END,
    CASE WHEN relation IS NULL THEN '0' ELSE 'hashtid(ctid) # hashint8(xmin::text::bigint)' END,
    coalesce(relation || ' WHERE ' || walle.within_sql(policy.parent, bounds),
             format('(%s) AS rows', walle.all_rows_sql(policy, bounds)))), NULL::jsonb), '{}')
  FROM walle.only_day(policy, bounds) AS day
$$;

-- Makes the days that have changed due. A source of many days is scanned, so that the others are spared. A day whose
-- only source is gone was dropped behind walle's back, and is final too.
CREATE OR REPLACE FUNCTION walle.look_for_changes(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  source walle.source_seen;
  old jsonb;
  new jsonb;
  changed date[] := ARRAY[]::date[];
  left_behind date[] := ARRAY[]::date[];
BEGIN
  PERFORM walle.lock_to_read(policy.parent);
  FOR source IN SELECT * FROM walle.changed_sources(policy, walle.partition_list(policy)) LOOP
    DELETE FROM walle.summary_source s WHERE (s.table_id, s.id) = (policy.id, source.id) RETURNING s.days INTO old;
    IF source.hint IS NULL THEN
      left_behind := left_behind || ARRAY(SELECT jsonb_object_keys(old)::date);
      CONTINUE;
    END IF;
    new := CASE WHEN walle.only_day(policy, source.bounds) IS NULL
                  THEN walle.day_stamps(policy, source.relation, source.bounds)
                ELSE jsonb_build_object(walle.only_day(policy, source.bounds), source.hint) END;
    INSERT INTO walle.summary_source VALUES (policy.id, source.id, source.hint, new);
    changed := changed || ARRAY(SELECT day::date FROM jsonb_object_keys(coalesce(old, '{}') || new) AS day
                                WHERE old -> day IS DISTINCT FROM new -> day OR source.relation IS NULL);
  END LOOP;
  UPDATE walle.summary s
  SET looked_in = statement_timestamp(), final = s.final + gone,
      due = s.due + walle.as_days(VARIADIC changed) - s.final - gone
  FROM CAST(walle.as_days(VARIADIC left_behind) - walle.days_seen(policy) AS datemultirange) AS gone
  WHERE s.table_id = policy.id;
END $$;

-- As of the last look.
CREATE OR REPLACE FUNCTION walle.days_seen(policy walle.policy) RETURNS datemultirange
LANGUAGE sql STABLE
RETURN walle.as_days(VARIADIC ARRAY(SELECT jsonb_object_keys(s.days)::date FROM walle.summary_source s
                                    WHERE s.table_id = (policy).id));
