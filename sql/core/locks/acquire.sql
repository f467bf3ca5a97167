-- Takes the locks or gives way. Returns the moment at which it got them.
-- With `moves_rows_of`, it also waits for the snapshots that would miss rows moved within that table.
CREATE OR REPLACE FUNCTION walle.take_locks(
  requests walle.lock_request[], limits walle.wait_limits, moves_rows_of regclass DEFAULT NULL
) RETURNS timestamptz
LANGUAGE plpgsql AS $$
DECLARE
  wait interval;
  awaited text[];
  -- What may be spent on attempts that fail: a short wait costs 1, and a long one 4.
  allowance integer := CASE WHEN limits.is_pressing THEN 8 ELSE 2 END;
BEGIN
  -- The strongest request for each table, in the order in which the tables are first named. Sequences come last, as
  -- they do for a column's default, and so first in the other order, as for a writer who calls nextval beforehand.
  requests := ARRAY(
    SELECT ROW(r.relation, (array_agg(r.mode ORDER BY r.mode = 'ACCESS EXCLUSIVE' DESC,
                                                      r.mode = 'SHARE UPDATE EXCLUSIVE'))[1])::walle.lock_request
    FROM unnest(requests) WITH ORDINALITY AS r (relation, mode, place) GROUP BY r.relation
    ORDER BY EXISTS (SELECT FROM pg_sequence s WHERE s.seqrelid = r.relation), min(r.place));
  WHILE allowance > 0 LOOP
    wait := walle.wait_needed(requests, limits, trusts_a_gap => wait IS DISTINCT FROM interval '0');
    IF moves_rows_of IS NOT NULL THEN
      PERFORM walle.watch_holders(walle.one_lock(moves_rows_of, 'SNAPSHOT'), limits);
    END IF;
    IF wait > '0' THEN
      PERFORM walle.displace_autovacuum(requests);
      awaited := ARRAY(SELECT h.transaction_id FROM walle.lock_holders(requests) AS h);
    END IF;
    IF walle.try_locks(requests, wait) THEN
      RETURN clock_timestamp();
    ELSIF wait > '0' THEN
      EXIT WHEN EXISTS (SELECT FROM walle.waiters()); -- for a lock that this transaction took earlier
      allowance := allowance - CASE WHEN wait > limits.usual THEN 4 ELSE 1 END;
      -- The application may take the same tables in the other order.
      requests := ARRAY(SELECT requests[n] FROM generate_subscripts(requests, 1, true) AS n);
      PERFORM pg_sleep(0.05 + random() / 10);
    END IF;
  END LOOP;
  PERFORM walle.give_way(requests, awaited);
  RETURN NULL;
END $$;

-- All of the locks or none. They share one wait, because writers wait for the sum. PostgreSQL gives up a lock only
-- by a rollback, which the exception block is for. A table that we may only refer to, or a foreign one, cannot be
-- locked by name; the DDL that needs it locks it.
CREATE OR REPLACE FUNCTION walle.try_locks(requests walle.lock_request[], wait interval) RETURNS boolean
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  deadline timestamptz := clock_timestamp() + wait;
  request walle.lock_request;
BEGIN
  FOREACH request IN ARRAY requests LOOP
    CONTINUE WHEN NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = request.relation AND c.relkind <> 'f'
                                AND has_table_privilege(c.oid, 'UPDATE, DELETE, TRUNCATE'));
    IF wait > '0' THEN
      wait := least(deadline - clock_timestamp(), walle.time_without_deadlock(request, requests));
      PERFORM walle.limit_lock_waits(wait);
    END IF;
    IF EXISTS (SELECT FROM pg_sequence s WHERE s.seqrelid = request.relation) THEN
      PERFORM walle.limit_lock_waits(wait), walle.lock_sequence(request.relation);
    ELSE
      EXECUTE format('LOCK TABLE ONLY %s IN %s MODE %s', request.relation, request.mode,
                     CASE WHEN wait <= '0' THEN 'NOWAIT' END);
    END IF;
  END LOOP;
  RETURN true;
EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
  RETURN false;
END $$;

-- LOCK refuses a sequence. This changes nothing, and takes SHARE ROW EXCLUSIVE, which nextval waits for.
CREATE OR REPLACE FUNCTION walle.lock_sequence(sequence regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute(format('ALTER SEQUENCE %s START %s', sequence, s.seqstart))
  FROM pg_sequence s WHERE s.seqrelid = sequence
$$;

-- Each session looks for a deadlock once, deadlock_timeout after it began to wait, and is the victim if it finds
-- one. So whoever holds one lock must have left the queue for the next before any such look, and must not join it
-- behind a holder who is waiting. NULL while we hold none of the locks.
CREATE OR REPLACE FUNCTION walle.time_without_deadlock(request walle.lock_request, requests walle.lock_request[])
RETURNS interval
LANGUAGE plpgsql AS $$
DECLARE
  timeout interval := current_setting('deadlock_timeout')::interval;
BEGIN
  IF NOT walle.holds_writers(ARRAY(SELECT r.relation FROM unnest(requests) AS r)) THEN
    RETURN NULL;
  ELSIF walle.holds_writers(ARRAY[request.relation]) THEN
    RETURN interval '0'; -- a holder who asked for more while we queued for more would be failed at once
  END IF;
  RETURN (SELECT CASE
            WHEN bool_or(l.pid IN (SELECT h.pid FROM walle.lock_holders(ARRAY[request]) AS h)) THEN interval '0'
            ELSE least(
              min(l.waitstart) FILTER (WHERE l.waitstart > moment - timeout * 1.1), moment) + timeout * 0.8 - moment END
          FROM clock_timestamp() AS moment LEFT JOIN pg_locks l ON NOT l.granted GROUP BY moment);
END $$;

-- Autovacuum yields only to a request that has waited deadlock_timeout. One in this mode can afford
-- to, as neither readers nor writers queue behind it.
CREATE OR REPLACE FUNCTION walle.displace_autovacuum(requests walle.lock_request[]) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  vacuumed regclass;
BEGIN
  FOR vacuumed IN SELECT h.relation FROM walle.lock_holders(requests) AS h
                  WHERE h.kind = 'autovacuum' AND has_table_privilege(h.relation, 'UPDATE, DELETE, TRUNCATE') LOOP
    PERFORM walle.limit_lock_waits(current_setting('deadlock_timeout')::interval + interval '1 second');
    EXECUTE format('LOCK TABLE ONLY %s IN SHARE UPDATE EXCLUSIVE MODE', vacuumed);
  END LOOP;
EXCEPTION WHEN lock_not_available THEN
  PERFORM walle.give_way(requests);
END $$;

-- For a partition whose parent is locked: only someone who named it can hold it, and writers must not wait for them.
CREATE OR REPLACE FUNCTION walle.lock_at_once(relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT walle.try_locks(walle.one_lock(relation, 'ACCESS EXCLUSIVE'), '0') THEN
    PERFORM walle.give_way(walle.one_lock(relation, 'ACCESS EXCLUSIVE'));
  END IF;
END $$;

-- What a change to a table's list of partitions locks: the parent, its default partition, and the
-- tables at the other end of its foreign keys.
CREATE OR REPLACE FUNCTION walle.partitioning_locks(parent regclass, parent_mode text, neighbour_mode text)
RETURNS walle.lock_request[]
LANGUAGE plpgsql STABLE AS $$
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

CREATE OR REPLACE FUNCTION walle.removal_locks(parent regclass, mode text) RETURNS walle.lock_request[]
LANGUAGE sql STABLE AS $$
  SELECT walle.partitioning_locks(parent, 'ACCESS EXCLUSIVE',
    CASE WHEN EXISTS (SELECT FROM walle.incoming_foreign_keys(parent)) THEN 'ACCESS EXCLUSIVE'
         WHEN mode <> 'drop' THEN 'SHARE ROW EXCLUSIVE' END)
$$;

-- A swap takes these along with the table's. A writer may call nextval first, and then hold the sequence while it waits
-- for the table, so under a steady load the sequence is never to be had afterwards.
CREATE OR REPLACE FUNCTION walle.sequence_locks(owners regclass[]) RETURNS walle.lock_request[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT ROW(s.sequence, 'SHARE ROW EXCLUSIVE')::walle.lock_request
               FROM unnest(owners) AS owner, walle.sequences_of(owner) AS s)
$$;
