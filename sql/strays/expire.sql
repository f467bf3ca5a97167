-- A late row expires by its key. One that is over a year beyond the cutoff is more likely a reset clock,
-- so it waits like any broken clock until its arrival has expired. Empty while retention is off.
CREATE OR REPLACE FUNCTION walle.late_bounds(policy walle.policy) RETURNS int8range
LANGUAGE sql VOLATILE
RETURN (SELECT CASE WHEN cutoff IS NULL THEN 'empty' ELSE int8range(cutoff - 366 * 86400000::bigint, cutoff) END
        FROM walle.cutoff(policy) AS cutoff);

CREATE OR REPLACE FUNCTION walle.late_sql(policy walle.policy) RETURNS text
LANGUAGE sql VOLATILE AS $$
  SELECT format('(%s AND %s = ''late'')', walle.within_any_sql(policy.parent, int8multirange(walle.late_bounds(policy))),
                walle.cause_sql(policy))
$$;

-- Rows from the cutoff to the horizon have a day coming. A hold covers its day's keys and arrivals.
CREATE OR REPLACE FUNCTION walle.expired_strays_sql(policy walle.policy) RETURNS text
LANGUAGE sql VOLATILE AS $$
  SELECT format('((%s OR %s < %s) AND NOT %s %s)',
    walle.late_sql(policy), arrival, cutoff,
    walle.within_any_sql(policy.parent, held + int8multirange(int8range(cutoff, walle.horizon(policy)))),
    (SELECT string_agg(format('AND (%s >= %s AND %1$s < %3$s) IS NOT TRUE', arrival, lower(day), upper(day)), ' ')
     FROM unnest(held) AS day WHERE NOT lower_inf(day)))
  FROM walle.cutoff(policy) AS cutoff, walle.arrival_ms_sql(policy) AS arrival, walle.held(policy.parent) AS held
$$;

-- Where detach mode keeps one day's strays: late rows by their own day, broken clocks by their arrival.
CREATE OR REPLACE FUNCTION walle.new_stray_table(policy walle.policy, day date, is_late boolean) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  made regclass := walle.create_table_like(policy.parent, walle.free_name(policy.parent, walle.name_of(policy.parent),
    CASE WHEN is_late THEN '_late_' ELSE '_strays_' END || walle.day_label(policy, day)));
BEGIN
  INSERT INTO walle.detached
  VALUES (made, policy.parent, day, CASE WHEN is_late THEN walle.day_bounds(day, policy.time_zone) END);
  RETURN made;
END $$;

-- Each sweep gets tables of its own, so it never collides with earlier rows or with an archive under way.
CREATE OR REPLACE FUNCTION walle.detach_strays(policy walle.policy, catch_all regclass, expired text)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
DECLARE
  late text := walle.late_sql(policy);
  day_sql text := format('(to_timestamp(CASE WHEN %s THEN %s ELSE %s END / 1000.0) AT TIME ZONE %L)::date',
                         late, walle.key_ms_sql(policy.parent), walle.arrival_ms_sql(policy), policy.time_zone);
  days date[];
  lateness boolean[];
  target regclass;
  moved bigint;
BEGIN
  EXECUTE format('SELECT array_agg(day), array_agg(is_late) FROM (SELECT DISTINCT %s AS day, %s IS TRUE AS is_late '
                 'FROM %s WHERE %s LIMIT 30) AS groups', day_sql, late, catch_all, expired) INTO days, lateness;
  FOR n IN 1..coalesce(cardinality(days), 0) LOOP
    target := walle.new_stray_table(policy, days[n], lateness[n]);
    EXECUTE format('WITH gone AS (DELETE FROM %s WHERE %s AND %s = %L AND (%s IS TRUE) = %L RETURNING %s) '
                   'INSERT INTO %s (%7$s) SELECT * FROM gone', catch_all, expired, day_sql, walle.iso(days[n]), late,
                   lateness[n], walle.column_list(walle.stored_columns(policy.parent)), target);
    GET DIAGNOSTICS moved = ROW_COUNT;
    RETURN NEXT walle.outcome_of(days[n], walle.name_of(target), 'detached', moved, 'stray rows from ' || catch_all);
  END LOOP;
END $$;

-- Only row locks are taken, so no insert waits for this.
CREATE OR REPLACE FUNCTION walle.expire_strays_in(policy walle.policy, catch_all regclass, dry_run boolean)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' SET row_security = off SET jit = off AS $$
DECLARE
  expired text := walle.expired_strays_sql(policy);
  due bigint;
BEGIN
  EXECUTE format('SELECT count(*) FROM %s WHERE %s', catch_all, expired) INTO due;
  IF due = 0 THEN
    RETURN;
  ELSIF EXISTS (SELECT FROM walle.publications(policy.parent, catch_all) AS p WHERE p.pubdelete) THEN
    RETURN NEXT walle.outcome_of(NULL, walle.name_of(catch_all), 'kept', due,
                                 'stray rows have expired, but a DELETE would reach the subscribers');
  ELSIF dry_run THEN
    RETURN NEXT walle.outcome_of(NULL, walle.name_of(catch_all),
      CASE policy.retention_mode WHEN 'drop' THEN 'would delete' ELSE 'would detach' END, due, 'stray rows');
  ELSE
    PERFORM walle.require_unreferenced(policy.parent, catch_all, expired);
    IF policy.retention_mode = 'detach' THEN
      RETURN QUERY SELECT * FROM walle.detach_strays(policy, catch_all, expired);
    ELSE
      EXECUTE format('DELETE FROM %s WHERE %s', catch_all, expired);
      GET DIAGNOSTICS due = ROW_COUNT;
      RETURN NEXT walle.outcome_of(NULL, walle.name_of(catch_all), 'deleted', due, 'stray rows');
    END IF;
  END IF;
EXCEPTION WHEN OTHERS THEN
  RETURN NEXT walle.outcome_of_error(NULL, walle.name_of(catch_all), SQLSTATE, SQLERRM);
END $$;

CREATE OR REPLACE FUNCTION walle.occupied_catch_alls(existing walle.partition[]) RETURNS SETOF regclass
LANGUAGE plpgsql AS $$
DECLARE
  locked regclass[] := walle.exclusively_locked();
BEGIN
  RETURN QUERY SELECT p.relation FROM unnest(existing) AS p
  WHERE CASE WHEN p.kind = 'range' THEN false WHEN p.relation = ANY (locked) THEN true
             ELSE NOT walle.fits_pages(p.relation, 0) END;
END $$;

CREATE OR REPLACE FUNCTION walle.expire_strays(policy walle.policy, dry_run boolean) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT ARRAY(SELECT o FROM walle.occupied_catch_alls(walle.partition_list(policy)) AS catch_all,
                             walle.expire_strays_in(policy, catch_all, dry_run) AS o
               WHERE policy.keep_days IS NOT NULL)
$$;
