-- What points adds to the core; core/seams.sql says what each function is for.

-- An uninstall lets go of the table too, but leaves it marked as the installed one, and removes the helpers itself.
CREATE OR REPLACE FUNCTION walle.when_table_is(policy walle.policy, event text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  IF event = 'let go' AND policy.is_installed AND NOT (walle.policy_of(policy.parent)).is_installed THEN
    PERFORM walle.shed_points();
  END IF;
END $$;
