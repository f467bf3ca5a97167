-- Someone else made a day from today on if the log does not know it, and it has a name in the other style or an index
-- that is named like ours but is not.
CREATE OR REPLACE FUNCTION walle.days_made_by_others(policy walle.policy, existing walle.partition[])
RETURNS TABLE (name text, style text)
LANGUAGE sql AS $$
  SELECT name, style
  FROM (SELECT * FROM unnest(existing) AS e
        WHERE e.kind = 'range' AND upper(e.bounds) > (SELECT walle.now_ms(policy)) OFFSET 0) AS p,
       walle.name_of(p.relation) AS name, walle.style_of_name(policy.parent, p.relation) AS style
  WHERE style IS NOT NULL AND policy.name_style = ANY (walle.name_styles())
    AND NOT EXISTS (SELECT FROM walle.event e WHERE e.outcome = 'created' AND e.partition_name = name)
    AND (EXISTS (SELECT FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
                 WHERE i.indrelid = p.relation AND c.relname = 'idx_' || name || '_timestamp' AND NOT c.relispartition
                   AND NOT walle.is_our_index(c.oid))
         OR style <> policy.name_style)
  ORDER BY p.bounds DESC
$$;

-- Would the application's own way of making a day fail here?
CREATE OR REPLACE FUNCTION walle.check_sharing(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  other record;
BEGIN
  SELECT * INTO other FROM walle.days_made_by_others(policy, existing) AS d
  WHERE d.style <> policy.name_style OR policy.catch_all AND NOT policy.shared_with_application LIMIT 1;
  IF FOUND THEN
    RETURN walle.finding_of(
      'warn',
      format(
        'someone else made %s; %s', other.name,
        CASE WHEN other.style <> policy.name_style
               THEN 'they will not find the days that walle names in the other style, and their CREATE TABLE will fail'
             ELSE 'their CREATE TABLE will fail for a date in the far past or future' END),
      walle.call_hint(policy, 'walle_configure',
                      format('shared_with_application => true, name_style => %L', other.style)));
  ELSIF NOT policy.shared_with_application THEN
    RETURN walle.finding_of('ok', 'nobody else makes days');
  ELSIF walle.edges_in_the_way(policy, existing) <> '{}' OR walle.days_to_rescue(policy) <> '{}' THEN
    RETURN walle.finding_of('warn', 'the application cannot make the days whose rows are still in a catch-all',
                            'CALL walle_run_maintenance();');
  END IF;
  RETURN walle.finding_of('ok', 'the application can make days beside walle');
END $$;
