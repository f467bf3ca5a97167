-- An index is built far more quickly than it is kept up, so a piece is filled without those of its parent if it can be.
-- They must come back just as LIKE has made them, and in that order, or ATTACH would build its own while writers wait.
-- So it is all of them or none, and only if each is on mere columns and has nothing that its text leaves out.

CREATE OR REPLACE FUNCTION walle.are_indexes_simple(parent regclass, piece regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NOT EXISTS (
    SELECT FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
    WHERE i.indrelid IN (parent, piece)
      AND (i.indexprs IS NOT NULL OR i.indpred IS NOT NULL OR i.indisexclusion OR i.indisclustered
           OR c.reltablespace <> 0 OR i.indisunique AND c.reloptions IS NOT NULL));
END $$;

CREATE OR REPLACE FUNCTION walle.put_off_indexes(parent regclass, piece regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.are_indexes_simple(parent, piece) THEN
    PERFORM walle.run_all(ARRAY(
      SELECT CASE WHEN k.oid IS NULL THEN format('DROP INDEX %s', i.indexrelid::regclass)
                  ELSE format('ALTER TABLE %s DROP CONSTRAINT %I', piece, k.conname) END
      FROM pg_index i LEFT JOIN pg_constraint k ON k.conrelid = piece AND k.conindid = i.indexrelid
      WHERE i.indrelid = piece));
  END IF;
END $$;

-- The parent's that were put off, and then those of the templates.
CREATE OR REPLACE FUNCTION walle.index_piece(policy walle.policy, piece regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  parent regclass := policy.parent;
  of_places name := walle.place_index_name(policy, piece);
BEGIN
  IF NOT EXISTS (SELECT FROM pg_index i WHERE i.indrelid = piece AND walle.name_of(i.indexrelid) <> of_places) THEN
    PERFORM walle.run_all(ARRAY(
      SELECT CASE WHEN k.oid IS NULL
                  THEN format('CREATE %s INDEX ON %s USING %s', CASE WHEN i.indisunique THEN 'UNIQUE' END, piece,
                              walle.index_definition(i.indexrelid))
                  ELSE format('ALTER TABLE %s ADD %s', piece, pg_get_constraintdef(k.oid)) END
      FROM pg_index i
      LEFT JOIN pg_constraint k ON k.conrelid = parent AND k.conindid = i.indexrelid AND k.contype IN ('p', 'u')
      WHERE i.indrelid = parent ORDER BY i.indexrelid));
  END IF;
  PERFORM walle.index_new_table(policy, piece);
END $$;
