-- The plain table's identities have new sequences, and the old ones stay until the partitioned table is dropped. A call
-- of nextval that has waited for the swap does not look the name up again, and draws from the old one. So the two must
-- never give the same number.

-- How many numbers an old sequence keeps for those who are waiting for it.
CREATE OR REPLACE FUNCTION walle.numbers_for_waiters() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN 1000;

-- The old sequence ends at `last_number`, and the new one goes on after that.
CREATE OR REPLACE FUNCTION walle.divide_numbers(old pg_sequence, successor regclass, last_number bigint) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute(format('ALTER SEQUENCE %s %s %s START %3$s NO CYCLE', old.seqrelid::regclass,
                              CASE WHEN old.seqincrement > 0 THEN 'MAXVALUE' ELSE 'MINVALUE' END, last_number));
  SELECT setval(successor, last_number);
$$;

-- A late caller then gets an error. RESTART is rolled back with the transaction, which setval would not be.
CREATE OR REPLACE FUNCTION walle.exhaust_sequence(old pg_sequence) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute(format('ALTER SEQUENCE %s NO CYCLE RESTART %s', old.seqrelid::regclass,
                              CASE WHEN old.seqincrement > 0 THEN old.seqmax ELSE old.seqmin END));
  SELECT nextval(old.seqrelid);
$$;

-- The last thing in the swap, so that it sees nearly all who will have waited. If nobody has, no number is skipped.
CREATE OR REPLACE FUNCTION walle.retire_identities(parent regclass, plain regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  pair record;
  last_number numeric;
BEGIN
  FOR pair IN SELECT q AS old, heir.sequence AS successor
              FROM walle.sequences_of(parent) AS s JOIN walle.sequences_of(plain) AS heir USING (column_name)
              JOIN pg_sequence q ON q.seqrelid = s.sequence WHERE s.is_identity LOOP
    last_number := walle.value_of(format('SELECT last_value::numeric FROM %s', pair.successor), last_number)
      + (pair.old).seqincrement::numeric * (pair.old).seqcache * walle.numbers_for_waiters();
    IF last_number > (pair.old).seqmin AND last_number < (pair.old).seqmax AND EXISTS (
      SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database
      WHERE l.relation = (pair.old).seqrelid AND NOT l.granted AND d.datname = current_database())
    THEN
      PERFORM walle.divide_numbers(pair.old, pair.successor, last_number::bigint);
    ELSE
      PERFORM walle.exhaust_sequence(pair.old);
    END IF;
  END LOOP;
END $$;
