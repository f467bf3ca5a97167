-- What advice adds to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY VALUES
    (80, 'volume', 'walle.check_volume'::regproc), -- no recent day has far more or fewer rows than usual
    (140, 'growth', 'walle.check_growth'), -- where the size is heading
    (145, 'disk', 'walle.check_disk'), -- no step has met a full disk, and the budget will hold
    (160, 'width', 'walle.check_width'); -- no other width is clearly better
END $$;

CREATE OR REPLACE FUNCTION walle.require_possible(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_budget(policy.disk_budget) WHERE policy.disk_budget IS NOT NULL;
END $$;
