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
           CASE WHEN p.kind <> 'range' THEN p.kind ELSE walle.kind_of(policy, p.bounds) END,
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
RETURNS TABLE (parent regclass, bytes_per_day bigint, total_bytes bigint, levels_off_at_bytes bigint,
               packed_bytes_per_day bigint)
LANGUAGE sql SECURITY DEFINER SET jit = off AS $$
  SELECT policy.parent, projected.bytes_per_day,
         (SELECT sum(s.table_bytes + s.index_bytes) FROM walle.sizes(
            ARRAY(SELECT p.relation FROM unnest(existing) AS p ORDER BY p.kind = 'range', p.bounds DESC)) AS s)
         + (SELECT coalesce(sum(t.bytes), 0) FROM walle.part t WHERE t.table_id = policy.id),
         projected.levels_off_at, projected.packed_bytes_per_day
  FROM walle.policies() AS policy, LATERAL (SELECT walle.partition_list(policy) OFFSET 0) AS listed (existing),
       walle.projection(policy, existing) AS projected
$$;

-- The rows are counted, since a foreign key may have deleted some. While the store is locked, the list stands in.
CREATE OR REPLACE FUNCTION walle.packed_rows()
RETURNS TABLE (parent regclass, day date, row_count bigint, bytes bigint, live_bytes bigint, is_held boolean,
               table_names text[])
LANGUAGE plpgsql SECURITY DEFINER SET jit = off SET lock_timeout = '2s' AS $$
DECLARE
  policy walle.policy;
  store regclass;
  counts jsonb;
BEGIN
  FOR policy IN SELECT * FROM walle.policies() AS p ORDER BY p.parent LOOP
    store := walle.store_of(policy);
    counts := CASE WHEN store IS NULL THEN '{}'
                   WHEN store <> ALL (walle.exclusively_locked())
                     THEN coalesce(walle.value_of(
                                     format('SELECT jsonb_object_agg(walle_part, n) FROM (SELECT walle_part, '
                                            'sum(walle_rows) AS n FROM %s GROUP BY 1) AS parts',
                                            store),
                                     counts),
                                   '{}') END;
    RETURN QUERY SELECT policy.parent, s.day,
      sum(CASE WHEN s.format = 2 AND counts IS NOT NULL THEN coalesce((counts ->> s.id)::bigint, 0)
               WHEN s.relation IS NULL THEN 0
               ELSE s.row_count END)::bigint,
      sum(s.bytes)::bigint, sum(s.live_bytes)::bigint,
      coalesce(bool_or(s.bounds && (SELECT walle.held(policy.parent))), false),
      ARRAY(SELECT DISTINCT jsonb_array_elements_text(names)
            FROM jsonb_array_elements(jsonb_agg(walle.store_tables(s) ORDER BY s.bounds)) AS names ORDER BY 1)
      FROM walle.parts(policy) AS s WHERE s.kind = 'packed' GROUP BY s.day ORDER BY s.day;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION walle.detached_rows()
RETURNS TABLE (parent regclass, relation regclass, day date, bounds int8range)
LANGUAGE sql STABLE SECURITY DEFINER SET jit = off AS $$
  SELECT policy.parent, s.relation, s.day, s.bounds
  FROM walle.policies() AS policy, walle.parts(policy) AS s WHERE s.kind = 'detached'
$$;
