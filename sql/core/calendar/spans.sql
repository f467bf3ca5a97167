-- What a range of epoch milliseconds covers, in words and in the table's time zone: '2026-03-04', 'all days up to
-- 2026-03-04', '7 days, 2026-03-02 to 2026-03-08' or '2026-03-04 06:00 to 2026-03-04 12:00'. A range that begins with
-- plausible time, as a converted table's does, has no first day worth naming.
-- The view walle_partitions calls it with its reader's rights, so it calls nothing of walle's.
CREATE OR REPLACE FUNCTION walle.describe_span(bounds int8range, zone text, plausible_from date) RETURNS text
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  starts timestamp := CASE WHEN lower(bounds) > (plausible_from - date '1970-01-01') * 86400000::bigint
                           THEN to_timestamp(least(lower(bounds), 1e15) / 1000.0) AT TIME ZONE zone END;
  ends timestamp := CASE WHEN upper(bounds) < 1e15
                         THEN to_timestamp(greatest(upper(bounds), -1e14) / 1000.0) AT TIME ZONE zone END;
  is_of_days boolean := coalesce(starts::time, '00:00') = '00:00' AND coalesce(ends::time, '00:00') = '00:00';
  first text := to_char(starts, CASE WHEN is_of_days THEN 'YYYY-MM-DD' ELSE 'YYYY-MM-DD HH24:MI' END);
  last text := CASE WHEN is_of_days THEN to_char(ends - interval '1 day', 'YYYY-MM-DD')
                    ELSE to_char(ends, 'YYYY-MM-DD HH24:MI') END;
BEGIN
  RETURN CASE WHEN first IS NULL THEN concat('all days', ' up to ' || last)
              WHEN last IS NULL THEN format('all days from %s on', first)
              WHEN first = last THEN first
              WHEN is_of_days THEN format('%s days, %s to %s', ends::date - starts::date, first, last)
              ELSE format('%s to %s', first, last) END;
END $$;
GRANT EXECUTE ON FUNCTION walle.describe_span TO PUBLIC;
