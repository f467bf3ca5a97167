-- What a distributed table adds to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NEXT ROW(170, 'workers'::text, 'walle.check_workers'::regproc);
END $$;

-- The table may have been distributed without walle.
CREATE OR REPLACE FUNCTION walle.after_manage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.share_conversions(policy.parent);
END $$;
