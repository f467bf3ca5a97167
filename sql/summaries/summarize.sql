-- Takes any number of days and summaries through computing and storing, in rounds of about a second.

-- One session at a time works on a table's summaries. It is not the table's claim, so days are made meanwhile.
CREATE OR REPLACE FUNCTION walle.claim_summaries(policy walle.policy) RETURNS void
LANGUAGE sql AS $$
  SELECT pg_advisory_xact_lock(hashtext('walle summaries'), hashtext(policy.id::text));
  SELECT walle.begin_work(policy.parent);
$$;

-- Stores a result, or notes why there is none.
CREATE OR REPLACE FUNCTION walle.keep_computed(policy walle.policy, computed walle.computed, columns name[])
RETURNS walle.outcome
LANGUAGE plpgsql SET array_nulls = on SET xmloption = content SET datestyle = 'ISO' AS $$
DECLARE
  wanted walle.summary_day := computed.wanted;
  summary walle.summary := (SELECT s FROM walle.summary s WHERE (s.table_id, s.name) = (policy.id, wanted.name));
BEGIN
  IF computed.code IS NOT NULL THEN
    RETURN walle.note_failure(summary, wanted.day, computed.code, computed.message);
  END IF;
  RETURN walle.store_day(policy, summary, wanted.day, walle.result_sql(summary, columns, computed.result), columns,
                         computed.source_rows, wanted.accepts_fewer);
EXCEPTION WHEN OTHERS THEN
  RETURN walle.note_failure(summary, wanted.day, SQLSTATE, SQLERRM);
END $$;

-- Notes the stamps of the days that are now current. A day that was computed without a stamp loses the one that it had.
CREATE OR REPLACE FUNCTION walle.note_stamps(policy walle.policy, wanted walle.summary_day[], outcomes walle.outcome[])
RETURNS void
LANGUAGE sql AS $$
  UPDATE walle.summary s SET last_look = jsonb_strip_nulls(s.last_look || done.stamps)
  FROM (SELECT w.name, jsonb_object_agg(walle.iso(w.day), w.stamp) AS stamps FROM unnest(wanted) AS w
        WHERE (w.name, w.day) IN (SELECT o.partition_name, o.day FROM unnest(outcomes) AS o
                                  WHERE NOT walle.is_setback(o.outcome))
        GROUP BY 1) AS done
  WHERE (s.table_id, s.name) = (policy.id, done.name)
$$;

-- One round, which has an outcome for each day that it reached. A summary whose query does not fit the table's columns
-- fails on all of its days at once. Raises if it has to give way before its first day.
CREATE OR REPLACE FUNCTION walle.summarize_round(
  policy walle.policy, wanted walle.summary_day[], home regclass, places jsonb, until timestamptz
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  definitions text := walle.column_definitions_sql(policy.parent);
  summary walle.summary;
  columns jsonb := '{}'::jsonb;
BEGIN
  FOR summary IN SELECT * FROM walle.summaries_of(policy) AS s WHERE s.name IN (SELECT name FROM unnest(wanted)) LOOP
    BEGIN
      columns := columns || jsonb_build_object(summary.name, walle.fit_to_query(summary, definitions));
    EXCEPTION WHEN OTHERS THEN
      RETURN QUERY SELECT o.* FROM unnest(wanted) AS w, walle.note_failure(summary, w.day, SQLSTATE, SQLERRM) AS o
        WHERE w.name = summary.name;
    END;
  END LOOP;
  RETURN QUERY SELECT o.*
    FROM walle.compute_days(policy, ARRAY(SELECT w FROM unnest(wanted) AS w WHERE columns ? w.name), definitions,
                            columns, home, places, until) AS c,
         walle.keep_computed(policy, c,
                             ARRAY(SELECT jsonb_array_elements_text(columns -> (c.wanted).name))::name[]) AS o;
END $$;

-- The days of one unindexed `home`, or with NULL those of none. After giving way it tries again, behind the migration,
-- and gives up at the third time in a row. A long scan for the days' pages earns it more time.
CREATE OR REPLACE FUNCTION walle.summarize_from(
  policy walle.policy, wanted walle.summary_day[], home regclass, deadline timestamptz
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  began timestamptz;
  places jsonb;
  outcomes walle.outcome[];
  tries integer := 0;
BEGIN
  LOOP
    BEGIN
      IF home IS NOT NULL AND places IS NULL THEN
        began := clock_timestamp();
        places := walle.map_pages(home, walle.key_of(policy.parent), policy.calendar_zone,
                                  ARRAY(SELECT DISTINCT day FROM unnest(wanted)), walle.has_time_sql(policy.parent),
                                  with_versions => false);
        deadline := deadline + 10 * (clock_timestamp() - began);
      END IF;
      outcomes := ARRAY(SELECT o FROM walle.summarize_round(
        policy, wanted, home, places, least(deadline, clock_timestamp() + interval '1 s')) AS o);
      PERFORM walle.note_done(policy, outcomes), walle.note_stamps(policy, wanted, outcomes);
      RETURN QUERY SELECT * FROM unnest(outcomes);
      wanted := ARRAY(SELECT w FROM unnest(wanted) AS w
                      WHERE (w.name, w.day) NOT IN (SELECT o.partition_name, o.day FROM unnest(outcomes) AS o));
      tries := 0;
      EXIT WHEN wanted = '{}' OR clock_timestamp() > deadline;
    EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
      tries := tries + 1;
      CONTINUE WHEN tries < 3;
      RETURN QUERY SELECT o.*
        FROM (SELECT name, (array_agg(day))[1] AS day, count(*) AS days FROM unnest(wanted) GROUP BY 1) AS rest
        JOIN walle.summaries_of(policy) AS s USING (name),
             walle.note_failure(s, rest.day, SQLSTATE,
                                format('%s; at least %s days are left', SQLERRM, rest.days)) AS o;
      RETURN;
    END;
  END LOOP;
END $$;

-- The days in the order given, except that those of one unindexed table come together. `among` are the tables that
-- they may be in, by default all.
CREATE OR REPLACE FUNCTION walle.by_home(policy walle.policy, wanted walle.summary_day[], among walle.partition[])
RETURNS TABLE (home regclass, days walle.summary_day[])
LANGUAGE sql AS $$
  WITH homes AS MATERIALIZED (
      SELECT * FROM walle.unindexed_homes(policy, coalesce(among, walle.partition_list(policy) || ARRAY(
        SELECT ROW(s.relation, s.kind, s.bounds)::walle.partition FROM walle.parts(policy) AS s
        WHERE s.kind = 'detached' AND s.bounds IS NOT NULL AND NOT s.is_copy)))),
    days AS MATERIALIZED (
      SELECT day, (SELECT h.relation FROM homes h WHERE h.bounds @> covered LIMIT 1) AS home
      FROM (SELECT DISTINCT day FROM unnest(wanted)) AS days, walle.day_bounds(day, policy.calendar_zone) AS covered)
  SELECT d.home, array_agg(ROW(w.name, day, w.accepts_fewer, w.stamp)::walle.summary_day ORDER BY w.place)
  FROM unnest(wanted) WITH ORDINALITY AS w (name, day, accepts_fewer, stamp, place) JOIN days d USING (day)
  GROUP BY d.home ORDER BY min(w.place)
$$;

-- A day that fails stops no other. With a `deadline` it does one day and then as many as fit, and says 'deferred' if
-- more are left. If it cannot read the table, each summary's next day is blocked, and the others are left as they are.
CREATE OR REPLACE FUNCTION walle.summarize_days(
  policy walle.policy, wanted walle.summary_day[], deadline timestamptz, among walle.partition[] DEFAULT NULL
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET row_security = off SET lock_timeout = '1s' SET jit = off AS $$
DECLARE
  share record;
  outcomes walle.outcome[];
  reached integer := 0;
BEGIN
  IF wanted = '{}' THEN
    RETURN;
  END IF;
  FOR share IN SELECT * FROM walle.by_home(policy, wanted, among) LOOP
    outcomes := ARRAY(SELECT o FROM walle.summarize_from(policy, share.days, share.home, deadline) AS o);
    RETURN QUERY SELECT * FROM unnest(outcomes);
    reached := reached + cardinality(outcomes);
    EXIT WHEN cardinality(outcomes) < cardinality(share.days) OR clock_timestamp() > deadline;
  END LOOP;
  IF reached < cardinality(wanted) AND deadline IS NOT NULL THEN
    RETURN NEXT walle.outcome_of(NULL, NULL, 'deferred', NULL, 'summaries come first; call again');
  END IF;
END $$;
