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
                  walle.finding_of('ok', 'none of the last three days is far from the recent median'))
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
    RETURN walle.finding_of('ok', 'there is no whole day to project from');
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
