-- To be attached without a scan, the old table needs a validated CHECK that its rows lie before the cutover.
-- That CHECK would fail an insert from a clock far ahead, so until the swap a trigger diverts such rows
-- to a child table, where readers of the old table still see them. It has the same keys, so that a row which
-- the swap could not take is refused at once, not lost later.

CREATE OR REPLACE FUNCTION walle.divert_row() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
  statement text := format('INSERT INTO %s (%s) SELECT %2$s FROM (SELECT ($1).*) AS diverted',
                           walle.overflow_of(TG_RELID), walle.column_list(walle.stored_columns(TG_RELID)));
BEGIN
  PERFORM walle.begin_work(TG_RELID);
  PERFORM set_config('search_path', current_setting('walle.user_path'), true);
  EXECUTE statement USING NEW;
  RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION walle.overflow_of(plain regclass) RETURNS regclass
LANGUAGE sql STABLE AS $$
  SELECT i.inhrelid::regclass FROM pg_inherits i, pg_constraint k
  WHERE i.inhparent = plain AND k.conrelid = plain AND k.conname = 'walle_cutover'
$$;

CREATE OR REPLACE FUNCTION walle.cutover_of(plain regclass) RETURNS bigint
LANGUAGE sql STABLE AS $$
  SELECT substring(pg_get_constraintdef(k.oid) FROM '< ''(\d+)''')::bigint
  FROM pg_constraint k WHERE k.conrelid = plain AND k.conname = 'walle_cutover'
$$;

CREATE OR REPLACE FUNCTION walle.lock_for_conversion(plain regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.take_locks(
    walle.partitioning_locks(plain, 'ACCESS EXCLUSIVE', 'ACCESS EXCLUSIVE'), ROW('80 ms', '3 s', true));
$$;

-- The cutover is the first midnight at least twelve hours away. The trigger's name sorts after the user's,
-- so it sees the row as theirs left it.
CREATE OR REPLACE FUNCTION walle.set_cutover(plain regclass, key name, zone text) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  cutover bigint := walle.day_start(((walle.now() + interval '12 hours') AT TIME ZONE zone)::date + 1, zone);
  overflow regclass := walle.create_table_like(plain, walle.free_name(plain, walle.name_of(plain), '_overflow'));
BEGIN
  PERFORM walle.lock_for_conversion(plain);
  PERFORM walle.execute(format('ALTER TABLE %s INHERIT %s', overflow, plain));
  PERFORM walle.run_all(ARRAY(SELECT format('ALTER TABLE %s ADD %s', overflow, pg_get_constraintdef(k.oid))
                              FROM pg_constraint k WHERE k.conrelid = plain AND k.contype = 'f'));
  PERFORM walle.execute(format('CREATE TRIGGER "~walle_divert" BEFORE INSERT ON %s FOR EACH ROW WHEN (NEW.%I >= %s) '
                 'EXECUTE FUNCTION walle.divert_row()', plain, key, cutover));
  PERFORM walle.execute(
    format(
      'ALTER TABLE %s ADD CONSTRAINT walle_cutover CHECK (%I < %L::bigint) NO INHERIT NOT VALID', plain, key, cutover));
END $$;

-- The rows are found first, so that the lock which muting triggers takes is held only for moving them.
CREATE OR REPLACE FUNCTION walle.clear_beyond_cutover(plain regclass, key name) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1min' SET row_security = off AS $$
DECLARE
  beyond text := format('%I >= %s', key, walle.cutover_of(plain));
  places tid[];
BEGIN
  places := walle.value_of(format('SELECT array_agg(ctid) FROM ONLY %s WHERE %s', plain, beyond), places);
  IF places IS NOT NULL THEN
    PERFORM walle.move_rows(
      plain, walle.overflow_of(plain), format('tableoid = %s AND ctid = ANY (%L) AND %s', plain::oid, places, beyond));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.wide_key_name(plain regclass) RETURNS text
LANGUAGE sql STABLE
RETURN walle.fitted_name(walle.name_of(plain), '_walle_key');

-- The steps that are still to do, read from the catalog. Each must be a transaction of its own.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.conversion_steps(plain regclass, key name, zone text)
RETURNS TABLE (description text, statement text)
LANGUAGE sql AS $$
  WITH wide_key AS (SELECT * FROM pg_index i
                    WHERE i.indexrelid = to_regclass(walle.name_beside(plain, walle.wide_key_name(plain)))),
  validated AS (SELECT FROM pg_constraint k
                WHERE k.conrelid = plain AND k.conname = 'walle_cutover' AND k.convalidated),
  steps (place, description, statement) AS (
    SELECT 1, 'Removing an unfinished index', (walle.drop_index_sql(indexrelid))[1] FROM wide_key WHERE NOT indisvalid
    UNION ALL
    SELECT 2, 'Building the wider primary key',
           format('CREATE UNIQUE INDEX CONCURRENTLY %I ON %s (%s)', walle.wide_key_name(plain), plain,
                  walle.column_list(walle.column_names(plain, i.indkey::smallint[]) || key))
    FROM walle.unique_indexes_without(plain, key) AS i
    WHERE i.indisprimary AND NOT EXISTS (SELECT FROM wide_key WHERE indisvalid)
    UNION ALL
    SELECT 3, 'Setting the cutover',
           format('SELECT walle.set_cutover(%L, %L, %L)', plain, key, walle.checked_time_zone(zone))
    WHERE walle.cutover_of(plain) IS NULL
    UNION ALL
    SELECT 4, 'Setting aside rows dated after the cutover',
           format('SELECT walle.clear_beyond_cutover(%L, %L)', plain, key)
    WHERE NOT EXISTS (SELECT FROM validated)
    UNION ALL
    SELECT 5, 'Checking the old rows', format('ALTER TABLE %s VALIDATE CONSTRAINT walle_cutover', plain)
    WHERE NOT EXISTS (SELECT FROM validated)
    UNION ALL
    SELECT 6, 'Swapping in the partitioned table', format('SELECT walle.swap_in_parent(%L, %L)', plain, key))
  SELECT description, statement
  FROM steps ORDER BY place
$$;

-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.abort_conversion(plain regclass) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  overflow regclass := walle.overflow_of(plain);
BEGIN
  PERFORM walle.lock_for_conversion(plain);
  PERFORM walle.execute(format('DROP INDEX IF EXISTS %s', walle.name_beside(plain, walle.wide_key_name(plain))));
  IF overflow IS NOT NULL THEN
    PERFORM walle.execute(
      format('DROP TRIGGER "~walle_divert" ON %s; ALTER TABLE %1$s DROP CONSTRAINT walle_cutover', plain));
    PERFORM walle.empty_overflow(overflow, plain);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.empty_overflow(overflow regclass, target regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.move_rows(overflow, target);
  PERFORM walle.execute(format('DROP TABLE %s', overflow));
END $$;
