CREATE TYPE walle.lock_request AS (relation regclass, mode text);

CREATE OR REPLACE FUNCTION walle.one_lock(relation regclass, mode text) RETURNS walle.lock_request[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY[ROW(relation, mode)::walle.lock_request];

-- Who stands in the way of these requests. Every role can see all of this but `since`, which is NULL for another role's
-- session without pg_read_all_stats. Only autovacuum runs without a role. A transaction that is ending has lost its
-- number, shown as /0, before it lets go of its locks.
--
-- A request in mode SNAPSHOT is for no lock. It finds the transactions that might miss rows moved to a new partition:
-- those with a snapshot, unless they vacuum, work beside the table, or have locked the table already.
CREATE OR REPLACE FUNCTION walle.lock_holders(requests walle.lock_request[])
RETURNS TABLE (transaction_id text, pid integer, relation regclass, mode text, since timestamptz, kind text)
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_stat_clear_snapshot();
  IF requests[1].mode = 'SNAPSHOT' THEN
    RETURN QUERY SELECT l.virtualxid, a.pid, requests[1].relation, 'a snapshot that would miss the moved rows',
      a.xact_start, 'reports'
      FROM pg_stat_activity a JOIN pg_locks l ON l.pid = a.pid AND l.virtualxid = l.virtualtransaction
      WHERE a.datname = current_database() AND a.pid <> pg_backend_pid() AND a.usesysid IS NOT NULL
        AND a.backend_xmin IS NOT NULL AND a.pid NOT IN (SELECT v.pid FROM pg_stat_progress_vacuum v)
        AND a.pid NOT IN (SELECT own.pid FROM pg_locks own
                          WHERE own.pid IS NOT NULL
                            AND (own.relation = requests[1].relation
                                 OR own.locktype = 'advisory' AND own.classid = walle.side_work_lock()));
    RETURN;
  END IF;
  RETURN QUERY
  SELECT l.virtualtransaction, l.pid, r.relation, l.mode, a.xact_start,
         CASE WHEN a.pid IS NOT NULL AND a.usesysid IS NULL THEN 'autovacuum'
              WHEN a.application_name = 'pg_dump' THEN 'a backup'
              WHEN l.mode = 'RowExclusiveLock' THEN 'writers'
              WHEN l.mode IN ('AccessShareLock', 'RowShareLock') THEN 'reports'
              ELSE 'a schema change or a vacuum' END
  FROM pg_locks l
  JOIN unnest(requests) AS r ON r.relation = l.relation AND CASE
    WHEN l.mode IN ('AccessShareLock', 'RowShareLock') THEN r.mode = 'ACCESS EXCLUSIVE'
    WHEN l.mode = 'RowExclusiveLock' THEN r.mode <> 'SHARE UPDATE EXCLUSIVE'
    ELSE l.mode <> 'SIReadLock' END
  LEFT JOIN pg_stat_get_activity(NULL) AS a ON a.pid = l.pid
  WHERE l.granted AND l.pid IS DISTINCT FROM pg_backend_pid() AND l.virtualtransaction NOT LIKE '%/0'
    AND l.database = (SELECT d.oid FROM pg_database d WHERE d.datname = current_database());
END $$;

-- A prepared transaction has no session, and is known by the name that it was prepared under.
CREATE OR REPLACE FUNCTION walle.prepared_name(transaction_id text) RETURNS text
LANGUAGE sql AS $$
  SELECT quote_literal(x.gid) FROM pg_locks l JOIN pg_prepared_xacts x ON x.transaction = l.transactionid
  WHERE l.virtualtransaction = transaction_id AND l.pid IS NULL
$$;

-- Those who wait for a table because of this transaction.
CREATE OR REPLACE FUNCTION walle.waiters() RETURNS TABLE (relation regclass, mode text)
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_stat_clear_snapshot();
  RETURN QUERY
  SELECT l.relation::regclass, l.mode FROM pg_locks l
  WHERE CASE WHEN NOT l.granted AND l.locktype = 'relation' THEN pg_backend_pid() = ANY (pg_blocking_pids(l.pid))
               AND (SELECT a.usesysid FROM pg_stat_get_activity(l.pid) AS a) IS NOT NULL END;
END $$;

-- Has this transaction held its locks for longer than the budget, with someone waiting behind them?
CREATE OR REPLACE FUNCTION walle.keeps_others_waiting(since timestamptz, budget interval) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF clock_timestamp() - since < budget THEN
    RETURN false;
  END IF;
  RETURN EXISTS (SELECT FROM walle.waiters());
END $$;

-- Would a writer have to wait for this transaction: on one of these tables, or with NULL on any?
CREATE OR REPLACE FUNCTION walle.holds_writers(relations regclass[] DEFAULT NULL) RETURNS boolean
LANGUAGE sql AS $$
  SELECT EXISTS (SELECT FROM pg_locks l WHERE l.pid = pg_backend_pid() AND l.locktype = 'relation'
                   AND l.mode IN ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')
                   AND (relations IS NULL OR l.relation = ANY (relations)))
$$;

-- The class of the advisory locks by which a transaction says that it works beside a table, and reads none of the rows
-- that a rescue could move.
CREATE OR REPLACE FUNCTION walle.side_work_lock() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN 1463897163;
