CREATE OR REPLACE FUNCTION walle.held(parent regclass) RETURNS int8multirange
LANGUAGE sql STABLE
RETURN (SELECT coalesce(range_agg(h.bounds), '{}') FROM walle.hold h WHERE h.parent = held.parent);

-- Oldest first. A partition expires only when all of it has. A day that the application made for a broken clock
-- waits, like any such row, until its arrivals have expired.
CREATE OR REPLACE FUNCTION walle.expired_partitions(policy walle.policy, existing walle.partition[])
RETURNS walle.partition[]
LANGUAGE plpgsql AS $$
DECLARE
  cutoff bigint := walle.cutoff(policy);
  held int8multirange := walle.held(policy.parent);
BEGIN
  RETURN ARRAY(
    SELECT p FROM unnest(existing) AS p
    WHERE p.kind = 'range' AND upper(p.bounds) <= cutoff AND NOT p.bounds && held
      AND CASE WHEN policy.shared_with_application AND p.bounds << walle.plausible_bounds(policy) AND cutoff IS NOT NULL
               THEN NOT walle.has_rows(p.relation, format('(%s < %s) IS NOT TRUE', walle.arrival_ms_sql(policy), cutoff))
               ELSE true END
    ORDER BY p.bounds);
END $$;

CREATE OR REPLACE FUNCTION walle.expiry_batch_size(policy walle.policy) RETURNS integer
LANGUAGE sql STABLE AS $$
  SELECT least(30, walle.days_per_transaction(policy))
$$;

CREATE OR REPLACE FUNCTION walle.partition_outcome(
  policy walle.policy, part walle.partition, outcome text, detail text DEFAULT NULL
) RETURNS walle.outcome
LANGUAGE sql STABLE
RETURN walle.outcome_of(walle.day_of_bounds((part).bounds, (policy).time_zone), walle.name_of((part).relation),
                        outcome, CASE WHEN NOT walle.is_distributed((policy).parent) THEN walle.estimated_rows((part).relation) END,
                        detail);

CREATE OR REPLACE FUNCTION walle.partition_error(policy walle.policy, part walle.partition, code text, message text)
RETURNS walle.outcome
LANGUAGE sql STABLE
RETURN walle.outcome_of_error(walle.day_of_bounds((part).bounds, (policy).time_zone), walle.name_of((part).relation),
                              code, message);

CREATE OR REPLACE FUNCTION walle.preview_expiry(policy walle.policy) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT ARRAY(
    SELECT walle.partition_outcome(policy, p, 'would ' || policy.retention_mode,
                                   'but not while this depends on it: ' || walle.dependents(p.relation))
    FROM unnest(walle.expired_partitions(policy, walle.partition_list(policy))) AS p
  ) || walle.expire_strays(policy, true)
$$;
