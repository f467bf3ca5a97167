-- Locking all of a copy's tables, of which there may be thousands.

CREATE OR REPLACE FUNCTION walle.lock_requests(tables regclass[], mode text) RETURNS walle.lock_request[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT ROW(relation, mode)::walle.lock_request FROM unnest(tables) AS relation);

-- In one statement. walle.take_locks reads pg_locks for each table, which takes too long for thousands.
CREATE OR REPLACE FUNCTION walle.lock_all(tables regclass[], mode text) RETURNS void
LANGUAGE sql SET lock_timeout = '300ms' AS $$
  SELECT walle.execute(format('LOCK TABLE ONLY %s IN %s', array_to_string(tables, ', ONLY '), mode))
  WHERE tables <> '{}'
$$;

-- The locks behind which none of the application waits. They keep autovacuum off until the commit.
CREATE OR REPLACE FUNCTION walle.lock_quietly(policy walle.policy, targets regclass[], watched regclass[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  written regclass[] := watched || walle.change_log(policy);
BEGIN
  PERFORM walle.displace_autovacuum(walle.lock_requests(targets || written, 'SHARE UPDATE EXCLUSIVE'));
  PERFORM walle.lock_all(targets, 'ACCESS EXCLUSIVE MODE'), walle.lock_all(written, 'SHARE UPDATE EXCLUSIVE MODE');
END $$;

-- Takes `locks`, and the watched tables and the log exclusively. Of many tables, it queues only for some that are in
-- use. Once the parent is locked, only someone who names one of the others can hold it.
CREATE OR REPLACE FUNCTION walle.lock_watched(
  policy walle.policy, watched regclass[], locks walle.lock_request[], moves_rows_of regclass DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  queued regclass[] := watched;
BEGIN
  IF cardinality(watched) > 20 THEN
    locks := CASE WHEN policy.parent IS NOT NULL THEN walle.one_lock(policy.parent, 'ACCESS EXCLUSIVE') END || locks;
    queued := ARRAY(SELECT h.relation FROM walle.lock_holders(walle.lock_requests(watched, 'ACCESS EXCLUSIVE')) AS h
                    GROUP BY 1 ORDER BY count(*) DESC LIMIT 20);
  END IF;
  PERFORM walle.take_locks(locks || walle.lock_requests(queued || walle.change_log(policy), 'ACCESS EXCLUSIVE'),
                           walle.wait_limits_of(policy), moves_rows_of);
  PERFORM walle.lock_all(watched, 'ACCESS EXCLUSIVE MODE NOWAIT') WHERE queued <> watched;
END $$;
