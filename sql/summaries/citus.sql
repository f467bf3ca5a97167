-- The coordinator has neither the statistics nor the row versions that show a change. A table may also have been
-- distributed by hand after it got its summaries.
CREATE OR REPLACE FUNCTION walle.require_summarizable(policy walle.policy) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF walle.is_distributed(policy.parent) THEN
    RAISE EXCEPTION '% is distributed by Citus, and so cannot have summaries; %', policy.parent,
      coalesce('give them up with: ' || (
                 SELECT string_agg(walle.call_hint(policy, 'walle_remove_summary', quote_literal(s.name)), ' ')
                 FROM walle.summaries_of(policy) AS s),
               'fill a table of your own with INSERT ... SELECT instead')
      USING ERRCODE = 'WA003';
  END IF;
END $$;
