-- What converting and splitting add to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NEXT ROW(55, 'split'::text, 'walle.check_split'::regproc); -- no wide partition keeps expired rows
END $$;

CREATE OR REPLACE FUNCTION walle.when_table_is(policy walle.policy, event text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.abort_split(policy) WHERE event IN ('let go', 'forgotten');
END $$;

CREATE OR REPLACE FUNCTION walle.before_rows_go(
  policy walle.policy, going walle.partition[], stage text, device text DEFAULT NULL
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.erase_copies(policy, device) WHERE stage = 'erased';
END $$;
