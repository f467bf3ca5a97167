CREATE OR REPLACE FUNCTION walle.partition_rows()
RETURNS TABLE (parent regclass, relation regclass, partition_name text, kind text, day date, bounds int8range,
               row_estimate bigint, table_bytes bigint, index_bytes bigint, is_held boolean)
LANGUAGE plpgsql SECURITY DEFINER SET jit = off AS $$
DECLARE
  policy walle.policy;
  existing walle.partition[];
  held int8multirange;
BEGIN
  FOR policy IN SELECT * FROM walle.policies() LOOP
    existing := ARRAY(SELECT p FROM walle.partitions(policy) AS p ORDER BY p.kind = 'range', p.bounds DESC);
    held := walle.held(policy.parent);
    RETURN QUERY
    SELECT policy.parent, p.relation, c.relname::text,
           CASE WHEN p.kind <> 'range' THEN p.kind
                WHEN walle.is_whole_day(p.bounds, policy.time_zone) THEN 'day' ELSE 'irregular' END,
           CASE WHEN p.kind = 'range' THEN walle.day_of_bounds(p.bounds, policy.time_zone) END,
           p.bounds, s.row_estimate, s.table_bytes, s.index_bytes, p.kind = 'range' AND p.bounds && held
    FROM unnest(existing) AS p
    JOIN pg_class c ON c.oid = p.relation
    JOIN walle.sizes(ARRAY(SELECT e.relation FROM unnest(existing) AS e)) AS s ON s.relation = p.relation
    ORDER BY p.bounds;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION walle.stray_rows()
RETURNS TABLE (parent regclass, device text, cause text, row_count bigint, first_key text, last_key text,
               last_arrival timestamptz, partition_name text)
LANGUAGE sql SECURITY DEFINER SET lock_timeout = '5s' AS $$
  SELECT policy.parent, s.*, walle.name_of(p.relation)
  FROM walle.policies() AS policy, walle.catch_alls(policy) AS p, walle.strays_in(policy, p.relation) AS s
$$;

CREATE OR REPLACE FUNCTION walle.growth_rows()
RETURNS TABLE (parent regclass, bytes_per_day bigint, total_bytes bigint, levels_off_at_bytes bigint, packed_bytes_per_day bigint)
LANGUAGE sql SECURITY DEFINER SET jit = off AS $$
  SELECT policy.parent, projected.bytes_per_day,
         (SELECT sum(s.table_bytes + s.index_bytes) FROM walle.sizes(
            ARRAY(SELECT p.relation FROM unnest(existing) AS p ORDER BY p.kind = 'range', p.bounds DESC)) AS s)
         + (SELECT coalesce(sum(k.bytes), 0) FROM walle.packed_rows() AS k WHERE k.parent = policy.parent),
         projected.levels_off_at, projected.packed_bytes_per_day
  FROM walle.policies() AS policy, LATERAL (SELECT walle.partition_list(policy) OFFSET 0) AS listed (existing),
       walle.projection(policy, existing) AS projected
$$;

CREATE OR REPLACE FUNCTION walle.packed_rows()
RETURNS TABLE (parent regclass, day date, row_count bigint, bytes bigint, live_bytes bigint, is_held boolean, table_names text[])
LANGUAGE sql SECURITY DEFINER SET jit = off SET lock_timeout = '2s' AS $$
  SELECT s.parent, s.day, sum((s.mark ->> 'rows')::bigint), sum(walle.packed_bytes(s.relation, locked)), sum((s.mark ->> 'was')::bigint),
         coalesce(bool_or(s.bounds && walle.held(s.parent)), false), array_agg(walle.name_of(s.relation) ORDER BY s.relation)
  FROM walle.exclusively_locked() AS locked, walle.stored s WHERE s.kind = 'packed' AND s.is_trusted GROUP BY 1, 2 ORDER BY 1, 2
$$;
