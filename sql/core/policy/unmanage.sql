CREATE OR REPLACE FUNCTION public.walle_unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.unmanage_with_notes(walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_unmanage
  IS 'Stops maintaining a table, and says which rows queries on it do not see. Its partitions and rows stay.';

-- The notes count rows, so they are made before anything is locked.
CREATE OR REPLACE FUNCTION walle.unmanage_with_notes(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  notes walle.outcome[] := ARRAY(SELECT o FROM walle.parting_notes(walle.claim(parent)) AS o);
BEGIN
  RETURN QUERY SELECT * FROM walle.unmanage(parent);
  RETURN QUERY SELECT * FROM unnest(notes);
END $$;

-- The real call, taken back, so that the two cannot disagree.
-- Called by src/cli, src/client.
CREATE OR REPLACE FUNCTION walle.preview_unmanage(parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  outcomes walle.outcome[];
BEGIN
  outcomes := ARRAY(SELECT o FROM walle.unmanage_with_notes(parent) AS o);
  RAISE SQLSTATE 'WA099';
EXCEPTION WHEN SQLSTATE 'WA099' THEN
  outcomes[1].outcome := 'would unmanage';
  RETURN QUERY SELECT * FROM unnest(outcomes);
END $$;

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
