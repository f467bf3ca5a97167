-- Far means four times more or less than the median of the four weeks before. A fleet may rest at
-- weekends, so the day must be as far from the same weekday too; with none to compare, a weekend passes.
CREATE OR REPLACE FUNCTION walle.check_volume(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE sql AS $$
  WITH days AS (SELECT * FROM walle.recent_days(policy, existing, 35) WHERE NOT is_spread),
  compared AS (SELECT d.day, d.relation, d.row_count, count(*) AS samples,
                      percentile_cont(0.5) WITHIN GROUP (ORDER BY earlier.row_count) AS usual,
                      percentile_cont(0.5) WITHIN GROUP (ORDER BY earlier.row_count) FILTER (
                        WHERE (d.day - earlier.day) % 7 = 0) AS weekday
               FROM days d JOIN days earlier ON earlier.day BETWEEN d.day - 28 AND d.day - 1 AND earlier.row_count > 0
               WHERE d.day >= walle.today(policy) - 3 GROUP BY 1, 2, 3)
  SELECT coalesce((SELECT walle.finding_of(
                     'warn',
                     format('%s has about %s rows; the recent median is %s', walle.iso(day), row_count, round(usual)),
                     format('Look at that day''s ingest. If only the estimate is stale: ANALYZE %s;', relation))
                   FROM compared
                   WHERE samples >= 3 AND usual >= 100 AND row_count NOT BETWEEN usual / 4 AND usual * 4
                     AND coalesce(row_count NOT BETWEEN weekday / 4 AND weekday * 4,
                                  extract(isodow FROM day) < 6 OR row_count > usual)
                   ORDER BY day DESC LIMIT 1),
                  walle.finding_of('ok', CASE WHEN EXISTS (SELECT FROM compared)
                                                THEN 'none of the last three days is far from the recent median'
                                              ELSE 'too few recent days have rows in partitions of their own to compare'
                                         END))
$$;

-- This also sees what rows alone do not show: bloat, larger rows or a new index. The whole week includes a weekend.
CREATE OR REPLACE FUNCTION walle.check_growth(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  yesterday date := walle.today(policy) - 1;
  projected record := walle.projection(policy, existing);
  outlook text := format('%s a day; ', pg_size_pretty(projected.bytes_per_day))
    || CASE WHEN policy.keep_days IS NULL THEN 'retention is off, so it never levels off'
            WHEN policy.retention_mode = 'pack' AND projected.packed_bytes_per_day IS NULL
              THEN 'no day is packed yet to project from'
            WHEN policy.retention_mode = 'pack' AND projected.levels_off_at IS NULL
              THEN format('packed days stay, at %s each, so it never levels off',
                          pg_size_pretty(projected.packed_bytes_per_day))
            WHEN projected.levels_off_at IS NULL THEN 'expired days stay on the disk, so it never levels off'
            ELSE 'it levels off at ' || pg_size_pretty(projected.levels_off_at) END;
  week record;
BEGIN
  IF projected.bytes_per_day IS NULL THEN
    RETURN walle.finding_of('ok', concat(
      'there is no single day to project from',
      (SELECT '; ' || walle.describe_partition(policy, p) FROM unnest(existing) AS p
       WHERE p.kind = 'range' AND p.bounds @> walle.day_bounds(yesterday, policy.calendar_zone)
         AND walle.kind_of(policy, p.bounds) = 'irregular')));
  END IF;
  SELECT sum(d.bytes) FILTER (WHERE d.day = yesterday) AS latest, count(*) AS days,
         min(d.bytes) FILTER (WHERE d.day < yesterday) AS least, max(d.bytes) FILTER (WHERE d.day < yesterday) AS most
  INTO week FROM walle.recent_days(policy, existing, 8) AS d WHERE NOT d.is_spread;
  IF week.days = 8 AND week.most >= 1048576 AND week.latest NOT BETWEEN week.least / 2 AND week.most * 2 THEN
    RETURN walle.finding_of(
      'warn',
      format('%s takes %s, and the days of the week before from %s to %s; on average %s', walle.iso(yesterday),
             pg_size_pretty(week.latest), pg_size_pretty(week.least), pg_size_pretty(week.most), outlook),
      'Compare its rows, table and indexes with theirs: walle status', projected.bytes_per_day);
  END IF;
  RETURN walle.finding_of('ok', outlook, NULL, projected.bytes_per_day);
END $$;

-- The days from `days` ago to yesterday that have partitions and have not expired. Hours are summed. What a week or a
-- month holds so far `is_spread` evenly over its days.
CREATE OR REPLACE FUNCTION walle.recent_days(policy walle.policy, existing walle.partition[], days integer)
RETURNS TABLE (day date, relation regclass, row_count bigint, bytes bigint, index_bytes bigint, is_spread boolean)
LANGUAGE sql AS $$
  WITH recent AS MATERIALIZED (
    SELECT int8range(greatest(walle.day_start(today - days, policy.calendar_zone), walle.cutoff(policy)),
                     walle.day_start(today, policy.calendar_zone)) AS bounds,
           walle.now_ms(policy) AS now_ms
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
  WHERE walle.day_bounds(day, policy.calendar_zone) <@ recent.bounds GROUP BY day
$$;

-- What packing left of the last seven days that were packed, or NULL.
CREATE OR REPLACE FUNCTION walle.measured_packed_share(policy walle.policy) RETURNS numeric
LANGUAGE sql AS $$
  SELECT sum(latest.bytes) * walle.store_scale(policy) / nullif(sum(latest.live_bytes), 0)
  FROM (SELECT * FROM walle.part t WHERE t.table_id = policy.id AND t.kind = 'packed' AND t.bounds IS NOT NULL
        ORDER BY t.day DESC LIMIT 7) AS latest
$$;

-- From the last seven whole days. The table is largest just before its oldest day goes. Detached days stay on the
-- disk, and packed ones until their own retention.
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
    packed_bytes_per_day := bytes_per_day * walle.measured_packed_share(policy);
    levels_off_at := bytes_per_day * live_days + packed_bytes_per_day * (policy.packed_keep_days - policy.keep_days);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.growth_rows()
RETURNS TABLE (parent regclass, bytes_per_day bigint, total_bytes bigint, levels_off_at_bytes bigint,
               packed_bytes_per_day bigint)
LANGUAGE sql SECURITY DEFINER SET jit = off AS $$
  SELECT walle.look_in(NULL); -- whatever path the caller has noted
  SELECT policy.parent, projected.bytes_per_day,
         (SELECT sum(u.bytes) FROM unnest(walle.disk_uses(policy, existing)) AS u),
         projected.levels_off_at, projected.packed_bytes_per_day
  FROM walle.policies() AS policy, LATERAL (SELECT walle.partition_list(policy) OFFSET 0) AS listed (existing),
       walle.projection(policy, existing) AS projected
$$;
GRANT EXECUTE ON FUNCTION walle.growth_rows TO PUBLIC;

CREATE OR REPLACE VIEW public.walle_growth AS
SELECT g.*, (SELECT pg_size_bytes(p.disk_budget) FROM walle.policy p WHERE p.parent = g.parent) AS budget_bytes
FROM walle.growth_rows() AS g;
COMMENT ON VIEW public.walle_growth
  IS 'Each managed table''s size, its growth per day, and the size at which retention stops that growth.';
