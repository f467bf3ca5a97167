-- Where the size is heading under a retention, and which retention would keep it within a limit.

-- `daily` is the bytes that a day adds, and `packed_share` what packing leaves of them.
CREATE TYPE walle.disk_outlook AS (uses walle.disk_use[], daily numeric, packed_share numeric);

-- When a packed day stops counting. The store has a table for each year, which does not shrink: the room of a day that
-- is dropped serves the day that is packed then, or if that is of a later year, returns once the whole year has gone.
CREATE OR REPLACE FUNCTION walle.room_returns(policy walle.policy, today date, ends integer) RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN (policy).packed_keep_days + CASE
  WHEN extract(year FROM today + ends - 1 + (policy).packed_keep_days - (policy).keep_days)
       > extract(year FROM today + ends - 1) AND (policy).retention_mode = 'pack'
    THEN make_date(extract(year FROM today + ends - 1)::integer + 1, 1, 1) - today
  ELSE ends END;

-- The size at the end of today, which is day 0, and of each of the next `days`. It is largest then, just before the
-- oldest partition goes. Bytes come on one day, may shrink on a second as they are packed, and may go on a third.
CREATE OR REPLACE FUNCTION walle.forecast(policy walle.policy, outlook walle.disk_outlook, days integer)
RETURNS TABLE (day integer, bytes numeric)
LANGUAGE sql SET jit = off AS $$
  WITH ahead AS MATERIALIZED (
    SELECT n, max(u.ends) AS ends
    FROM unnest(outlook.uses) AS u, generate_series(greatest(u.starts, 0), least(u.ends - 1, days)) AS n
    WHERE u.starts IS NOT NULL AND u.kind IN ('live', 'wide', 'fixed') GROUP BY n),
  lots AS (
    SELECT CASE WHEN u.kind <> 'wide' THEN u.kind
                WHEN walle.bounds_of(policy.parent, u.relation) && walle.held(policy.parent) THEN 'fixed'
                ELSE 'wide' END AS kind, 0 AS comes, u.ends, u.bytes
    FROM unnest(outlook.uses) AS u
    UNION ALL
    SELECT 'live', n, coalesce(ahead.ends, walle.slot_ends(policy.width, (SELECT walle.today(policy)), n)),
           coalesce(outlook.daily, 0) * CASE n WHEN 0 THEN 1 - (SELECT walle.share_of_today(policy)) ELSE 1 END
    FROM generate_series(0, days) AS n LEFT JOIN ahead USING (n)),
  fates AS (
    SELECT comes, bytes, CASE WHEN kind = 'packed' THEN bytes ELSE bytes * outlook.packed_share END AS packed,
           CASE WHEN kind = 'packed' THEN 0
                WHEN kind = 'detached' THEN CASE WHEN walle.packs_expired_days(policy) THEN 0 END
                WHEN kind <> 'fixed' AND policy.retention_mode <> 'detach' THEN ends + policy.keep_days END AS leaves,
           kind = 'packed' OR policy.retention_mode = 'pack' AS is_kept,
           walle.room_returns(policy, (SELECT walle.today(policy)), ends) AS goes
    FROM lots)
  SELECT greatest(c.day, 0), sum(sum(c.change)) OVER (ORDER BY greatest(c.day, 0))
  FROM fates, LATERAL (VALUES (comes, bytes),
                              (leaves, CASE WHEN is_kept THEN packed ELSE 0 END - bytes),
                              (CASE WHEN is_kept AND leaves IS NOT NULL THEN goes END, -packed)) AS c (day, change)
  WHERE c.day <= days GROUP BY 1
$$;

-- The most days that can be kept for good within `budget`, or NULL if not even today can. With `live_days`, the
-- older ones are packed. Past the retention, it looks through two months or, for the store, a new year.
CREATE OR REPLACE FUNCTION walle.longest_fit(
  policy walle.policy, outlook walle.disk_outlook, budget bigint, live_days integer DEFAULT NULL
) RETURNS integer
LANGUAGE plpgsql AS $$
DECLARE
  fits integer;
  beyond integer := CASE WHEN live_days IS NULL THEN 62 ELSE 400 END;
  low integer := coalesce(live_days, 0);
  high integer := least(walle.max_days(), budget / nullif(
    outlook.daily * CASE WHEN live_days IS NULL THEN 1 ELSE least(1, outlook.packed_share) END, 0));
BEGIN
  policy.retention_mode := CASE WHEN live_days IS NULL THEN 'drop' ELSE 'pack' END;
  WHILE low <= high LOOP
    policy.packed_keep_days := (low + high) / 2;
    policy.keep_days := coalesce(live_days, policy.packed_keep_days);
    IF budget >= (SELECT max(bytes) FROM walle.forecast(policy, outlook, policy.packed_keep_days + beyond)) THEN
      fits := policy.packed_keep_days;
      low := fits + 1;
    ELSE
      high := policy.packed_keep_days - 1;
    END IF;
  END LOOP;
  RETURN fits;
END $$;
