-- What operations add to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.further_findings(named regclass)
RETURNS TABLE (table_name text, check_name text, finding walle.finding)
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT f.parent::text, 'operation', f.finding
    FROM walle.check_operations() AS f WHERE f.parent = coalesce(named, f.parent);
END $$;
