-- An application fails on any partition that is in the way of its own. Walle makes whole days, and another keeps to the
-- width that it has.
CREATE OR REPLACE FUNCTION walle.checked_width(previous walle.policy, policy walle.policy) RETURNS interval
LANGUAGE plpgsql AS $$
DECLARE
  name text := walle.name_of_width(policy.width);
  theirs text := CASE WHEN policy.is_installed THEN '1 day'
                      WHEN previous.shared_with_application THEN walle.name_of_width(previous.width) ELSE name END;
  in_the_way regclass;
BEGIN
  PERFORM walle.require(
    name IS NOT NULL, 'width', quote_literal(policy.width), 'one of ' || array_to_string(walle.widths(), ', '));
  PERFORM walle.require(name = theirs OR NOT policy.shared_with_application, 'width', quote_literal(name),
                        theirs || ' on a table that is shared with the application, which makes partitions itself');
  PERFORM walle.require((walle.key_of(policy.parent)).kind <> 'date', 'width', quote_literal(name),
                        '1 day or more, as the key is a date') WHERE policy.width < '1 day';
  IF policy.width < '1 day' AND policy.width <> previous.width THEN
    PERFORM walle.require(
      walle.partitions_per_day(policy.width) <= walle.partitions_per_transaction(policy), 'width', quote_literal(name),
      format('at most %s partitions a day, as many as one transaction can lock; max_locks_per_transaction raises that',
             walle.partitions_per_transaction(policy)));
  ELSIF policy.shared_with_application AND NOT previous.shared_with_application AND policy.is_width_stated
        AND name = '1 day' THEN
    SELECT p.relation INTO in_the_way FROM walle.partitions(policy) AS p
    WHERE walle.kind_of(policy, p.bounds) IN ('hours', 'week', 'month') ORDER BY p.bounds DESC;
    PERFORM walle.require(NOT FOUND, 'shared_with_application', 'true',
                          format('false until every partition is a day; the last that is not is %s', in_the_way));
  END IF;
  RETURN name::interval;
END $$;

-- The first moment from today on that has no partition yet.
CREATE OR REPLACE FUNCTION walle.width_applies_from(policy walle.policy) RETURNS text
LANGUAGE sql SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
  SELECT coalesce(walle.moment_of(policy, lower(walle.uncovered(walle.partition_list(policy),
    int8range(lower(walle.days_ahead_bounds(policy)), NULL)))), 'infinity')::text
$$;

CREATE OR REPLACE FUNCTION walle.describe_width_change(policy walle.policy) RETURNS text
LANGUAGE sql AS $$
  SELECT format('from %s on, new partitions of %s cover %s; those that exist stay as they are',
                walle.width_applies_from(policy), policy.parent, walle.name_of_width(policy.width))
$$;

-- NULL unless these settings, which have just changed, will overflow the lock table.
CREATE OR REPLACE FUNCTION walle.lock_table_warning(previous walle.policy, policy walle.policy) RETURNS text
LANGUAGE sql AS $$
  SELECT format('at %s a partition, %s comes to %s partitions %s, which overflow the lock table: '
                'a query over all of them takes %s locks, and there is room for %s. '
                'Keep fewer days, choose a wider width, or: %s',
                walle.name_of_width(policy.width), policy.parent, walle.planned_partitions(policy, policy.width),
                CASE WHEN policy.keep_days IS NULL THEN 'a year' ELSE 'with this retention' END, needed,
                walle.lock_table_size(), walle.more_locks_sql(needed))
  FROM walle.planned_locks(policy, policy.width) AS needed
  WHERE needed > walle.lock_table_size()
    AND (previous.width, previous.keep_days, previous.days_ahead) IS DISTINCT FROM (
      policy.width, policy.keep_days, policy.days_ahead)
$$;
