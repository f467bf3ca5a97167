-- The sequences of serial and identity columns must outlive the old table.

-- An identity's sequence cannot change tables, so the table `target` gets one called `new_name`, which goes on from
-- where the old one stands.
CREATE OR REPLACE FUNCTION walle.identity_sql(
  plain regclass, column_name name, sequence regclass, target text, new_name text
) RETURNS text[]
LANGUAGE sql AS $$
  SELECT ARRAY[
    format('ALTER TABLE %s ALTER %I ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s)', target, column_name,
           CASE (walle.attribute(plain, column_name)).attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END,
           new_name),
    format('ALTER SEQUENCE %s AS %s START %s RESTART INCREMENT %s MINVALUE %s MAXVALUE %s CACHE %s %s',
           new_name, s.seqtypid::regtype, s.seqstart, s.seqincrement, s.seqmin, s.seqmax, s.seqcache,
           CASE WHEN s.seqcycle THEN 'CYCLE' END),
    format('SELECT setval(%L, %s)', new_name,
           walle.value_of(format('SELECT format(''%%s, %%L'', last_value, is_called) FROM %s', sequence), ''::text))]
    || walle.grants_sql(sequence, new_name)
  FROM pg_sequence s WHERE s.seqrelid = sequence
$$;

-- The statements that give every sequence to the table that takes this one's name. The caller holds
-- walle.sequence_locks, so that no number is drawn after the last one is read.
CREATE OR REPLACE FUNCTION walle.sequences_sql(plain regclass) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
  owned record;
  statements text[] := ARRAY[]::text[];
BEGIN
  FOR owned IN SELECT * FROM walle.sequences_of(plain) LOOP
    IF owned.is_identity THEN
      statements := statements
        || walle.identity_sql(plain, owned.column_name, owned.sequence, plain::text, owned.sequence::text);
    ELSE
      statements := statements || format('ALTER SEQUENCE %s OWNED BY %s.%I', owned.sequence, plain, owned.column_name)
        -- An unlogged one would start again after a crash, which the rows of new partitions survive.
        || ARRAY(SELECT format('ALTER SEQUENCE %s SET LOGGED', owned.sequence) FROM pg_class c
                 WHERE c.oid = owned.sequence AND c.relpersistence = 'u');
    END IF;
  END LOOP;
  RETURN statements;
END $$;

-- Returns those statements, having taken the old table's identities away.
CREATE OR REPLACE FUNCTION walle.lift_sequences(plain regclass) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
  statements text[] := walle.sequences_sql(plain);
BEGIN
  PERFORM walle.run_all(ARRAY(SELECT format('ALTER TABLE %s ALTER %I DROP IDENTITY', plain, s.column_name)
                              FROM walle.sequences_of(plain) AS s WHERE s.is_identity));
  RETURN statements;
END $$;
