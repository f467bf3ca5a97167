-- Differs in a restored or cloned database, where remembered object ids mean nothing.
CREATE OR REPLACE VIEW walle.here AS
SELECT concat_ws('/', (pg_control_system()).system_identifier, d.oid, 'walle.managed'::regclass::oid) AS place
FROM pg_database d WHERE d.datname = current_database();

CREATE OR REPLACE VIEW walle.mark AS
SELECT d.objoid::regclass AS relation, d.description AS comment,
       (SELECT jsonb_object_agg(pair[1], pair[2])
        FROM regexp_matches(substring(d.description FROM 'walle( of=[^\n]*)'), ' (\w+)=(\S+)', 'g') AS pair) AS mark
FROM pg_description d WHERE d.classoid = 'pg_class'::regclass AND d.objsubid = 0 AND d.description LIKE '%walle of=%';

-- A managed table as it is now, or NULL if it is gone. Marks alone are believed only right after a restore: otherwise
-- the old partitions of a dropped table would pass its retention on to their new parent. The public views reach this.
CREATE OR REPLACE FUNCTION walle.locate(table_id uuid) RETURNS regclass
LANGUAGE plpgsql STABLE SECURITY DEFINER SET jit = off AS $$
DECLARE
  place text := (SELECT here.place FROM walle.here);
  m walle.managed;
  is_restored boolean;
BEGIN
  SELECT * INTO m FROM walle.managed WHERE id = table_id;
  IF m.seen_in = place AND EXISTS (SELECT FROM pg_partitioned_table t WHERE t.partrelid = m.last_oid) THEN
    RETURN m.last_oid::regclass;
  END IF;
  is_restored := m.seen_in <> place AND m.last_oid IS NOT NULL;
  RETURN (SELECT t.partrelid::regclass
          FROM pg_partitioned_table t, CAST(t.partrelid::regclass AS text) AS name,
               LATERAL (SELECT count(*) FROM pg_inherits i JOIN walle.mark k ON k.relation = i.inhrelid
                        WHERE i.inhparent = t.partrelid
                          AND strpos(k.comment, 'walle of=' || m.id) > 0) AS marked (partitions)
          WHERE CASE WHEN name = m.last_name
                       THEN marked.partitions > 0
                         OR is_restored AND obj_description('walle.managed'::regclass, 'pg_class') IS NULL
                     ELSE marked.partitions > 0 AND is_restored END
            AND NOT EXISTS (SELECT FROM walle.managed other
                            WHERE other.id <> m.id AND other.last_name = name
                              AND (name <> m.last_name OR other.last_oid = t.partrelid AND other.seen_in = place))
          ORDER BY name = m.last_name DESC, marked.partitions DESC LIMIT 1);
END $$;
GRANT EXECUTE ON FUNCTION walle.locate TO PUBLIC;

-- The settings of each managed table.
CREATE OR REPLACE VIEW walle.policy AS
SELECT walle.locate(m.id) AS parent, m.* FROM walle.managed m;
