-- The sequences of a table's serial and identity columns.

CREATE OR REPLACE FUNCTION walle.sequences_of(plain regclass)
RETURNS TABLE (sequence regclass, column_name name, is_identity boolean)
LANGUAGE sql STABLE AS $$
  SELECT s.seqrelid, a.attname, d.deptype = 'i' FROM pg_depend d
  JOIN pg_sequence s ON s.seqrelid = d.objid AND d.classid = 'pg_class'::regclass
  JOIN pg_attribute a ON a.attrelid = plain AND a.attnum = d.refobjsubid
  WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = plain AND d.deptype IN ('a', 'i')
$$;
