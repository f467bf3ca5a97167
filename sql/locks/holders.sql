-- The pg_locks modes that keep a request in this mode waiting.
CREATE OR REPLACE FUNCTION walle.conflicting_modes(mode text) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY['ShareUpdateExclusiveLock', 'ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock']
  || CASE mode
       WHEN 'ACCESS EXCLUSIVE' THEN ARRAY['RowExclusiveLock', 'RowShareLock', 'AccessShareLock']
       WHEN 'SHARE UPDATE EXCLUSIVE' THEN ARRAY[]::text[]
       ELSE ARRAY['RowExclusiveLock']
     END;

-- The statement is left out: it can hold values that readers of the log may not see.
CREATE OR REPLACE FUNCTION walle.describe_session(pid integer) RETURNS text
LANGUAGE sql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
  SELECT CASE WHEN describe_session.pid IS NULL THEN 'a prepared transaction' ELSE
    format('pid %s', describe_session.pid) || coalesce((
      SELECT ' (' || nullif(concat_ws(', ', nullif(a.application_name, ''), 'role ' || a.usename, a.state,
               'transaction open for ' || round(extract(epoch FROM clock_timestamp() - a.xact_start)) || ' s'), '') || ')'
      FROM pg_stat_activity a WHERE a.pid = describe_session.pid), '') END
$$;

-- Who holds a lock that these requests would wait for. Only autovacuum runs without a role.
CREATE OR REPLACE FUNCTION walle.lock_holders(requests walle.lock_request[])
RETURNS TABLE (transaction_id text, pid integer, relation regclass, mode text, since timestamptz, is_autovacuum boolean)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pg_stat_clear_snapshot();
  RETURN QUERY
  SELECT l.virtualtransaction, l.pid, r.relation, l.mode, a.xact_start, a.pid IS NOT NULL AND a.usesysid IS NULL
  FROM pg_locks l
  JOIN unnest(requests) AS r ON r.relation = l.relation AND l.mode = ANY (walle.conflicting_modes(r.mode))
  LEFT JOIN pg_stat_get_activity(NULL) AS a ON a.pid = l.pid
  WHERE l.granted AND l.pid IS DISTINCT FROM pg_backend_pid()
    AND l.database = (SELECT d.oid FROM pg_database d WHERE d.datname = current_database());
END $$;

CREATE OR REPLACE FUNCTION walle.give_way(requests walle.lock_request[], transactions text[] DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  blockers text;
BEGIN
  SELECT string_agg(format('%s, which holds %s on %s', walle.describe_session(h.pid), h.mode, h.relation), '; ')
  INTO blockers
  FROM (SELECT DISTINCT ON (since, transaction_id) * FROM walle.lock_holders(requests)
        WHERE transactions IS NULL OR transaction_id = ANY (transactions)
        ORDER BY since, transaction_id, relation LIMIT 5) AS h;
  RAISE EXCEPTION 'gave way to %', coalesce(blockers, 'a stream of short transactions')
    USING ERRCODE = 'lock_not_available';
END $$;

-- Has this transaction held its locks for longer than the budget, with someone waiting behind them?
CREATE OR REPLACE FUNCTION walle.keeps_others_waiting(since timestamptz, budget interval) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF clock_timestamp() - since < budget THEN
    RETURN false;
  END IF;
  PERFORM pg_stat_clear_snapshot();
  RETURN EXISTS (SELECT FROM pg_stat_get_activity(NULL) AS a
                 WHERE a.usesysid IS NOT NULL AND pg_backend_pid() = ANY (pg_blocking_pids(a.pid)));
END $$;

-- Relations that even a look at their size would have to wait for.
CREATE OR REPLACE FUNCTION walle.exclusively_locked() RETURNS regclass[]
LANGUAGE sql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
  SELECT ARRAY(
    SELECT DISTINCT coalesce(i.indrelid, l.relation)::regclass
    FROM pg_locks l LEFT JOIN pg_index i ON i.indexrelid = l.relation
    WHERE l.mode = 'AccessExclusiveLock' AND l.locktype = 'relation' AND l.pid IS DISTINCT FROM pg_backend_pid()
      AND l.database = (SELECT d.oid FROM pg_database d WHERE d.datname = current_database()))
$$;
