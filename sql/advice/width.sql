-- Ingest slows once the indexes that are being written outgrow shared_buffers, and planning once there are hundreds
-- of partitions. Advice is given only where one of these is far off, and only on three whole days' evidence.
CREATE OR REPLACE FUNCTION walle.check_width(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  memory bigint := pg_size_bytes(current_setting('shared_buffers')) * walle.shard_count(policy.parent);
  daily numeric := (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY d.index_bytes)
                    FROM walle.recent_days(policy, existing, 7) AS d WHERE d.row_count > 0
                    HAVING count(*) >= least(3, greatest(1, coalesce(policy.keep_days, 3))));
  written bigint := daily / walle.partitions_per_day(policy.width);
  -- Without retention, the days that there are stand for those to come.
  days numeric := coalesce(
    policy.keep_days, (SELECT sum(upper(p.bounds)::numeric - lower(p.bounds)) / 86400000 FROM unnest(existing) AS p));
  partitions bigint := days * walle.partitions_per_day(policy.width);
  better text;
  problem text;
BEGIN
  IF policy.shared_with_application OR daily IS NULL THEN
    NULL;
  ELSIF written > 4 * memory THEN
    problem := format('the indexes of one partition take %s, and shared_buffers is %s', pg_size_pretty(written),
                      pg_size_pretty(memory));
    SELECT name INTO better
    FROM unnest(walle.widths()) AS name, CAST(name AS interval) AS width WHERE width * 4 <= policy.width
    ORDER BY walle.planned_locks(policy, width) > walle.lock_table_size(),
      greatest(memory, round(daily / walle.partitions_per_day(width))), width DESC;
  ELSIF partitions > 500 THEN
    problem := format('the table comes to %s partitions, whose indexes take only %s each', partitions,
                      pg_size_pretty(written));
    SELECT name INTO better
    FROM unnest(walle.widths()) AS name, CAST(name AS interval) AS width
    WHERE width >= policy.width * 4 AND daily / walle.partitions_per_day(width) < memory / 2
      AND days * walle.partitions_per_day(width) >= 12
    ORDER BY width DESC;
  END IF;
  IF better IS NULL THEN
    RETURN walle.finding_of(
      'ok', format('new partitions cover %s, and no other width is clearly better', walle.name_of_width(policy.width)));
  END IF;
  RETURN walle.finding_of(
    'warn', format('%s would suit better than %s: %s', better, walle.name_of_width(policy.width), problem),
    concat_ws(' ',
              (SELECT 'Keep fewer days, or first: ' || walle.more_locks_sql(needed) || ' Then:'
               FROM walle.planned_locks(policy, better::interval) AS needed WHERE needed > walle.lock_table_size()),
              walle.call_hint(policy, 'walle_configure', format('width => %L', better))));
END $$;
