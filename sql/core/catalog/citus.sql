CREATE OR REPLACE FUNCTION walle.has_citus() RETURNS boolean
LANGUAGE sql STABLE
RETURN to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL;

-- Citus's functions and catalog are used dynamically, as they are absent from most servers.
CREATE OR REPLACE FUNCTION walle.call_citus(call text, VARIADIC arguments text[]) RETURNS text
LANGUAGE plpgsql SET client_min_messages = warning AS $$
DECLARE
  result text;
BEGIN
  EXECUTE 'SELECT ' || format(call, VARIADIC arguments) INTO result;
  RETURN result;
END $$;

CREATE OR REPLACE FUNCTION walle.is_distributed(relation regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF NOT walle.has_citus() THEN
    RETURN false;
  END IF;
  RETURN walle.call_citus(
    'EXISTS (SELECT FROM pg_dist_partition WHERE logicalrelid = %L::regclass)', relation::text)::boolean;
END $$;

CREATE OR REPLACE FUNCTION walle.shard_count(relation regclass) RETURNS integer
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF NOT walle.is_distributed(relation) THEN
    RETURN 1;
  END IF;
  RETURN walle.call_citus('count(*) FROM pg_dist_shard WHERE logicalrelid = %L::regclass', relation::text)::integer;
END $$;

-- NULL unless the table is sharded by a column.
CREATE OR REPLACE FUNCTION walle.distribution_column(relation regclass) RETURNS name
LANGUAGE sql AS $$
  SELECT walle.call_citus('column_to_column_name(logicalrelid, partkey) FROM pg_dist_partition '
                          'WHERE logicalrelid = %L::regclass', relation::text)::name
  WHERE walle.is_distributed(relation)
$$;

-- One query to each node, for all of these tables' shards. If a node does not answer, all figures are NULL.
CREATE OR REPLACE FUNCTION walle.shard_sizes(relations regclass[])
RETURNS TABLE (relation regclass, row_estimate bigint, table_bytes bigint, index_bytes bigint)
LANGUAGE plpgsql AS $$
DECLARE
  shards text := walle.call_citus(
    'json_agg(json_build_object(''id'', logicalrelid::oid, ''name'', shard_name(logicalrelid, shardid))) '
    'FROM pg_dist_shard WHERE logicalrelid = ANY (%L::regclass[])', relations::text);
  ask text := format($sql$
    SELECT coalesce(json_agg(json_build_array(s.id, greatest(pg_stat_get_live_tuples(c.oid), 0),
                                              pg_table_size(c.oid), pg_indexes_size(c.oid))), '[]')
    FROM set_config('lock_timeout', '2s', true), json_to_recordset(%L) AS s (id bigint, name text)
    JOIN pg_class c ON c.oid = to_regclass(s.name)$sql$, shards);
  answers json := walle.call_citus('CASE WHEN bool_and(success) THEN json_agg(result::json) FILTER (WHERE success) END '
                                   'FROM run_command_on_all_nodes(%L)',
                                   ask)::json;
BEGIN
  RETURN QUERY SELECT listed, sum((shard ->> 1)::bigint)::bigint, sum((shard ->> 2)::bigint)::bigint,
    sum((shard ->> 3)::bigint)::bigint
    FROM unnest(relations) AS listed
    LEFT JOIN (json_array_elements(answers) AS node CROSS JOIN LATERAL json_array_elements(node) AS shard)
      ON (shard ->> 0)::oid = listed
    GROUP BY listed;
END $$;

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

-- For a statement that Citus would send to workers that have no use for it, or would refuse.
CREATE OR REPLACE FUNCTION walle.as_local(statement text, is_local boolean DEFAULT true) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  propagates boolean := current_setting('citus.enable_ddl_propagation', true)::boolean;
BEGIN
  PERFORM walle.propagate_ddl(NOT is_local), walle.execute(statement), walle.propagate_ddl(propagates);
END $$;
