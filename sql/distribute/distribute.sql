CREATE OR REPLACE FUNCTION walle.worker_count() RETURNS integer
LANGUAGE sql AS $$
  SELECT walle.call_citus(
    'count(*) FROM pg_dist_node WHERE isactive AND shouldhaveshards AND noderole = %L', 'primary')::integer
$$;

-- What `walle distribute` will do, in words and in statements. It is empty once the table is distributed.
-- Called by src/cli.
CREATE OR REPLACE FUNCTION walle.distribution_plan(parent regclass, shards integer)
RETURNS TABLE (description text, statement text)
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  most bigint := walle.lock_table_size() / greatest(1, walle.locks_to_read_all(policy));
  planned bigint := greatest(cardinality(walle.partition_list(policy)), walle.planned_partitions(policy, policy.width));
  locks_per_shard bigint := planned * walle.relations_per_partition(policy);
BEGIN
  IF walle.distribution_column(parent) IS NOT NULL THEN
    RETURN;
  END IF;
  IF NOT walle.has_citus() OR walle.worker_count() = 0 THEN
    RAISE EXCEPTION 'database % has no Citus workers', current_database()
      USING ERRCODE = 'WA003',
        HINT = 'Run CREATE EXTENSION citus on every node, then citus_set_coordinator_host and citus_add_node '
               'on the coordinator.';
  END IF;
  PERFORM walle.require(
    policy.device_column IS NOT NULL, 'device_column', NULL, 'set with walle_configure, to shard by');
  PERFORM walle.require_no_operation(parent), walle.require_distributable(policy), walle.require_shard_key(policy);
  -- By default as many as the lock table bears, up to Citus's usual 32, and equally many on each worker.
  SELECT coalesce(shards, greatest(workers, bearable / workers * workers)::integer) INTO shards
  FROM walle.worker_count() AS workers,
       least(32, walle.lock_table_size() / locks_per_shard) AS bearable;
  PERFORM walle.require(
    shards BETWEEN 1 AND greatest(most, walle.worker_count()), 'the shard count', shards::text,
    format('from 1 to %s, or the partitions overfill the lock table; a higher max_locks_per_transaction allows more',
           greatest(most, walle.worker_count())));
  RETURN QUERY SELECT format('The primary key of %s becomes (%s), as it must include the distribution column. '
                             'ON CONFLICT must then name all of those.',
                             parent, wider),
    format('ALTER TABLE %s DROP CONSTRAINT %I; ALTER TABLE %1$s ADD CONSTRAINT %2$I PRIMARY KEY (%3$s)', parent,
           walle.name_of(i.indexrelid), wider)
    FROM walle.unique_indexes_without(parent, policy.device_column) AS i,
         walle.column_list(walle.column_names(parent, i.indkey::smallint[]) || policy.device_column) AS wider
    WHERE i.indisprimary
  UNION ALL
    SELECT 'It loses its guard against an UPDATE or DELETE by ctid alone, as Citus allows no trigger.',
           format('DROP TRIGGER %I ON %s', t.tgname, parent)
    FROM walle.ctid_guard_of(parent) AS t
  UNION ALL
    SELECT format('%s can no longer be split afterwards, and will expire only as a whole. To avoid that, first run: %s',
                  wide.relation, walle.command_line(ARRAY['split', '--table', parent::text])), NULL
    FROM walle.wide_partitions(policy, NULL) AS wide
  UNION ALL
    SELECT 'Its detached and packed days stay on the coordinator.', NULL WHERE walle.has_history(policy)
  UNION ALL
    VALUES (
      format(
        'Its rows are copied into %s shards on %s workers, by %I. '
        'At %s partitions that takes %s of the lock table''s %s places.%s',
        shards, walle.worker_count(), policy.device_column, planned, shards * locks_per_shard, walle.lock_table_size(),
        CASE WHEN shards * locks_per_shard > walle.lock_table_size()
               THEN ' A query over all days may then fail: raise max_locks_per_transaction, or keep fewer days.' END),
      format('SELECT create_distributed_table(%L, %L, shard_count => %s)', parent, policy.device_column, shards)),
    ('The coordinator''s copy of the rows is removed.',
     format('SELECT truncate_local_data_after_distributing_table(%L)', parent));
END $$;

-- One transaction under an exclusive lock: it is all done, with every row counted, or nothing is.
-- Called by src/cli.
CREATE OR REPLACE FUNCTION walle.distribute(parent regclass, shards integer) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '30s' SET client_min_messages = warning AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  statements text[] := ARRAY(
    SELECT p.statement FROM walle.distribution_plan(parent, shards) AS p WHERE p.statement IS NOT NULL);
  before bigint;
BEGIN
  IF NOT walle.has_rows(parent) THEN
    PERFORM set_config('citus.multi_shard_modify_mode', 'sequential', true);
  END IF;
  PERFORM walle.take_locks(walle.one_lock(parent, 'ACCESS EXCLUSIVE'), walle.wait_limits_of(policy));
  PERFORM walle.limit_lock_waits(interval '30 seconds');
  EXECUTE format('LOCK TABLE %s', parent);
  before := walle.count_exactly(parent);
  PERFORM walle.run_all(statements);
  IF walle.count_exactly(parent) <> before THEN
    RAISE EXCEPTION 'the shards of % do not hold its % rows; nothing was changed', parent, before
      USING ERRCODE = 'WA003';
  END IF;
  RETURN QUERY SELECT * FROM walle.report(parent, 'distribute',
                                          ARRAY[walle.outcome_of(NULL, walle.name_of(parent), 'distributed', before,
                                                                 walle.shard_count(parent) || ' shards')]);
END $$;

-- Queries that use the conversions are run by the workers.
-- Called by src/cli.
CREATE OR REPLACE FUNCTION walle.share_conversions(parent regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.call_citus('create_distributed_function(%L)', conversion)
  FROM unnest(ARRAY['public.walle_ms(timestamptz)', 'public.walle_time(bigint)',
                    'public.walle_uuid(timestamptz)', 'public.walle_uuid_time(uuid)']) AS conversion
  WHERE walle.is_distributed(parent)
$$;

CREATE OR REPLACE FUNCTION walle.check_workers(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  silent text;
BEGIN
  IF NOT walle.is_distributed(policy.parent) THEN
    RETURN NULL;
  END IF;
  silent := walle.call_citus(
    'string_agg(nodename || '':'' || nodeport, '', '') FROM run_command_on_workers(%L) WHERE NOT success', 'SELECT 1');
  RETURN walle.finding_of(
    CASE WHEN silent IS NULL THEN 'ok' ELSE 'fail' END, coalesce('no answer from ' || silent, 'every worker answers'),
    'Start that worker, then: walle maintain');
END $$;
