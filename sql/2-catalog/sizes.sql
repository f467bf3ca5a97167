CREATE OR REPLACE FUNCTION walle.count_exactly(relation regclass) RETURNS bigint
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  counted bigint;
BEGIN
  counted := walle.value_of(format('SELECT count(*) FROM %s', relation), counted);
  RETURN counted;
END $$;

-- Counts exactly up to 10,000, and estimates beyond.
CREATE OR REPLACE FUNCTION walle.count_roughly(relation regclass) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  counted bigint;
BEGIN
  counted := walle.value_of(
    format('SELECT count(*) FROM (SELECT 1 FROM %s LIMIT 10000) AS first_rows', relation), counted);
  RETURN CASE WHEN counted < 10000 THEN counted
              ELSE greatest(counted, (SELECT s.row_estimate FROM walle.sizes(ARRAY[relation]) AS s)) END;
END $$;

-- Does the table take no more than these pages? The coordinator has none of a distributed table's, so rows stand in.
CREATE OR REPLACE FUNCTION walle.fits_pages(relation regclass, pages integer) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.is_distributed(relation) THEN
    RETURN walle.count_roughly(relation) <= pages * 30;
  END IF;
  RETURN pg_relation_size(relation) <= pages * current_setting('block_size')::integer;
END $$;

-- As of the last vacuum or analysis. Needs no lock.
CREATE OR REPLACE FUNCTION walle.recorded_sizes(relation regclass)
RETURNS TABLE (row_count bigint, heap_bytes bigint, table_bytes bigint, index_bytes bigint)
LANGUAGE sql STABLE
BEGIN ATOMIC
  SELECT c.reltuples::bigint, c.relpages * block,
         (c.relpages + coalesce((SELECT t.relpages FROM pg_class t WHERE t.oid = c.reltoastrelid), 0)) * block,
         (SELECT coalesce(sum(x.relpages), 0) FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
          WHERE i.indrelid = c.oid) * block
  FROM pg_class c, CAST(current_setting('block_size') AS bigint) AS block WHERE c.oid = relation;
END;

-- Measuring opens a table and each of its indexes. So the recorded sizes stand in for a table that is locked,
-- and, past the newest hundred, for one that has not been written to or grown since. The recorded rows do so for all of
-- those: the live count doubles when a session analyzes what it has just loaded.
CREATE OR REPLACE FUNCTION walle.sizes(relations regclass[])
RETURNS TABLE (relation regclass, row_estimate bigint, table_bytes bigint, index_bytes bigint)
LANGUAGE plpgsql SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
  locked regclass[] := walle.exclusively_locked();
BEGIN
  IF relations <> '{}' AND walle.is_distributed(relations[1]) THEN
    RETURN QUERY SELECT * FROM walle.shard_sizes(relations);
    RETURN;
  END IF;
  RETURN QUERY SELECT listed.id,
    CASE WHEN is_unchanged AND recorded.row_count > 0 THEN recorded.row_count ELSE walle.estimated_rows(listed.id) END,
    CASE WHEN is_recorded THEN recorded.table_bytes ELSE pg_table_size(listed.id) END,
    CASE WHEN is_recorded THEN recorded.index_bytes ELSE pg_indexes_size(listed.id) END
    FROM unnest(relations) WITH ORDINALITY AS listed (id, place), walle.recorded_sizes(listed.id) AS recorded,
         LATERAL (SELECT CASE WHEN listed.id = ANY (locked) THEN true
                              WHEN listed.place > 100 AND pg_stat_get_mod_since_analyze(listed.id) = 0 THEN true
                              ELSE pg_relation_size(listed.id) = recorded.heap_bytes END OFFSET 0) AS a (is_unchanged),
         LATERAL (SELECT listed.id = ANY (locked) OR is_unchanged AND listed.place > 100) AS b (is_recorded);
END $$;

-- Relations that even a look at their size would have to wait for.
CREATE OR REPLACE FUNCTION walle.exclusively_locked() RETURNS regclass[]
LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT DISTINCT coalesce((SELECT i.indrelid FROM pg_index i WHERE i.indexrelid = l.relation), l.relation)::regclass
    FROM pg_locks l
    WHERE l.mode = 'AccessExclusiveLock' AND l.locktype = 'relation' AND l.pid IS DISTINCT FROM pg_backend_pid()
      AND l.database = (SELECT d.oid FROM pg_database d WHERE d.datname = current_database()));
END $$;

-- The days from `days` ago to yesterday that have partitions and have not expired. Hours are summed. What a week or a
-- month holds so far `is_spread` evenly over its days.
CREATE OR REPLACE FUNCTION walle.recent_days(policy walle.policy, existing walle.partition[], days integer)
RETURNS TABLE (day date, relation regclass, row_count bigint, bytes bigint, index_bytes bigint, is_spread boolean)
LANGUAGE sql AS $$
  WITH recent AS MATERIALIZED (
    SELECT int8range(greatest(walle.day_start(today - days, policy.time_zone), walle.cutoff(policy)),
                     walle.day_start(today, policy.time_zone)) AS bounds,
           public.walle_ms(walle.now()) AS now_ms
    FROM walle.today(policy) AS today),
  near AS MATERIALIZED (
    SELECT p.relation, p.bounds,
           CASE WHEN walle.kind_of(policy, p.bounds) IN ('week', 'month')
                  THEN least(1, 86400000.0 / (least(upper(p.bounds), recent.now_ms) - lower(p.bounds)))
                ELSE 1 END AS share
    FROM recent, unnest(existing) AS p
    WHERE CASE WHEN p.kind = 'range' AND p.bounds && recent.bounds
                 THEN walle.kind_of(policy, p.bounds) <> 'irregular'
                   OR p.bounds <@ recent.bounds
                     AND upper(p.bounds) - lower(p.bounds) BETWEEN 23 * 3600000 AND 25 * 3600000 END)
  SELECT day, min(relation::oid)::regclass, sum(s.row_estimate * share)::bigint,
         sum((s.table_bytes + s.index_bytes) * share)::bigint, sum(s.index_bytes * share)::bigint, bool_or(share < 1)
  FROM recent, near
       JOIN walle.sizes(ARRAY(SELECT relation FROM near ORDER BY bounds DESC)) AS s USING (relation),
       unnest(walle.days_in(policy, near.bounds)) AS day
  WHERE walle.day_bounds(day, policy.time_zone) <@ recent.bounds GROUP BY day
$$;

-- From the last seven whole days, and the ratio of the last seven that were packed. The table is largest just before
-- its oldest day goes. Detached days stay on the disk, and packed ones until their own retention.
CREATE OR REPLACE FUNCTION walle.projection(
  policy walle.policy, existing walle.partition[], OUT bytes_per_day bigint, OUT levels_off_at bigint,
  OUT packed_bytes_per_day bigint
)
LANGUAGE plpgsql AS $$
DECLARE
  mean numeric := (SELECT avg(d.bytes) FROM walle.recent_days(policy, existing, 7) AS d);
  live_days numeric := policy.keep_days + greatest(1, 1 / walle.partitions_per_day(policy.width));
BEGIN
  bytes_per_day := mean;
  IF policy.retention_mode = 'drop' THEN
    levels_off_at := mean * live_days;
  ELSIF policy.retention_mode = 'pack' THEN
    SELECT bytes_per_day * sum(latest.bytes) / nullif(sum(latest.live_bytes), 0) INTO packed_bytes_per_day
    FROM (SELECT * FROM walle.part t WHERE t.table_id = policy.id AND t.kind = 'packed' AND t.bounds IS NOT NULL
          ORDER BY t.day DESC LIMIT 7) AS latest;
    levels_off_at := bytes_per_day * live_days + packed_bytes_per_day * (policy.packed_keep_days - policy.keep_days);
  END IF;
END $$;
