CREATE OR REPLACE FUNCTION public.walle_unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.unmanage(walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_unmanage IS 'Stops maintaining a table. Its partitions and rows stay.';

CREATE OR REPLACE FUNCTION walle.unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
BEGIN
  PERFORM walle.require(NOT policy.is_installed, 'parent', parent::text,
                        'a table other than the installed one, which walle uninstall lets go of');
  PERFORM walle.leave_note(policy);
  DELETE FROM walle.managed m WHERE m.id = policy.id;
  RETURN QUERY SELECT * FROM walle.report(parent, 'configure',
    ARRAY[walle.outcome_of(NULL, walle.name_of(parent), 'unmanaged', NULL, 'its partitions and rows stay')]);
END $$;
