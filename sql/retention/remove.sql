-- With a foreign key to the parent, a partition can be dropped only once it is detached.
CREATE OR REPLACE FUNCTION walle.drop_attached(parent regclass, partition regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF EXISTS (SELECT FROM walle.incoming_foreign_keys(parent), pg_inherits i WHERE i.inhrelid = partition) THEN
    PERFORM walle.execute(format('ALTER TABLE %s DETACH PARTITION %s', parent, partition));
  END IF;
  PERFORM walle.execute(format('DROP %s TABLE %s',
                 (SELECT 'FOREIGN' FROM pg_class c WHERE c.oid = partition AND c.relkind = 'f'), partition));
END $$;

CREATE OR REPLACE FUNCTION walle.removal_locks(parent regclass, mode text) RETURNS walle.lock_request[]
LANGUAGE sql STABLE AS $$
  SELECT walle.partitioning_locks(parent, 'ACCESS EXCLUSIVE',
    CASE WHEN EXISTS (SELECT FROM walle.incoming_foreign_keys(parent)) THEN 'ACCESS EXCLUSIVE'
         WHEN mode = 'detach' THEN 'SHARE ROW EXCLUSIVE' END)
$$;

-- Someone who has begun to detach a partition means to keep it.
CREATE OR REPLACE FUNCTION walle.require_removable(parent regclass, partition regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  owner regrole := (SELECT c.relowner FROM pg_class c WHERE c.oid = partition);
BEGIN
  IF NOT pg_has_role(owner, 'USAGE') THEN
    RAISE EXCEPTION '% belongs to role %; to let it go: ALTER TABLE % OWNER TO %;', partition, owner, partition, quote_ident(current_user)
      USING ERRCODE = 'insufficient_privilege';
  ELSIF walle.half_detached(partition) IS NOT NULL THEN
    RAISE EXCEPTION '%', walle.half_detached(partition) USING ERRCODE = 'WA003';
  END IF;
  PERFORM walle.require_no_dependents(partition);
  PERFORM walle.require_unreferenced(parent, partition, 'true');
END $$;

-- A partition that reaches back to the far past, as a converted table does, also catches broken clocks.
CREATE OR REPLACE FUNCTION walle.catches_broken_clocks(policy walle.policy, part walle.partition) RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN lower_inf((part).bounds) AND (policy).catch_all;

-- Those rows expire by arrival like any other stray, so they move to the default partition. A later
-- plausible_from does not turn history into such rows.
CREATE OR REPLACE FUNCTION walle.spared_rows_sql(policy walle.policy) RETURNS text
LANGUAGE sql AS $$
  SELECT format('%s AND (%s) IS NOT TRUE', walle.within_sql(policy.parent, int8range(NULL, 
                  least(lower(walle.plausible_bounds(policy)), public.walle_ms('2010-01-01 00:00Z')))),
                walle.expired_strays_sql(policy))
$$;

-- Writers wait for that move, so it must be small and found by index.
CREATE OR REPLACE FUNCTION walle.require_quick_to_spare(policy walle.policy, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  spared bigint;
BEGIN
  IF EXISTS (SELECT FROM walle.missing_indexes(policy, ARRAY[relation])) AND NOT walle.fits_pages(relation, 2000) THEN
    RAISE EXCEPTION '% must be searched for broken-clock rows before it expires; first run: walle reindex', relation
      USING ERRCODE = 'WA003';
  END IF;
  spared := walle.value_of(format('SELECT count(*) FROM %s WHERE %s', relation, walle.spared_rows_sql(policy)), spared);
  IF spared > 5000 OR spared > 0 AND walle.is_decoded(policy.parent, relation) THEN
    RAISE EXCEPTION '% holds % broken-clock rows that have not expired and cannot be moved out unnoticed; '
      'repair or delete them, or use walle archive --drop', relation, spared USING ERRCODE = 'WA003';
  END IF;
END $$;

-- The caller holds walle.removal_locks.
CREATE OR REPLACE FUNCTION walle.drop_partition(policy walle.policy, part walle.partition) RETURNS walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  result walle.outcome := walle.partition_outcome(policy, part, 'dropped');
BEGIN
  PERFORM walle.drop_attached(policy.parent, part.relation);
  RETURN result;
END $$;

CREATE OR REPLACE FUNCTION walle.expire_partition(policy walle.policy, part walle.partition) RETURNS walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.lock_at_once(part.relation);
  IF policy.retention_mode = 'detach' OR walle.catches_broken_clocks(policy, part) THEN
    PERFORM walle.execute(format('ALTER TABLE %s DETACH PARTITION %s', policy.parent, part.relation));
    PERFORM walle.move_rows(policy.parent, part.relation, walle.default_partition(policy.parent), walle.spared_rows_sql(policy))
    WHERE walle.catches_broken_clocks(policy, part);
  END IF;
  IF policy.retention_mode = 'drop' THEN
    RETURN walle.drop_partition(policy, part);
  END IF;
  PERFORM walle.mark_detached(policy, part.relation, walle.day_of_bounds(part.bounds, policy.time_zone), part.bounds);
  RETURN walle.partition_outcome(policy, part, 'detached');
END $$;

-- Expires as many as it can without keeping a writer waiting. Raises if the parent cannot be locked.
-- Where the lock was hard to get, the few days that have gathered since the last time all go.
CREATE OR REPLACE FUNCTION walle.expire_partitions(policy walle.policy, parts walle.partition[], patience walle.patience)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  since timestamptz := walle.take_locks(walle.removal_locks(policy.parent, policy.retention_mode), patience);
BEGIN
  PERFORM walle.limit_lock_waits(patience.usual);
  FOR place IN 1..cardinality(parts) LOOP
    BEGIN
      RETURN NEXT walle.expire_partition(policy, parts[place]);
    EXCEPTION WHEN OTHERS THEN
      RETURN NEXT walle.partition_error(policy, parts[place], SQLSTATE, SQLERRM);
    END;
    EXIT WHEN (place >= 5 OR NOT patience.is_pressing) AND walle.keeps_others_waiting(since, interval '20 ms');
  END LOOP;
END $$;
