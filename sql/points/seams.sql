-- What points adds to the core; core/seams.sql says what each function is for.

-- An uninstall lets go of the table too, but leaves it marked as the installed one, and removes the helpers itself.
CREATE OR REPLACE FUNCTION walle.before_unmanage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF policy.is_installed AND NOT (walle.policy_of(policy.parent)).is_installed THEN
    PERFORM walle.shed_points();
  END IF;
END $$;

-- The swap still needs the table's policy, which would go with the installed table's place.
CREATE OR REPLACE FUNCTION walle.before_revert(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF policy.is_installed THEN
    UPDATE walle.managed m SET is_installed = false WHERE m.id = policy.id;
    PERFORM walle.shed_points();
  END IF;
END $$;
