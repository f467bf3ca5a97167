DO $$
DECLARE
  installed integer;
BEGIN
  IF to_regclass('walle.migration') IS NOT NULL THEN
    SELECT max(m.version) INTO installed FROM walle.migration m;
  END IF;
  IF installed > {{schema_version}} THEN
    RAISE EXCEPTION 'the database has walle schema version %, but this package knows only up to {{schema_version}}',
      installed
      USING ERRCODE = 'WA005', HINT = 'Use the newer package.';
  END IF;
END $$;
