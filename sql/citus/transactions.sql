-- lock_timeout reaches workers only by a real SET LOCAL, and only with the first setting. One connection per
-- worker lets a transaction mix DDL and DML on the same shards.
CREATE OR REPLACE FUNCTION walle.involve_workers(parent regclass) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
BEGIN
  IF walle.is_distributed(parent) THEN
    PERFORM set_config('citus.propagate_set_commands', 'local', true),
            set_config('citus.multi_shard_modify_mode', 'sequential', true);
    PERFORM walle.limit_lock_waits(interval '1 second');
  END IF;
END $$;

-- The engine lives on the coordinator alone, so Citus is kept from copying it to the workers.
CREATE OR REPLACE FUNCTION walle.propagate_ddl(enabled boolean) RETURNS void
LANGUAGE sql AS $$
  SELECT set_config('citus.enable_ddl_propagation', enabled::text, true) WHERE walle.has_citus()
$$;

-- Done while the table is empty and before any lock: ATTACH would make the shards with writers waiting,
-- and would leave a hidden copy of a filled table on the coordinator.
CREATE OR REPLACE FUNCTION walle.distribute_like(parent regclass, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.is_distributed(parent) THEN
    PERFORM walle.call_citus(
      'create_distributed_table(%L, column_to_column_name(logicalrelid, partkey), colocate_with => %L) '
      'FROM pg_dist_partition WHERE logicalrelid = %2$L::regclass', relation::text, parent::text);
  END IF;
END $$;

-- Queries that use the conversions are run by the workers.
CREATE OR REPLACE FUNCTION walle.share_conversions(parent regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.call_citus('create_distributed_function(%L)', conversion)
  FROM unnest(ARRAY['public.walle_ms(timestamptz)', 'public.walle_time(bigint)']) AS conversion
  WHERE walle.is_distributed(parent)
$$;
