-- `measure` is the check's own figure, such as days of headroom.
CREATE TYPE walle.finding AS (status text, detail text, hint text, measure numeric);

CREATE OR REPLACE FUNCTION walle.finding_of(
  status text, detail text, hint text DEFAULT NULL, measure numeric DEFAULT NULL
) RETURNS walle.finding
LANGUAGE sql IMMUTABLE
RETURN ROW(status, detail, CASE WHEN status <> 'ok' THEN hint END, measure)::walle.finding;

-- A call to paste, for this table.
CREATE OR REPLACE FUNCTION walle.call_hint(policy walle.policy, function_name text, arguments text DEFAULT NULL)
RETURNS text
LANGUAGE sql STABLE
RETURN format('SELECT * FROM %s(%s);', function_name, concat_ws(', ', arguments,
              CASE WHEN NOT (policy).is_installed THEN format('parent => %L', (policy).parent) END));

CREATE OR REPLACE FUNCTION walle.first_few(items text[]) RETURNS text
LANGUAGE sql STABLE
RETURN concat_ws(' and ', array_to_string(items[:3], ', '),
                 CASE WHEN cardinality(items) > 3 THEN (cardinality(items) - 3)::text || ' more' END);

CREATE OR REPLACE FUNCTION walle.describe_partition(policy walle.policy, partition walle.partition) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('%s covers %s', walle.name_of(partition.relation),
                walle.describe_span(walle.epoch_bounds(policy, partition.bounds), policy.time_zone,
                                    policy.plausible_from))
$$;
