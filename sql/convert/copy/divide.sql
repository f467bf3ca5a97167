-- Gives some of one target's time to new, empty targets. Its copies of that time are deleted, and their originals are
-- logged as new. All pages must have been copied.
CREATE OR REPLACE FUNCTION walle.divide_target(policy walle.policy, donor regclass, heirs walle.copy_target[])
RETURNS void
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  copy walle.copy := walle.hold_copy(policy);
  given int8multirange := walle.time_copied(heirs);
BEGIN
  PERFORM walle.stop_mirror(policy);
  PERFORM walle.add_place_columns(policy, t.relation), walle.index_places(policy, t.relation) FROM unnest(heirs) AS t;
  PERFORM walle.execute(format(
    'WITH gone AS (DELETE FROM %s WHERE %s RETURNING %I, %I) INSERT INTO %s SELECT true, *, 1 FROM gone',
    donor, walle.within_any_sql(policy.parent, given), walle.source_column(policy), walle.copy_name(policy),
    walle.change_log(policy)));
  copy.targets := heirs || ARRAY(
    SELECT ROW(t.relation, t.span - given)::walle.copy_target FROM unnest(copy.targets) AS t);
  copy.stamp := walle.copy_stamp(policy, copy.targets);
  PERFORM walle.save_copy(policy, copy);
END $$;
