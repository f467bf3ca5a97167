-- Gives some of one target's time to new, empty targets. The copies move as if their originals had changed, so in
-- bounded steps. The copy must have no step left to take but catching up.
CREATE OR REPLACE FUNCTION walle.divide_target(policy walle.policy, donor regclass, heirs walle.copy_target[])
RETURNS void
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  copy walle.copy := walle.hold_copy(policy);
  given int8multirange := walle.time_copied(heirs);
BEGIN
  PERFORM walle.add_place_columns(policy, t.relation), walle.index_places(policy, t.relation) FROM unnest(heirs) AS t;
  PERFORM walle.execute(format(
    'INSERT INTO %s SELECT walle_log.is_new, %I, %I, 1 FROM %s, (VALUES (false), (true)) AS walle_log (is_new) '
    'WHERE %s', walle.change_log(policy), walle.source_column(policy), walle.copy_name(policy), donor,
    walle.within_any_sql(policy.parent, given)));
  copy.targets := heirs || ARRAY(
    SELECT ROW(t.relation, t.span - given)::walle.copy_target FROM unnest(copy.targets) AS t);
  copy.stamp := walle.copy_stamp(policy, copy.targets);
  PERFORM walle.save_copy(policy, copy);
END $$;
