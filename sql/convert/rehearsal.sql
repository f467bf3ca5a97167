-- A copy of the table, on which the whole conversion is tried in a transaction that is then rolled back. It has only
-- the rows that will be moved, and no foreign keys: making one would hold up the writers of the table it points at.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.conversion_of_copy(job walle.conversion, moved bigint) RETURNS walle.conversion
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  plain regclass := job.plain;
  copy text := walle.name_beside(plain, walle.free_name(plain, walle.name_of(plain), '_trial'));
BEGIN
  PERFORM walle.execute(format(
    'CREATE TABLE %s (LIKE %s INCLUDING ALL EXCLUDING STATISTICS) %s; '
    'ALTER TABLE %1$s DROP CONSTRAINT IF EXISTS walle_cutover', copy, plain, walle.tablespace_sql(plain)));
  job.plain := copy::regclass;
  PERFORM walle.execute(format('INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %2$s FROM %s WHERE %s LIMIT %s',
    copy, walle.column_list(walle.stored_columns(plain)), plain, walle.misfits_sql(job), moved));
  PERFORM walle.match_parent_access(plain, job.plain);
  PERFORM walle.run_all(ARRAY(
    SELECT DISTINCT format('DROP INDEX %s', i.indexrelid::regclass) FROM walle.helper_indexes(plain) AS h, pg_index i
    WHERE i.indrelid = job.plain AND walle.index_definition(i.indexrelid) = walle.index_definition(h.index)
      AND NOT EXISTS (SELECT FROM pg_constraint k WHERE k.conindid = i.indexrelid)));
  PERFORM walle.run_all(ARRAY(
    SELECT replace(statement, format(' %s ', plain), format(' %s ', copy))
    FROM unnest(walle.triggers_sql(plain)) AS statement));
  RETURN job;
END $$;
