-- Autovacuum never analyzes a partitioned table. It is due weekly, and sooner if its rows have doubled.
-- Before PostgreSQL 18 it takes every partition along, so it is left out where that overfills the lock table.
CREATE OR REPLACE FUNCTION walle.needs_analysis(policy walle.policy) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  live bigint;
  known real := (SELECT greatest(c.reltuples, 0) FROM pg_class c WHERE c.oid = policy.parent);
BEGIN
  IF NOT walle.can_analyze_only() AND walle.locks_to_read_all(policy) > walle.lock_table_size() THEN
    RETURN false;
  END IF;
  IF policy.analyzed_at IS NULL OR walle.now() NOT BETWEEN policy.analyzed_at AND policy.analyzed_at + interval '7 days' THEN
    RETURN true;
  END IF;
  SELECT sum(pg_stat_get_live_tuples(i.inhrelid)) INTO live FROM pg_inherits i WHERE i.inhparent = policy.parent;
  RETURN live > 2 * known + 100;
END $$;

CREATE OR REPLACE FUNCTION walle.can_analyze_only() RETURNS boolean
LANGUAGE sql STABLE
RETURN current_setting('server_version_num')::integer >= 180000;

-- The parent's statistics serve joins and grouping, so the columns of the newest day's indexes are enough.
CREATE OR REPLACE FUNCTION walle.columns_to_analyze(policy walle.policy) RETURNS name[]
LANGUAGE sql STABLE AS $$
  SELECT array_agg(DISTINCT column_name) FROM (
    SELECT (walle.key_of(policy.parent)).column_name
    UNION ALL
    SELECT unnest(walle.column_names(i.indrelid, i.indkey::smallint[]))
    FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am am ON am.oid = c.relam AND am.amname = 'btree'
    WHERE i.indrelid = (SELECT p.relation FROM walle.partitions(policy) AS p WHERE p.kind = 'range'
                        ORDER BY p.bounds DESC LIMIT 1)
  ) AS wanted
$$;

CREATE OR REPLACE FUNCTION walle.analyze_parent(policy walle.policy) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '3s' AS $$
BEGIN
  PERFORM walle.outlast_holders(walle.one_lock(policy.parent, 'SHARE UPDATE EXCLUSIVE'), walle.fixed_patience('1 s'));
  EXECUTE format('LOCK TABLE ONLY %s IN SHARE UPDATE EXCLUSIVE MODE', policy.parent);
  PERFORM walle.execute(format('ANALYZE (SKIP_LOCKED) %s %s (%s)', CASE WHEN walle.can_analyze_only() THEN 'ONLY' END, policy.parent,
                 walle.column_list(walle.columns_to_analyze(policy))));
  UPDATE walle.managed m SET analyzed_at = walle.now() WHERE m.id = policy.id;
  RETURN ARRAY[walle.outcome_of(NULL, walle.name_of(policy.parent), 'analyzed')];
END $$;

CREATE OR REPLACE FUNCTION walle.trim_logs() RETURNS void
LANGUAGE plpgsql SET lock_timeout = '3s' AS $$
DECLARE
  oldest timestamptz := walle.now() - interval '90 days';
BEGIN
  DELETE FROM walle.event e WHERE e.at < oldest OR e.id <= (SELECT max(newest.id) - 20000 FROM walle.event newest);
  PERFORM walle.forget_dropped_tables();
  IF walle.can_read_cron_here() THEN
    EXECUTE walle.trim_history_sql();
  END IF;
END $$;
