-- The parts of a conversion's swap, which steps.sql puts together.

-- Users' scripts know the suffix. The table stays live, and is no history of walle's.
CREATE OR REPLACE FUNCTION walle.old_name(plain regclass, relation regclass) RETURNS text
LANGUAGE sql VOLATILE
RETURN walle.free_name(plain, walle.name_of(relation), '_history');

CREATE OR REPLACE FUNCTION walle.widen_primary_key(job walle.conversion) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(array_remove(ARRAY[
    walle.drop_constraint_sql(k),
    format('ALTER TABLE %s ADD CONSTRAINT %I PRIMARY KEY USING INDEX %I %s %s', job.plain, k.conname,
           walle.helper_name(job.plain, 'key'), CASE WHEN k.condeferrable THEN 'DEFERRABLE' END,
           CASE WHEN k.condeferred THEN 'INITIALLY DEFERRED' END),
    CASE WHEN narrow.indisclustered THEN format('ALTER TABLE %s CLUSTER ON %I', job.plain, k.conname) END,
    CASE WHEN narrow.indisreplident
         THEN format('ALTER TABLE %s REPLICA IDENTITY USING INDEX %I', job.plain, k.conname) END
  ], NULL))
  FROM walle.narrow_key(job) AS narrow JOIN pg_constraint k ON k.conindid = narrow.indexrelid AND k.contype = 'p'
$$;

CREATE OR REPLACE FUNCTION walle.drop_triggers(relation regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(SELECT format('DROP TRIGGER %I ON %s', t.tgname, relation)
                             FROM pg_trigger t WHERE t.tgrelid = relation AND NOT t.tgisinternal))
$$;

CREATE OR REPLACE FUNCTION walle.drop_policies(relation regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(SELECT format('DROP POLICY %I ON %s', p.polname, relation)
                             FROM pg_policy p WHERE p.polrelid = relation))
$$;

-- Frees the names of the table and of its indexes for the new parent.
CREATE OR REPLACE FUNCTION walle.step_aside(plain regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  relation regclass;
BEGIN
  FOREACH relation IN ARRAY plain || ARRAY(SELECT i.indexrelid::regclass FROM walle.indexes_to_keep(plain) AS i
                                           WHERE i.indisvalid) LOOP
    PERFORM walle.execute(format('ALTER TABLE %s RENAME TO %I', relation, walle.old_name(plain, relation)));
  END LOOP;
END $$;

-- LIKE takes all indexes or none, and a parent cannot have the local key. So `model` is a copy without that. The new
-- indexes are left with passing names, since the one that PostgreSQL chose for one may belong to another.
CREATE OR REPLACE FUNCTION walle.create_parent_like(job walle.conversion, model regclass, qualified text)
RETURNS regclass
LANGUAGE plpgsql SET default_tablespace = '' AS $$
DECLARE
  parent regclass := walle.create_like(
    model, qualified, '{}', format('PARTITION BY RANGE (%I) %s', job.key, walle.tablespace_sql(job.plain)));
BEGIN
  PERFORM walle.run_all(format('DROP TABLE %s', model) || ARRAY(
    SELECT format('ALTER INDEX %s RENAME TO walle_index_%s', i.indexrelid::regclass, i.indexrelid)
    FROM pg_index i WHERE i.indrelid = parent));
  PERFORM walle.match_parent_access(job.plain, parent);
  RETURN parent;
END $$;

CREATE OR REPLACE FUNCTION walle.require_prepared(job walle.conversion) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_no_obstacles(job.plain, job.key);
  IF EXISTS (SELECT FROM walle.conversion_steps(job, true)) THEN
    RAISE EXCEPTION '% was changed while it was being converted', job.plain USING ERRCODE = 'WA003';
  END IF;
END $$;
