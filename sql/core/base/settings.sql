-- An interval too long for an integer of milliseconds is cut to one that the policy check then refuses.
CREATE OR REPLACE FUNCTION walle.interval_ms(span interval) RETURNS integer
LANGUAGE sql IMMUTABLE STRICT
RETURN greatest(-2e9, least(2e9, extract(epoch FROM span) * 1000))::integer;

-- The longest that maintenance ever queues. A lock_timeout that someone has set is that limit, unless they set this
-- too.
CREATE OR REPLACE FUNCTION walle.lock_ceiling_ms(policy walle.policy) RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN coalesce(
  (policy).max_lock_wait_ms, CASE WHEN (policy).is_lock_timeout_stated THEN (policy).lock_timeout_ms END, 3000);

-- Only a real SET LOCAL reaches Citus workers. The caller's SET lock_timeout clause ends it.
CREATE OR REPLACE FUNCTION walle.limit_lock_waits(wait interval) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('SET LOCAL lock_timeout = %s', greatest(1, walle.interval_ms(wait)));
END $$;
