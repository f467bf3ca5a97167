-- Reading without standing in the way. Even a reader's lock holds up a migration, and every writer behind that, and a
-- lock on each of many partitions fills the lock table. PostgreSQL gives a lock up only by a rollback, which a
-- function's variables and the rows that it has returned outlast.

-- As walle.value_of, but it keeps none of the query's locks.
CREATE OR REPLACE FUNCTION walle.value_unlocked(query text, INOUT result anycompatible)
LANGUAGE plpgsql AS $$
BEGIN
  result := walle.value_of(query, result);
  RAISE SQLSTATE 'WA099';
EXCEPTION WHEN SQLSTATE 'WA099' THEN
  RETURN;
END $$;

-- A condition that lets a long scan give way: at about every 10,000th row it raises if someone waits for this
-- transaction. It counts the rows that fail `test` too, for which no index is used.
CREATE OR REPLACE FUNCTION walle.giving_way_sql(test text DEFAULT 'true') RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
  RETURN format('CASE WHEN random() > 0.0001::float8 OR walle.may_read_on(%s) THEN %s END',
                public.walle_ms(clock_timestamp()), test);
END $$;

-- A scan that is over within 40 ms is worth finishing.
CREATE OR REPLACE FUNCTION walle.may_read_on(began_ms bigint) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.keeps_others_waiting(public.walle_time(began_ms), interval '40 ms') THEN
    RAISE EXCEPTION 'gave way to a session that waits for the table' USING ERRCODE = 'lock_not_available';
  END IF;
  RETURN true;
END $$;
