CREATE OR REPLACE FUNCTION public.walle_unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.unmanage(walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_unmanage IS 'Stops maintaining a table. Its partitions and rows stay.';

CREATE OR REPLACE FUNCTION walle.unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  elsewhere text := (SELECT min(t::text) FROM walle.tables_elsewhere(policy) AS t);
BEGIN
  -- This tells the features that it is no uninstall.
  UPDATE walle.managed m SET is_installed = false WHERE m.id = policy.id;
  PERFORM walle.leave_note(policy);
  DELETE FROM walle.managed m WHERE m.id = policy.id;
  RETURN QUERY SELECT * FROM walle.report(parent, 'configure',
    ARRAY[walle.outcome_of(NULL, walle.name_of(parent), 'unmanaged', NULL, concat(
      'its partitions and rows stay', '; so do its older rows, in tables such as ' || elsewhere))]);
END $$;
