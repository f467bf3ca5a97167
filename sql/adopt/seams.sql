-- What adopting adds to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.read_existing(policy walle.policy, stated jsonb) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT * FROM unnest(walle.adopt(policy, stated));
END $$;

CREATE OR REPLACE FUNCTION walle.when_table_is(policy walle.policy, event text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  IF event = 'managed' THEN
    PERFORM walle.require_free_of_partman(policy.parent);
  ELSIF event = 'adopted' THEN
    RETURN QUERY SELECT * FROM unnest(walle.remarks(policy, 'adopted', walle.describe_existing(policy)));
  END IF;
END $$;
