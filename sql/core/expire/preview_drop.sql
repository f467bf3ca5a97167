-- The dry run of a drop by hand. It makes the drop's own checks, and takes back whatever they wrote. It never asks for
-- a lock that a reader or a writer would wait for.

-- Like walle.drop_day, with 'would drop' for 'dropped'.
-- Called by src/cli, src/client.
CREATE OR REPLACE FUNCTION walle.preview_drop(
  parent regclass, day date, last_day date DEFAULT NULL, gone text[] DEFAULT '{}'
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  policy walle.policy;
  going walle.partition[];
  outcomes walle.outcome[];
BEGIN
  BEGIN
    policy := walle.claim(parent);
    SELECT * INTO going, outcomes FROM walle.begin_drop(policy, day, last_day, gone);
    outcomes := CASE WHEN going <> '{}' THEN walle.rehearse_drop(policy, going) END || outcomes;
    RAISE SQLSTATE 'WA099';
  EXCEPTION WHEN SQLSTATE 'WA099' THEN
    RETURN QUERY SELECT o.day, o.partition_name, replace(o.outcome, 'dropped', 'would drop'), o.row_count, o.detail,
                        o.sqlstate
                 FROM unnest(outcomes) AS o;
  END;
END $$;

-- The steps of walle.drop_partitions, where a look at the locks' holders stands in for taking them. A feature that
-- defers is no obstacle, since the drop tries again.
CREATE OR REPLACE FUNCTION walle.rehearse_drop(policy walle.policy, going walle.partition[]) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_prepared_to_go(policy, d.of_day) FROM walle.by_day(policy, going) AS d;
  PERFORM walle.require_removable(policy.parent, p.relation, is_only_dropped => true) FROM unnest(going) AS p;
  PERFORM walle.look_ahead(walle.locks_to_drop(policy, going), walle.wait_limits_of(policy));
  PERFORM walle.raise_obstacle(o)
  FROM walle.by_day(policy, going) AS d, walle.objection_to_drop(policy, d.of_day) AS o WHERE o.outcome <> 'deferred';
  RETURN ARRAY(SELECT walle.describe_drop(policy, p) FROM unnest(going) AS p);
EXCEPTION WHEN lock_not_available OR SQLSTATE 'WA006' THEN
  RETURN ARRAY[walle.partition_error(policy, going[1], SQLSTATE, SQLERRM)];
END $$;

CREATE OR REPLACE FUNCTION walle.describe_drop(policy walle.policy, partition walle.partition) RETURNS walle.outcome
LANGUAGE sql AS $$
  SELECT walle.outcome_of(
    walle.day_of_bounds(partition.bounds, policy.calendar_zone), walle.name_of(partition.relation), 'would drop',
    counted.row_count,
    concat(walle.amount(counted.row_count, 'row', counted.is_exact), ', ',
           pg_size_pretty(s.table_bytes + s.index_bytes),
           CASE WHEN partition.bounds && walle.held(policy.parent) THEN '; it is held, and would go all the same' END))
  FROM walle.count_for_report(ARRAY[partition.relation]) AS counted, walle.sizes(ARRAY[partition.relation]) AS s
$$;
