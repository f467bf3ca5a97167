-- A request that waits in a lock queue blocks all who come after it. So this watches from outside the
-- queue until today's holders have finished, and gives way to any that lasts over a second.
CREATE OR REPLACE FUNCTION walle.await_short_holders(requests walle.lock_request[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  began timestamptz := clock_timestamp();
  watched text[];
  oldest timestamptz;
BEGIN
  LOOP
    SELECT array_agg(h.transaction_id), min(h.since) INTO watched, oldest
    FROM walle.lock_holders(requests) AS h
    WHERE NOT h.is_autovacuum AND (watched IS NULL OR h.transaction_id = ANY (watched));
    EXIT WHEN watched IS NULL;
    IF clock_timestamp() - least(oldest, began) > interval '1 second' THEN
      PERFORM walle.give_way(requests, watched);
    END IF;
    PERFORM pg_sleep(0.005);
  END LOOP;
END $$;

-- Lasts until the nearest enclosing function that has a SET lock_timeout clause returns.
CREATE OR REPLACE FUNCTION walle.limit_lock_waits(wait interval) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('SET LOCAL lock_timeout = %s', greatest(1, round(extract(epoch FROM wait) * 1000)));
END $$;

CREATE OR REPLACE FUNCTION walle.lock_wait(policy walle.policy) RETURNS interval
LANGUAGE sql IMMUTABLE
RETURN (policy).lock_timeout_ms * interval '1 millisecond';

-- Autovacuum yields only to a request that has waited deadlock_timeout. One in this mode can afford
-- to, as neither readers nor writers queue behind it.
CREATE OR REPLACE FUNCTION walle.displace_autovacuum(requests walle.lock_request[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '1s' AS $$
DECLARE
  vacuumed regclass;
BEGIN
  FOR vacuumed IN SELECT h.relation FROM walle.lock_holders(requests) AS h
                  WHERE h.is_autovacuum AND has_table_privilege(h.relation, 'UPDATE, DELETE, TRUNCATE') LOOP
    PERFORM walle.limit_lock_waits(current_setting('deadlock_timeout')::interval + interval '1 second');
    EXECUTE format('LOCK TABLE ONLY %s IN SHARE UPDATE EXCLUSIVE MODE', vacuumed);
  END LOOP;
EXCEPTION WHEN lock_not_available THEN
  PERFORM walle.give_way(requests);
END $$;

-- All requests share one deadline, because writers wait for their sum. A table that we may only
-- refer to cannot be locked by name; the DDL that needs it locks it.
CREATE OR REPLACE FUNCTION walle.lock_by(requests walle.lock_request[], deadline timestamptz) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  request walle.lock_request;
BEGIN
  FOREACH request IN ARRAY requests LOOP
    CONTINUE WHEN has_table_privilege(request.relation, 'UPDATE, DELETE, TRUNCATE') IS NOT TRUE;
    PERFORM walle.limit_lock_waits(deadline - clock_timestamp());
    EXECUTE format('LOCK TABLE ONLY %s IN %s MODE', request.relation, request.mode);
  END LOOP;
END $$;

-- Takes the locks or gives way. Returns the moment from which others may have been waiting.
-- Every other attempt locks in reverse, as a join may take the same tables in either order.
CREATE OR REPLACE FUNCTION walle.take_locks(requests walle.lock_request[], wait interval) RETURNS timestamptz
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  queued_at timestamptz;
BEGIN
  FOR attempt IN 1..8 LOOP
    PERFORM walle.await_short_holders(requests);
    PERFORM walle.displace_autovacuum(requests);
    queued_at := clock_timestamp();
    BEGIN
      PERFORM walle.lock_by(requests, queued_at + wait);
      RETURN queued_at;
    EXCEPTION WHEN lock_not_available THEN
      requests := ARRAY(SELECT requests[n] FROM generate_subscripts(requests, 1, true) AS n);
      PERFORM pg_sleep(0.05 + random() / 10);
    END;
  END LOOP;
  PERFORM walle.give_way(requests);
  RETURN NULL;
END $$;

-- What a change to a table's list of partitions locks: the parent, its default partition, and the
-- tables at the other end of its foreign keys.
CREATE OR REPLACE FUNCTION walle.partitioning_locks(parent regclass, parent_mode text, neighbour_mode text)
RETURNS walle.lock_request[]
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN ARRAY(
    SELECT ROW(relation, mode)::walle.lock_request
    FROM (
      VALUES (1, parent, parent_mode), (2, walle.default_partition(parent), 'ACCESS EXCLUSIVE')
      UNION
      SELECT 3, CASE WHEN k.conrelid = parent THEN k.confrelid ELSE k.conrelid END::regclass, neighbour_mode
      FROM pg_constraint k WHERE k.contype = 'f' AND k.conparentid = 0 AND parent IN (k.conrelid, k.confrelid)
    ) AS wanted (place, relation, mode)
    WHERE relation IS NOT NULL AND mode IS NOT NULL ORDER BY place);
END $$;

CREATE OR REPLACE FUNCTION walle.one_lock(relation regclass, mode text) RETURNS walle.lock_request[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY[ROW(relation, mode)::walle.lock_request];
