-- What the user should know before a conversion begins. The note in dumps.sql comes before these.

-- How far the latest of the rows that were stored last is ahead of the zone's clock. NULL if none is near enough for
-- another zone to explain it.
CREATE OR REPLACE FUNCTION walle.lead_of_newest_rows(job walle.conversion) RETURNS interval
LANGUAGE sql SET datestyle = 'ISO' AS $$
  SELECT walle.value_of(format(
    'SELECT max(%I::timestamp) - %L::timestamp FROM %s WHERE ctid >= %L::tid '
    'AND %1$I BETWEEN %2$L::timestamp - interval ''15 hours'' AND %2$L::timestamp + interval ''15 hours''',
    job.key, walle.now() AT TIME ZONE job.zone, job.plain,
    format('(%s,0)', greatest(0, pg_relation_size(job.plain) / current_setting('block_size')::integer - 8))),
    NULL::interval)
$$;

CREATE OR REPLACE FUNCTION walle.notes_on_time(job walle.conversion) RETURNS SETOF text
LANGUAGE plpgsql AS $$
DECLARE
  kind text := (walle.conversion_key(job)).kind;
  lead interval := CASE WHEN kind = 'timestamp' THEN walle.lead_of_newest_rows(job) END;
BEGIN
  IF job.unit IS NOT NULL THEN
    RETURN NEXT format('%I is taken for epoch %s, %s.', job.key, job.unit,
      CASE WHEN walle.unit_shown(job.plain, job.key, job.unit) IS NOT NULL THEN 'as its rows show'
           ELSE 'though no rows show that. --key-unit names another unit, but only before the conversion' END);
  END IF;
  RETURN NEXT format(CASE WHEN kind IN ('timestamp', 'date') THEN '%I is taken for the wall clock of %s'
                          ELSE 'Days begin at midnight in %2$s' END || '; --time-zone names another zone.',
                     job.key, job.zone);
  IF lead NOT BETWEEN interval '-50 minutes' AND interval '25 minutes' THEN
    RETURN NEXT format('WARNING: the newest rows are %s hours %s the clock in %s. Unless %s, give --time-zone.',
      round(abs(extract(epoch FROM lead)) / 3600, 1), CASE WHEN lead > '0' THEN 'ahead of' ELSE 'behind' END, job.zone,
      CASE WHEN lead > '0' THEN 'they are dated ahead' ELSE 'none has come since' END);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.notes_on_uuids(job walle.conversion) RETURNS SETOF text
LANGUAGE plpgsql AS $$
BEGIN
  IF (walle.conversion_key(job)).kind = 'uuid' THEN
    RETURN QUERY
    SELECT format('WARNING: %s of %s sampled values of %I are not of version 7. Such rows hold no time, and become '
                  'strays.', count(*) FILTER (WHERE is_other), count(*), job.key)
    FROM unnest(walle.sampled_uuids(job.plain, job.key)) AS id,
         LATERAL (SELECT substr(id::text, 15, 1) <> '7') AS version (is_other) HAVING bool_or(is_other)
    UNION ALL
    SELECT format('WARNING: the default of %I is %s, which does not make version 7. Rows that get it become strays.',
                  job.key, maker)
    FROM walle.default_of_other_version(job.plain, job.key) AS maker WHERE maker IS NOT NULL;
  END IF;
END $$;

-- What no rehearsal of statements can show.
CREATE OR REPLACE FUNCTION walle.notes_on_keys(job walle.conversion) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT format('The primary key becomes (%s, %I), so %s. A look-up by (%1$s) alone visits every partition.',
                walle.column_list(walle.key_columns_of(narrow)), job.key,
                CASE WHEN walle.keeps_key_locally(job) THEN 'the old key is unique only within each partition'
                     ELSE 'nothing checks that the old key is unique' END)
  FROM walle.narrow_key(job) AS narrow
  UNION ALL
  SELECT format('A violation of %s will be reported under the name of a partition''s index. A handler that goes by the '
                'constraint''s name must go by SQLSTATE 23505 instead.',
                walle.first_few(array_agg(quote_ident(walle.name_of(i.indexrelid)) ORDER BY i.indexrelid)))
  FROM walle.indexes_to_keep(job.plain) AS i WHERE i.indisunique AND i.indisvalid HAVING count(*) > 0
  UNION ALL
  SELECT format('%I becomes NOT NULL, so an insert that sends NULL for it will fail.', job.key)
  WHERE NOT (walle.attribute(job.plain, job.key)).attnotnull
$$;

-- Active Record reads the primary key from the catalog, so its statements look sound until the swap.
CREATE OR REPLACE FUNCTION walle.notes_on_active_record(job walle.conversion) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT format('WARNING: ar_internal_metadata shows that Active Record is in use. Unless the model sets '
                'self.primary_key = "%s", its find, update and destroy can fail from the swap on.',
                (walle.key_columns_of(narrow))[1])
  FROM walle.narrow_key(job) AS narrow
  WHERE narrow.indnkeyatts = 1 AND EXISTS (SELECT FROM pg_class c WHERE c.relname = 'ar_internal_metadata')
$$;

CREATE OR REPLACE FUNCTION walle.notes_on_moving_rows(job walle.conversion) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT format('If an UPDATE moves %I to another day, a concurrent UPDATE or DELETE of that row fails with SQLSTATE '
                '40001, and must be retried.%s', job.key,
                (SELECT ' The move also fires the triggers for DELETE and INSERT.' FROM pg_trigger t
                 WHERE t.tgrelid = job.plain AND NOT t.tgisinternal AND t.tgtype & 1 = 1 LIMIT 1))
  UNION ALL
  SELECT format('Trigger %I runs before each insert. If it ever moves %I to another day, that insert will fail.',
                t.tgname, job.key)
  FROM pg_trigger t WHERE t.tgrelid = job.plain AND t.tgtype & 7 = 7
$$;

-- A session keeps a function as it compiled it, with the array type of the old table.
CREATE OR REPLACE FUNCTION walle.notes_on_functions(job walle.conversion) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT format('The type %I[] is used in %s. A pooled session that has called that before the swap fails in it '
                'with "cache lookup failed" once the old partition is split or dropped. Renew the pool''s '
                'connections before then.',
                walle.name_of(job.plain), walle.first_few(array_agg(f.oid::regprocedure::text ORDER BY f.oid)))
  FROM walle.subject_of(job.plain, job.key) AS subject, walle.routines_naming(job.plain) AS f
  WHERE walle.with_table_marked(walle.words_of(f.prosrc), subject) ~ ' THE_TABLE (% rowtype )?(\[|array) '
  HAVING count(*) > 0
$$;

CREATE OR REPLACE FUNCTION walle.notes_on_storage(plain regclass) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT format('Index %s is invalid, so new partitions do not get it.', i.indexrelid::regclass)
  FROM walle.indexes_to_keep(plain) AS i WHERE NOT i.indisvalid
  UNION ALL
  SELECT format(CASE WHEN walle.may_remake_statistics(s) THEN 'New partitions get no copy of statistics object %I.'
                     ELSE 'Statistics object %I stays on the old rows only.' END, s.stxname)
  FROM pg_statistic_ext s WHERE s.stxrelid = plain
  UNION ALL
  SELECT format('CLUSTER of the partitioned table needs USING %I, and PostgreSQL 15 or later.',
                walle.name_of(i.indexrelid))
  FROM pg_index i WHERE i.indrelid = plain AND i.indisclustered
  UNION ALL
  SELECT 'The table is unlogged, but new partitions are logged.'
  FROM pg_class c WHERE c.oid = plain AND c.relpersistence = 'u'
  UNION ALL
  SELECT format('New partitions do not get the access method %I.', m.amname)
  FROM pg_class c JOIN pg_am m ON m.oid = c.relam
  WHERE c.oid = plain AND m.amname <> current_setting('default_table_access_method')
$$;

-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.conversion_notes(job walle.conversion, moved bigint) RETURNS SETOF text
LANGUAGE sql AS $$
  SELECT walle.notes_on_time(job)
  UNION ALL
  SELECT walle.notes_on_uuids(job)
  UNION ALL
  SELECT format('Rows dated %sbefore %s stay where they are, as the partition %I.%s',
                'from ' || walle.iso(job.begins) || ' and ', walle.iso(job.cutover),
                walle.old_name(job.plain, job.plain),
                ' The others are moved while writers wait: ' || nullif(moved, 0) || '.')
  UNION ALL
  SELECT walle.notes_on_keys(job)
  UNION ALL
  SELECT walle.notes_on_active_record(job)
  UNION ALL
  SELECT walle.notes_on_moving_rows(job)
  UNION ALL
  SELECT walle.notes_on_functions(job)
  UNION ALL
  SELECT walle.notes_on_storage(job.plain)
$$;
