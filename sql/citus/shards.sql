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
  answers json := walle.call_citus(
    'CASE WHEN bool_and(success) THEN json_agg(result::json) FILTER (WHERE success) END FROM run_command_on_all_nodes(%L)', ask)::json;
BEGIN
  RETURN QUERY
  SELECT listed, sum((shard ->> 1)::bigint)::bigint, sum((shard ->> 2)::bigint)::bigint, sum((shard ->> 3)::bigint)::bigint
  FROM unnest(relations) AS listed
  LEFT JOIN (json_array_elements(answers) AS node CROSS JOIN LATERAL json_array_elements(node) AS shard)
    ON (shard ->> 0)::oid = listed
  GROUP BY listed;
END $$;

-- The coordinator cannot see row versions, so the values themselves are hashed.
CREATE OR REPLACE FUNCTION walle.content_fingerprint(relation regclass) RETURNS text
LANGUAGE sql AS $$
  SELECT walle.call_citus('concat_ws(''/'', count(*), sum(hashtextextended(ROW(%s)::text, 0)), %1$L::text) FROM %s',
                          walle.column_list(walle.stored_columns(relation)), relation::text)
$$;

CREATE OR REPLACE FUNCTION walle.check_workers() RETURNS walle.finding
LANGUAGE sql AS $$
  SELECT walle.finding_of(CASE WHEN silent IS NULL THEN 'ok' ELSE 'fail' END,
                          coalesce('no answer from ' || silent, 'every worker answers'), 'Start that worker, then: walle maintain')
  FROM walle.call_citus('string_agg(nodename || '':'' || nodeport, '', '') FROM run_command_on_workers(%L) WHERE NOT success',
                        'SELECT 1') AS silent
$$;
