-- No row is dropped before its day's summaries are current, and from then on they are final. The days are computed
-- while nothing is locked, and each gets a stamp of its rows. Under the lock, only the stamps are compared.

-- The rows of one table that are going, by quarter hours, with a hash that changes with any of them. Rows that are not
-- stored as the parent has them are counted as history reads them, and get the hash of all that holds them.
CREATE OR REPLACE FUNCTION walle.count_going(policy walle.policy, going walle.partition)
RETURNS TABLE (ms bigint, row_count bigint, weight numeric)
LANGUAGE plpgsql AS $$
DECLARE
  test text := walle.giving_way_sql(walle.day_rows_test_sql(policy, going.bounds));
  ms_sql text := walle.moment_in_day_sql(policy, going.bounds);
  holders text := 'true';
BEGIN
  IF going.kind <> 'packed' AND (going.kind <> 'detached' OR walle.is_like(policy.parent, going.relation)) THEN
    RETURN QUERY SELECT * FROM walle.count_by_quarter_hour(
      format('%s WHERE %s', going.relation, test), ms_sql, walle.version_hash_sql());
    RETURN;
  ELSIF walle.is_store(going.relation) THEN
    holders := format('walle_part = ANY (%L)', ARRAY(SELECT id FROM unnest(walle.parts_listed(policy, going.bounds))));
  END IF;
  RETURN QUERY SELECT q.ms, q.row_count, versions[2]
    FROM walle.versions_in(going.relation, holders) AS versions, walle.count_by_quarter_hour(
      format('(%s) AS rows WHERE %s', walle.table_rows_sql(policy, going.relation, int8multirange(going.bounds)), test),
      ms_sql) AS q;
END $$;

-- The closed days that have rows among these. It keeps no lock, and gives way.
CREATE OR REPLACE FUNCTION walle.days_going(policy walle.policy, going walle.partition[])
RETURNS TABLE (day date, row_count bigint, stamp text)
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
DECLARE
  closed int8range := walle.closed_time(policy);
BEGIN
  RETURN QUERY
    WITH pieces AS MATERIALIZED (
      SELECT ROW(p.relation, p.kind, piece)::walle.partition AS piece
      FROM (SELECT relation, kind, range_agg(bounds * closed) AS span FROM unnest(going)
            WHERE relation IS NOT NULL GROUP BY 1, 2) AS p, unnest(p.span) AS piece)
    SELECT walle.day_of(q.ms, policy.calendar_zone), sum(q.row_count)::bigint, sum(q.row_count) || '/' || sum(q.weight)
    FROM pieces, walle.count_going(policy, pieces.piece) AS q GROUP BY 1;
  RAISE SQLSTATE 'WA099';
EXCEPTION WHEN SQLSTATE 'WA099' THEN
  RETURN;
END $$;

-- The days and summaries that have not been computed from the rows with these `stamps`, which are by day. Those
-- without any stamp come first, so that a day which keeps changing does not take all the time.
CREATE OR REPLACE FUNCTION walle.not_current(policy walle.policy, stamps jsonb) RETURNS walle.summary_day[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT ROW(s.name, e.key::date, false, e.value)::walle.summary_day
               FROM walle.summaries_of(policy) AS s, jsonb_each_text(stamps) AS e
               WHERE NOT s.final @> e.key::date AND s.last_look ->> e.key IS DISTINCT FROM e.value
               ORDER BY s.last_look ? e.key, e.key, s.name)
$$;

CREATE OR REPLACE FUNCTION walle.are_all_stamped(policy walle.policy, days walle.summary_day[]) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT bool_and(s.last_look ? walle.iso(d.day))
  FROM unnest(days) AS d JOIN walle.summaries_of(policy) AS s USING (name)
$$;

-- Computes them once more, and returns what stands in the way. A run holds the table's claim here, so with a `deadline`
-- it does only as many days as fit. A long scan for the stamps earns it more time. Days that have changed since their
-- stamps are not waited for, as late rows may never stop: expiry finds them changed, and detaches their table.
CREATE OR REPLACE FUNCTION walle.summarize_last(policy walle.policy, going walle.partition[], deadline timestamptz)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  began timestamptz;
  stamps jsonb;
  wanted walle.summary_day[];
  result walle.outcome;
  has_setback boolean := false;
BEGIN
  PERFORM walle.require_summarizable(policy), walle.claim_summaries(policy);
  began := clock_timestamp();
  IF EXISTS (SELECT FROM unnest(going) AS p WHERE p.kind = 'range' AND upper(p.bounds) > walle.now_ms(policy)) THEN
    RETURN NEXT walle.partition_error(policy, going[1], 'WA003', 'its day has not closed, so it cannot be summarized');
    RETURN;
  ELSIF NOT EXISTS (SELECT FROM unnest(going) AS p, walle.summaries_of(policy) AS s
                    WHERE NOT walle.days_within(policy, p.bounds * walle.closed_time(policy)) <@ s.final) THEN
    RETURN;
  END IF;
  stamps := (SELECT coalesce(jsonb_object_agg(walle.iso(d.day), d.stamp), '{}')
             FROM walle.days_going(policy, going) AS d);
  wanted := walle.not_current(policy, stamps) || ARRAY(
    SELECT w FROM unnest(walle.emptied_days(policy, going)) AS w WHERE NOT stamps ? walle.iso(w.day));
  IF wanted <> '{}' AND walle.holds_writers(policy.parent || ARRAY(SELECT relation FROM unnest(going))) THEN
    RETURN NEXT walle.partition_error(policy, going[1], '55P03',
      'its summaries must be computed first, and this transaction keeps writers waiting; commit, and call again');
    RETURN;
  END IF;
  FOR result IN SELECT * FROM walle.summarize_days(policy, wanted, deadline + 10 * (clock_timestamp() - began),
                                                   among => going) LOOP
    IF walle.is_setback(result.outcome) THEN
      RETURN NEXT walle.partition_error(
        policy, coalesce((SELECT p FROM unnest(going) AS p
                          WHERE p.bounds && walle.day_bounds(result.day, policy.calendar_zone) LIMIT 1), going[1]),
        result.sqlstate, result.detail || '; so its rows stay');
      has_setback := true;
    ELSIF result.outcome = 'deferred' AND NOT has_setback -- more time would only meet that again
          AND NOT walle.are_all_stamped(policy, wanted) THEN
      RETURN NEXT result;
    END IF;
  END LOOP;
END $$;

-- For rows that are dropped in this transaction, and whose writers are held: makes their days final if they are still
-- as they were computed. Whoever waits meanwhile ends the comparison.
CREATE OR REPLACE FUNCTION walle.finish_summaries_of(policy walle.policy, going walle.partition[])
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '50ms' SET jit = off AS $$
DECLARE
  stamps jsonb;
  counts jsonb;
BEGIN
  PERFORM walle.claim_summaries(policy);
  SELECT jsonb_object_agg(walle.iso(d.day), d.stamp), coalesce(jsonb_object_agg(walle.iso(d.day), d.row_count), '{}')
  INTO stamps, counts FROM walle.days_going(policy, going) AS d;
  IF walle.not_current(policy, stamps) = '{}' THEN
    PERFORM walle.make_final(policy, going, counts);
  ELSE
    RETURN NEXT walle.outcome_of(NULL, NULL, 'deferred', NULL, format(
      '%s was written to while its summaries were computed, so it stays for another try', going[1].relation));
  END IF;
EXCEPTION WHEN lock_not_available THEN
  RETURN NEXT walle.outcome_of(NULL, NULL, 'deferred', NULL, format(
    'while comparing %s with its summaries: %s', going[1].relation, SQLERRM));
END $$;
