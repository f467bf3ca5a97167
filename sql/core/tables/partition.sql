-- Attaching a table to its parent, and dropping one that is attached.

-- Without `bounds` it becomes the default partition.
CREATE OR REPLACE FUNCTION walle.attach(parent regclass, relation regclass, bounds int8range) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  place text := CASE WHEN bounds IS NULL THEN 'DEFAULT' ELSE walle.for_values_sql(bounds, walle.key_of(parent)) END;
BEGIN
  PERFORM walle.add_unvalidated_constraints(parent, relation);
  PERFORM walle.execute(format('ALTER TABLE %s ATTACH PARTITION %s %s', parent, relation, place));
  PERFORM walle.match_replica_identity(parent, relation);
END $$;

-- The parent's NOT VALID constraints go on last, as the table may have been filled with rows that break them.
CREATE OR REPLACE FUNCTION walle.add_unvalidated_constraints(parent regclass, relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(format('ALTER TABLE %s ADD CONSTRAINT %I %s', relation, k.conname,
                               walle.reparsable(pg_get_constraintdef(k.oid))))
  FROM pg_constraint k
  WHERE k.conrelid = parent AND k.contype IN ('c', 'n', 'f') AND NOT k.convalidated AND k.conparentid = 0
    AND NOT EXISTS (SELECT FROM pg_constraint own WHERE own.conrelid = relation AND own.conname = k.conname);
END $$;

-- A partition does not inherit the replica identity, whose index it has only once it is attached.
CREATE OR REPLACE FUNCTION walle.match_replica_identity(parent regclass, partition regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  index regclass := (SELECT own.indexrelid FROM pg_index model
                     JOIN pg_inherits link ON link.inhparent = model.indexrelid
                     JOIN pg_index own ON own.indexrelid = link.inhrelid
                     WHERE model.indrelid = parent AND model.indisreplident AND own.indrelid = partition);
  identity text := walle.replica_identity_sql(parent, index);
BEGIN
  IF identity IS NOT NULL THEN
    PERFORM walle.execute(format('ALTER TABLE %s %s', partition, identity));
  END IF;
END $$;

-- The clause that gives another table the model's replica identity, with `index` if that takes one. NULL for the
-- default.
CREATE OR REPLACE FUNCTION walle.replica_identity_sql(model regclass, index regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN 'REPLICA IDENTITY ' || CASE (SELECT c.relreplident FROM pg_class c WHERE c.oid = model)
    WHEN 'f' THEN 'FULL'
    WHEN 'n' THEN 'NOTHING'
    WHEN 'i' THEN 'USING INDEX ' || quote_ident(walle.name_of(index)) END;
END $$;

-- ATTACH skips its scan of a table whose CHECK constraint already proves the point.
CREATE OR REPLACE FUNCTION walle.add_proof(relation regclass, condition text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = relation AND k.conname = 'walle_proof') THEN
    PERFORM walle.execute(format('ALTER TABLE %s ADD CONSTRAINT walle_proof CHECK (%s)', relation, condition));
  END IF;
END $$;

-- With a foreign key to the parent, a partition can be dropped only once it is detached.
CREATE OR REPLACE FUNCTION walle.drop_attached(parent regclass, partition regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF EXISTS (SELECT FROM walle.incoming_foreign_keys(parent), pg_inherits i WHERE i.inhrelid = partition) THEN
    PERFORM walle.execute(format('ALTER TABLE %s DETACH PARTITION %s', parent, partition));
  END IF;
  PERFORM walle.execute(format('DROP %s TABLE %s',
                 (SELECT 'FOREIGN' FROM pg_class c WHERE c.oid = partition AND c.relkind = 'f'), partition));
END $$;
