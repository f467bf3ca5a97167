-- What a conversion is to do. `cutover` is the first day that the old table does not take. `begins` is the UTC date
-- before which its rows become strays, or NULL if it keeps them.
-- Called by src/adopt.
CREATE TYPE walle.conversion AS (plain regclass, key name, unit text, zone text, cutover date, begins date);

CREATE OR REPLACE FUNCTION walle.conversion_key(job walle.conversion) RETURNS walle.key
LANGUAGE sql STABLE AS $$
  SELECT walle.key_for(job.plain, job.key, job.unit)
$$;

CREATE OR REPLACE FUNCTION walle.looks_like_time(plain regclass, column_name name) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  key walle.key := walle.key_for(plain, column_name);
BEGIN
  IF key.kind = 'uuid' THEN
    RETURN EXISTS (SELECT FROM walle.sampled_uuids(plain, column_name) AS ids
                   WHERE ids IS NOT NULL AND walle.are_mostly_times(ids));
  END IF;
  RETURN key.kind IS NOT NULL AND (key.per_ms IS NULL OR walle.unit_shown(plain, column_name) IS NOT NULL);
EXCEPTION WHEN SQLSTATE 'WA003' THEN
  RETURN false;
END $$;

CREATE OR REPLACE FUNCTION walle.checked_key_column(plain regclass, typed text) RETURNS name
LANGUAGE plpgsql AS $$
DECLARE
  columns name[] := walle.stored_columns(plain);
  key name := walle.column_meant(walle.column_list_of(plain), typed);
BEGIN
  IF key = ANY (columns) AND (walle.key_for(plain, key)).kind IS NOT NULL THEN
    RETURN key;
  END IF;
  RAISE EXCEPTION '% was not converted: %', plain,
    CASE WHEN key IS NULL THEN format('it has no column %I', typed)
         WHEN key <> ALL (columns) THEN format('%I is generated, and PostgreSQL cannot partition by that', key)
         ELSE format('%I is of type %s, which cannot be its key', key, walle.column_type(plain, key)) END
    USING ERRCODE = 'WA003', HINT = concat(
      'Give --key a timestamptz, timestamp or date column, a uuid of version 7, or an integer or bigint of epoch time',
      (SELECT ', such as: ' || string_agg(quote_ident(c), ', ') FROM unnest(columns) AS c
       WHERE walle.looks_like_time(plain, c)), '.');
END $$;

-- NULL for a key that is no number. A wrong unit would put every row on the wrong day.
CREATE OR REPLACE FUNCTION walle.checked_key_unit(plain regclass, key name, stated text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  usual text := (walle.key_for(plain, key)).kind;
  shown text;
BEGIN
  IF (walle.key_for(plain, key)).per_ms IS NULL THEN
    PERFORM walle.require(stated IS NULL, '--key-unit', stated, format('left out, since %I is a %s', key, usual));
    RETURN NULL;
  END IF;
  shown := walle.unit_shown(plain, key, stated);
  PERFORM walle.require(coalesce(stated = shown, true), '--key-unit', stated, format('%s, as the rows show', shown));
  PERFORM walle.require(usual <> 'seconds' OR coalesce(stated, usual) = usual, '--key-unit', stated,
                        format('seconds, since nothing finer fits in %I', key));
  RETURN coalesce(stated, shown, usual);
END $$;

-- PostgreSQL holds the bounds of partitions to the key's domain, as if they were rows.
CREATE OR REPLACE FUNCTION walle.require_open_domain(job walle.conversion) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  key walle.key := walle.conversion_key(job);
  day date;
BEGIN
  FOREACH day IN ARRAY ARRAY[date '2010-01-01', coalesce(walle.key_ends_on(key), '2070-01-01')] LOOP
    PERFORM walle.execute(format('SELECT %s::%s', walle.key_literal(walle.day_start(day, 'UTC'), key),
                                 walle.column_type(job.plain, job.key)));
  END LOOP;
EXCEPTION WHEN check_violation THEN
  RAISE EXCEPTION '% was not converted: a partition would begin on %, and %', job.plain, walle.iso(day), SQLERRM
    USING ERRCODE = 'WA003', HINT = format(
      'Move that check to the table, after: ALTER TABLE %s ALTER %I TYPE %s;', job.plain, job.key, key.type);
END $$;

-- Broken clocks are moved while writers wait. So a table with many keeps them, until it is split or expires.
CREATE OR REPLACE FUNCTION walle.beginning_of(job walle.conversion, plausible_from date) RETURNS date
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
BEGIN
  job.begins := least(plausible_from, '2010-01-01');
  RETURN CASE WHEN walle.value_of(format('SELECT true FROM %s WHERE %I < %s OFFSET 5000 LIMIT 1', job.plain, job.key,
                                         walle.beginning_sql(job)), false) IS NOT TRUE THEN job.begins END;
END $$;

-- The cutover is the first midnight at least twelve hours away. That of an earlier attempt stays while it lies ahead.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.plan_conversion(
  plain regclass, key text, unit text, zone text, plausible_from date DEFAULT NULL, catch_all boolean DEFAULT NULL
) RETURNS walle.conversion
LANGUAGE plpgsql AS $$
DECLARE
  job walle.conversion;
  earlier walle.conversion := walle.begun_conversion(plain);
BEGIN
  PERFORM walle.require_may_change(plain), walle.begin_work(plain);
  PERFORM walle.require_revert_finished(plain);
  job.plain := plain;
  job.key := walle.checked_key_column(plain, key);
  PERFORM walle.require_version_7(plain, walle.conversion_key(job));
  PERFORM walle.require_no_obstacles(plain, job.key);
  job.unit := walle.checked_key_unit(plain, job.key, unit);
  PERFORM walle.require_open_domain(job);
  job.zone := walle.checked_time_zone(coalesce(zone, earlier.zone, 'UTC'));
  job.begins := CASE WHEN catch_all IS NOT FALSE THEN walle.beginning_of(job, plausible_from) END;
  job.cutover := earlier.cutover;
  IF job IS DISTINCT FROM earlier OR job.cutover <= ((walle.now() + interval '1 hour') AT TIME ZONE job.zone)::date THEN
    job.cutover := ((walle.now() + interval '12 hours') AT TIME ZONE job.zone)::date + 1;
  END IF;
  RETURN job;
END $$;

-- Returns how many rows the swap has to move while writers wait.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.require_rows_fit(job walle.conversion, most_moved bigint) RETURNS bigint
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
DECLARE
  counts bigint[] := walle.value_of(
    format('SELECT ARRAY[count(*) - count(%I), count(*) FILTER (WHERE %1$I >= %s), count(*)] FROM %s WHERE %s',
           job.key, walle.cutover_sql(job), job.plain, walle.misfits_sql(job)), NULL::bigint[]);
BEGIN
  IF counts[1] > 0 THEN
    RAISE EXCEPTION '% was not converted: % is NULL in % of its rows', job.plain, quote_ident(job.key), counts[1]
      USING ERRCODE = 'WA003',
        HINT = format('Give them a time, or delete them: DELETE FROM %s WHERE %I IS NULL;', job.plain, job.key);
  ELSIF counts[2] > most_moved THEN
    RAISE EXCEPTION '% was not converted: % rows are dated % or later, and writers would wait while those are moved',
      job.plain, counts[2], walle.iso(job.cutover) USING ERRCODE = 'WA003',
      HINT = format('Accept the wait with --move %s, or repair them: SELECT * FROM %s WHERE %I >= %s;',
                    counts[2], job.plain, job.key, walle.cutover_sql(job));
  END IF;
  RETURN counts[3];
END $$;
