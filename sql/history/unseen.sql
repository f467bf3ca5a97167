-- The rows that stay outside a table when walle stops managing it.

CREATE OR REPLACE FUNCTION walle.describe_packed_rows(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE sql AS $$
  SELECT walle.outcome_of(NULL, walle.name_of(policy.parent), 'unseen', sum(d.row_count)::bigint, format(
    'the application will not see %s of %s%s; packed rows stay in %s, where dist-sql/read-packed.sql reads them',
    walle.amount(sum(d.row_count), 'row'), walle.amount(count(*), 'packed day'),
    ' (' || concat_ws(' to ', walle.iso(nullif(min(d.day), max(d.day))), walle.iso(max(d.day))) || ')',
    walle.first_few(ARRAY(SELECT DISTINCT coalesce(s.relation::text, s.last_name) FROM walle.parts(policy) AS s
                          WHERE s.kind = 'packed' ORDER BY 1))))
  FROM walle.packed_rows() AS d WHERE d.parent = policy.parent HAVING count(*) > 0
$$;

-- A copy's rows are back in the table.
CREATE OR REPLACE FUNCTION walle.describe_detached_rows(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE sql AS $$
  SELECT walle.outcome_of(NULL, walle.name_of(policy.parent), 'unseen', counted.row_count, format(
    'the application will not see %s of %s%s; detached rows stay in %s',
    walle.amount(counted.row_count, 'row', counted.is_exact), walle.amount(cardinality(d.tables), 'detached table'),
    d.days, walle.first_few(d.tables::text[])))
  FROM (SELECT array_agg(s.relation ORDER BY s.day, s.bounds) AS tables,
               coalesce(' (up to ' || walle.iso(max(s.day)) || ')', '') AS days
        FROM walle.parts(policy) AS s WHERE s.kind = 'detached' AND NOT s.is_copy AND s.relation IS NOT NULL
        HAVING count(*) > 0) AS d,
       walle.count_for_report(d.tables) AS counted
$$;
