-- A partition does not inherit the replica identity. Call it once the partition's indexes are attached.
CREATE OR REPLACE FUNCTION walle.match_replica_identity(parent regclass, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  identity text;
BEGIN
  SELECT CASE c.relreplident WHEN 'f' THEN 'FULL' WHEN 'n' THEN 'NOTHING' WHEN 'i' THEN (
           SELECT 'USING INDEX ' || quote_ident(walle.name_of(own.indexrelid))
           FROM pg_index model JOIN pg_inherits link ON link.inhparent = model.indexrelid
           JOIN pg_index own ON own.indexrelid = link.inhrelid
           WHERE model.indrelid = parent AND model.indisreplident AND own.indrelid = relation) END
  INTO identity FROM pg_class c WHERE c.oid = parent;
  IF identity IS NOT NULL THEN
    EXECUTE format('ALTER TABLE %s REPLICA IDENTITY %s', relation, identity);
  END IF;
END $$;

-- A table shaped like the parent, not yet attached. Making it blocks no one.
CREATE OR REPLACE FUNCTION walle.create_table_like(parent regclass, table_name text) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  qualified text := walle.name_beside(parent, table_name);
BEGIN
  EXECUTE format('CREATE TABLE %s (LIKE %s INCLUDING ALL EXCLUDING IDENTITY EXCLUDING STATISTICS EXCLUDING COMMENTS) %s',
    qualified, parent,
    (SELECT format('TABLESPACE %I', s.spcname)
     FROM pg_class c JOIN pg_tablespace s ON s.oid = c.reltablespace WHERE c.oid = parent));
  PERFORM walle.match_parent_access(parent, qualified::regclass);
  PERFORM walle.distribute_like(parent, qualified::regclass);
  RETURN qualified::regclass;
END $$;

CREATE OR REPLACE FUNCTION walle.attach(parent regclass, relation regclass, bounds int8range) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('ALTER TABLE %s ATTACH PARTITION %s %s', parent, relation, walle.bound_clause(parent, bounds));
  PERFORM walle.match_replica_identity(parent, relation);
END $$;

CREATE OR REPLACE FUNCTION walle.has_proof(relation regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = relation AND k.conname = 'walle_proof');
END $$;

-- ATTACH skips its scan of a table whose CHECK constraint already proves the point.
CREATE OR REPLACE FUNCTION walle.add_proof(relation regclass, condition text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT walle.has_proof(relation) THEN
    EXECUTE format('ALTER TABLE %s ADD CONSTRAINT walle_proof CHECK (%s)', relation, condition);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.drop_proof(relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.has_proof(relation) THEN
    EXECUTE format('ALTER TABLE %s DROP CONSTRAINT walle_proof', relation);
  END IF;
END $$;
