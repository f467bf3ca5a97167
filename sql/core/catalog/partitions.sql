-- Bounds are milliseconds whatever the key's type, and NULL for a default partition.
CREATE TYPE walle.partition AS (relation regclass, kind text, bounds int8range);

-- `pieces` is a printed FOR VALUES clause, without quotes and split at its opening brackets.
CREATE OR REPLACE FUNCTION walle.printed_bounds(pieces text[], key walle.key) RETURNS int8range
LANGUAGE sql STABLE
RETURN CASE WHEN pieces[2] IS NOT NULL THEN
  int8range(walle.bound_ms(split_part(pieces[2], ')', 1), key), walle.bound_ms(split_part(pieces[3], ')', 1), key)) END;

-- pg_get_expr is given no relation, so it opens and locks none.
CREATE OR REPLACE FUNCTION walle.bound_pieces(bound pg_node_tree) RETURNS text[]
LANGUAGE sql STABLE
RETURN string_to_array(replace(pg_get_expr(bound, 0), '''', ''), '(');

-- Bounds alone do not tell a catch-all from a partition of old rows, which may reach as far.
CREATE OR REPLACE FUNCTION walle.is_edge(partition regclass, kind text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN walle.name_of(partition) ~ format('_%s(_\d+)?$', kind) OR walle.mark_of(partition) ->> 'kind' = kind;
END $$;

-- The partitions of a table, of kind 'range', or 'past', 'future' and 'default' for the catch-alls.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.partitions(policy walle.policy) RETURNS SETOF walle.partition
LANGUAGE plpgsql STABLE SET datestyle = 'ISO' SET jit = off AS $$
DECLARE
  key walle.key := walle.key_of(policy.parent);
  plausible int8range := walle.plausible_bounds(policy);
BEGIN
  RETURN QUERY
  SELECT parsed.relation,
         CASE WHEN parsed.bounds IS NULL THEN 'default'
              WHEN lower_inf(parsed.bounds) AND parsed.bounds << plausible AND walle.is_edge(parsed.relation, 'past')
                THEN 'past'
              WHEN upper_inf(parsed.bounds) AND parsed.bounds >> plausible AND walle.is_edge(parsed.relation, 'future')
                THEN 'future'
              ELSE 'range' END,
         parsed.bounds
  FROM (
    SELECT printed.relation, walle.printed_bounds(printed.pieces, key) AS bounds
    FROM (
      SELECT c.oid::regclass AS relation, walle.bound_pieces(c.relpartbound) AS pieces
      FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid
      WHERE i.inhparent = policy.parent
      OFFSET 0 -- each OFFSET keeps the planner from repeating the parsing for every use of its result
    ) AS printed
    OFFSET 0
  ) AS parsed;
END $$;

CREATE OR REPLACE FUNCTION walle.partition_list(policy walle.policy) RETURNS walle.partition[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT p FROM walle.partitions(policy) AS p);

-- All that creating partitions within `wanted` has to know of: those there, and those beyond plausible time.
CREATE OR REPLACE FUNCTION walle.partitions_near(policy walle.policy, wanted int8range) RETURNS walle.partition[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  plausible int8range := walle.plausible_bounds(policy);
BEGIN
  wanted := walle.with_whole_slots(policy, wanted);
  RETURN ARRAY(SELECT p FROM walle.partitions(policy) AS p
               WHERE p.bounds IS NULL OR p.bounds && wanted OR NOT p.bounds <@ plausible);
END $$;

CREATE OR REPLACE FUNCTION walle.default_partition(parent regclass) RETURNS regclass
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT nullif(t.partdefid, 0)::regclass FROM pg_partitioned_table t WHERE t.partrelid = parent);
END $$;

-- NULL unless the table is a partition of this parent, and not the default one.
CREATE OR REPLACE FUNCTION walle.bounds_of(parent regclass, partition regclass) RETURNS int8range
LANGUAGE plpgsql STABLE SET datestyle = 'ISO' AS $$
DECLARE
  pieces text[] := (SELECT walle.bound_pieces(c.relpartbound)
                   FROM pg_class c JOIN pg_inherits i ON i.inhrelid = c.oid
                   WHERE c.oid = partition AND i.inhparent = parent AND NOT i.inhdetachpending);
  key walle.key := walle.key_of(parent); -- as a variable, it lets the call below be inlined
BEGIN
  RETURN walle.printed_bounds(pieces, key);
END $$;

-- What to say of a partition whose DETACH CONCURRENTLY was cut short, or NULL.
CREATE OR REPLACE FUNCTION walle.half_detached(partition regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT format(
            '%s is half detached and takes no rows; finish that with: ALTER TABLE %s DETACH PARTITION %1$s FINALIZE;',
            partition, i.inhparent::regclass)
          FROM pg_inherits i
          WHERE i.inhrelid = partition AND i.inhdetachpending);
END $$;

-- The style of a name that the application could have given to a day, or NULL.
CREATE OR REPLACE FUNCTION walle.style_of_name(parent regclass, partition regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN tail ~ '^_\d{8}$' THEN 'compact' WHEN tail ~ '^_\d{4}_\d\d_\d\d$' THEN 'underscore' END
  FROM walle.name_of(parent) AS head, walle.name_of(partition) AS name, substr(name, length(head) + 1) AS tail
  WHERE starts_with(name, head)
$$;

CREATE OR REPLACE FUNCTION walle.catch_alls(policy walle.policy) RETURNS SETOF walle.partition
LANGUAGE sql STABLE AS $$
  SELECT * FROM walle.partitions(policy) AS p WHERE p.kind <> 'range'
$$;

CREATE OR REPLACE FUNCTION walle.has_stranded_rows(parent regclass, bounds int8range) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  RETURN walle.has_rows(walle.default_partition(parent), walle.within_sql(parent, bounds)) IS TRUE;
END $$;

-- The pieces of `wanted` that no ordinary partition covers.
CREATE OR REPLACE FUNCTION walle.uncovered(existing walle.partition[], wanted int8range) RETURNS int8multirange
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN (SELECT int8multirange(wanted) - coalesce(range_agg(p.bounds), '{}')
          FROM unnest(existing) AS p WHERE p.kind = 'range' AND p.bounds && wanted);
END $$;
