-- The width says only where new partitions end. Everything else goes by bounds, and by days.

-- NULL unless it is one of them. PostgreSQL takes 30 days for equal to a month.
CREATE OR REPLACE FUNCTION walle.name_of_width(width interval) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT name FROM unnest(walle.widths()) AS name
        WHERE name::interval = width AND extract(month FROM name::interval) = extract(month FROM width));

-- As a mark has it. NULL for a table that has only ever had days.
CREATE OR REPLACE FUNCTION walle.width_for_mark(policy walle.policy) RETURNS text
LANGUAGE sql STABLE
RETURN CASE WHEN (policy).is_width_stated THEN replace(walle.name_of_width((policy).width), ' ', '') END;

CREATE OR REPLACE FUNCTION walle.partitions_per_day(width interval) RETURNS numeric
LANGUAGE sql IMMUTABLE
RETURN 86400 / extract(epoch FROM width);

-- The bounds of the partitions that a day gets. Hours are counted from its start, and its last partition takes up a
-- clock change. A week starts on Monday.
CREATE OR REPLACE FUNCTION walle.slots(policy walle.policy, day date) RETURNS SETOF int8range
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  whole int8range := walle.day_bounds(day, policy.calendar_zone);
  step bigint := extract(epoch FROM policy.width) * 1000;
  first date := date_trunc(CASE policy.width WHEN '1 week' THEN 'week' ELSE 'month' END, day::timestamp);
BEGIN
  IF policy.width > '1 day' THEN
    RETURN NEXT int8range(walle.day_start(first, policy.calendar_zone),
                          walle.day_start((first + policy.width)::date, policy.calendar_zone));
    RETURN;
  END IF;
  FOR start IN 0..86400000 - step BY step LOOP
    EXIT WHEN NOT whole @> lower(whole) + start;
    RETURN NEXT whole * int8range(
      lower(whole) + start, CASE WHEN start + step < 86400000 THEN lower(whole) + start + step END);
  END LOOP;
END $$;

-- A range that takes in every partition that its days could get.
CREATE OR REPLACE FUNCTION walle.with_whole_slots(policy walle.policy, wanted int8range) RETURNS int8range
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN (policy).width <= '1 day' THEN wanted
            ELSE int8range(lower(wanted) - 32 * 86400000::bigint, upper(wanted) + 32 * 86400000::bigint) END;

-- 'day', 'hours', 'week', 'month' or 'irregular'. The first after a change of width may be shorter than its kind.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.kind_of(policy walle.policy, bounds int8range) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN walle.is_whole_day(bounds, (policy).calendar_zone) THEN 'day'
            WHEN ((policy).is_width_stated AND bounds <@ int8range(0, 1e15::bigint)) IS NOT TRUE THEN 'irregular'
            WHEN bounds <@ walle.day_bounds(walle.day_of_bounds(bounds, (policy).calendar_zone), (policy).calendar_zone)
              THEN 'hours'
            WHEN upper(bounds) - lower(bounds) NOT BETWEEN 25 * 3600000 + 1 AND 32 * 86400000::bigint THEN 'irregular'
            WHEN upper(bounds) - lower(bounds) < 8 * 86400000
              AND extract(isodow FROM walle.day_of(upper(bounds), (policy).calendar_zone)) = 1
              THEN 'week'
            ELSE 'month' END;

-- The days that a partition is taken apart into: each of a week or a month, and otherwise the one that it goes by.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.days_in(policy walle.policy, bounds int8range) RETURNS date[]
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN walle.kind_of(policy, bounds) IN ('week', 'month')
              THEN walle.days_between(walle.day_of(lower(bounds), (policy).calendar_zone),
                                      walle.day_of(upper(bounds) - 1, (policy).calendar_zone))
            ELSE ARRAY[walle.day_of_bounds(bounds, (policy).calendar_zone)] END;

-- What follows the table's name in that of a partition for this day. A style that was read from the table's own names
-- is a pattern for to_char, for partitions of its width.
CREATE OR REPLACE FUNCTION walle.label_of(policy walle.policy, day date, bounds int8range) RETURNS text
LANGUAGE sql STABLE
RETURN CASE WHEN (policy).name_style ~ 'YYY' AND (policy).width <= '1 day'
              THEN to_char(day + greatest(0, lower(bounds) - walle.day_start(day, (policy).calendar_zone))
                                 * interval '1 ms', (policy).name_style)
            WHEN (policy).name_style ~ 'YYY' AND walle.kind_of(policy, bounds) IN ('week', 'month')
              THEN to_char(walle.day_of(lower(bounds), (policy).calendar_zone)::timestamp, (policy).name_style)
            WHEN NOT (policy).is_width_stated OR walle.kind_of(policy, bounds) IN ('day', 'irregular')
                   AND NOT ((policy).shared_with_application AND (policy).width > '1 day')
              THEN walle.day_label(policy, day)
            WHEN walle.kind_of(policy, bounds) = 'hours'
              THEN walle.day_label(policy, day)
                || to_char((lower(bounds) - walle.day_start(day, (policy).calendar_zone)) / 3600000, '"_"FM00')
            WHEN (policy).width = '1 week' THEN to_char(day::timestamp, 'IYYY"w"IW')
            ELSE to_char(day::timestamp,
                         CASE (policy).name_style WHEN 'underscore' THEN 'YYYY_MM' ELSE 'YYYYMM' END) END;

-- How many partitions the table comes to at this width. Without retention it is planned for a year.
CREATE OR REPLACE FUNCTION walle.planned_partitions(policy walle.policy, width interval) RETURNS bigint
LANGUAGE sql IMMUTABLE
RETURN ceil((coalesce((policy).keep_days, 365) + 1 + (policy).days_ahead) * walle.partitions_per_day(width)) + 3;

CREATE OR REPLACE FUNCTION walle.day_label(policy walle.policy, day date) RETURNS text
LANGUAGE sql STABLE
RETURN to_char(day::timestamp, CASE (policy).name_style WHEN 'underscore' THEN 'YYYY_MM_DD' ELSE 'YYYYMMDD' END);
