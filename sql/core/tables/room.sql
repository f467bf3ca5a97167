-- A new partition keeps a lock on its table, TOAST table and index, type, key and indexes until commit. One call may
-- use three fifths of the server's lock table.
CREATE OR REPLACE FUNCTION walle.partitions_per_transaction(policy walle.policy) RETURNS integer
LANGUAGE sql STABLE AS $$
  SELECT greatest(1, walle.lock_table_size() * 3 / 5 / (4 + walle.relations_per_partition(policy))
                     / walle.shard_count(policy.parent))::integer
$$;

CREATE OR REPLACE FUNCTION walle.days_per_transaction(policy walle.policy) RETURNS integer
LANGUAGE sql STABLE AS $$
  SELECT greatest(
    1, floor(walle.partitions_per_transaction(policy) / ceil(walle.partitions_per_day(policy.width))))::integer
$$;

-- How many partitions a run takes under one lock: those of so many `days`. Each costs the writers some milliseconds,
-- a drop up to twice as many as an attach. So there is room for 72 attaches or 36 drops, of which some may be `taken`.
CREATE OR REPLACE FUNCTION walle.partitions_per_batch(
  policy walle.policy, days integer, are_new boolean DEFAULT false, taken integer DEFAULT 0
) RETURNS integer
LANGUAGE sql STABLE AS $$
  SELECT least(days * ceil(walle.partitions_per_day(policy.width)), (36 - taken) * CASE WHEN are_new THEN 2 ELSE 1 END,
               walle.partitions_per_transaction(policy))::integer
$$;

-- A partition, the indexes that the parent passes down, and the templates.
CREATE OR REPLACE FUNCTION walle.relations_per_partition(policy walle.policy) RETURNS bigint
LANGUAGE sql STABLE AS $$
  SELECT 1 + count(*) + (SELECT count(*) FROM walle.templates(policy)) FROM pg_index i WHERE i.indrelid = policy.parent
$$;

-- A query without a time bound, like ANALYZE of the parent, locks every partition and its indexes.
CREATE OR REPLACE FUNCTION walle.locks_to_read_all(policy walle.policy) RETURNS bigint
LANGUAGE sql STABLE AS $$
  SELECT count(*) * walle.relations_per_partition(policy) * walle.shard_count(policy.parent)
  FROM pg_inherits i WHERE i.inhparent = policy.parent
$$;

CREATE OR REPLACE FUNCTION walle.planned_locks(policy walle.policy, width interval) RETURNS bigint
LANGUAGE sql STABLE AS $$
  SELECT walle.planned_partitions(policy, width) * walle.relations_per_partition(policy)
         * walle.shard_count(policy.parent)
$$;

CREATE OR REPLACE FUNCTION walle.more_locks_sql(needed bigint) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('ALTER SYSTEM SET max_locks_per_transaction = %s; then restart.',
                ceil(2.0 * needed / walle.lock_table_size() * current_setting('max_locks_per_transaction')::integer))
$$;
