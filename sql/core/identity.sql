-- Object ids change in a restore, file nodes in a rewrite, and names at any time. A table's comment survives all of
-- that, and an uninstall, and CREATE TABLE ... LIKE does not copy it. So partitions carry a mark as the last line of
-- their comment:
--
--   walle of=<id of the managed table> id=<its own id> kind=detached day=2026-03-01 bounds=[1772323200000,1772409600000)
--
-- A managed table is the one whose partitions carry its id.

-- Differs in a restored or cloned database, where remembered object ids mean nothing.
CREATE OR REPLACE VIEW walle.here AS
SELECT concat_ws('/', (pg_control_system()).system_identifier, d.oid, 'walle.managed'::regclass::oid) AS place
FROM pg_database d WHERE d.datname = current_database();

CREATE OR REPLACE VIEW walle.mark AS
SELECT d.objoid::regclass AS relation, d.description AS comment,
       (SELECT jsonb_object_agg(pair[1], pair[2])
        FROM regexp_matches(substring(d.description FROM '(?:^|\n)walle( of=[^\n]*)'), ' (\w+)=(\S+)', 'g') AS pair) AS mark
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
  RETURN (
    SELECT t.partrelid::regclass
    FROM pg_partitioned_table t, CAST(t.partrelid::regclass AS text) AS name,
         LATERAL (SELECT count(*) FROM pg_inherits i JOIN walle.mark k ON k.relation = i.inhrelid
                  WHERE i.inhparent = t.partrelid AND strpos(k.comment, 'walle of=' || m.id) > 0) AS marked (partitions)
    WHERE CASE WHEN name = m.last_name
               THEN marked.partitions > 0 OR is_restored AND obj_description('walle.managed'::regclass, 'pg_class') IS NULL
               ELSE marked.partitions > 0 AND is_restored END
      AND NOT EXISTS (SELECT FROM walle.managed other WHERE other.id <> m.id AND other.last_name = name
                        AND (name <> m.last_name OR other.last_oid = t.partrelid AND other.seen_in = place))
    ORDER BY name = m.last_name DESC, marked.partitions DESC LIMIT 1);
END $$;

-- The settings of each managed table.
CREATE OR REPLACE VIEW walle.policy AS
SELECT walle.locate(m.id) AS parent, m.* FROM walle.managed m;

-- The tables that retention has detached. NULL bounds: broken-clock rows that arrived on `day`. Anyone can write a
-- comment, so a mark counts only if the table's owner could as well write to the parent.
CREATE OR REPLACE VIEW walle.detached AS
SELECT relation, parent, (mark ->> 'day')::date AS day, (mark ->> 'bounds')::int8range AS bounds
FROM (
  SELECT k.relation, p.parent, k.mark
  FROM walle.mark k JOIN pg_class c ON c.oid = k.relation
  JOIN (SELECT * FROM walle.policy OFFSET 0) AS p ON strpos(k.comment, 'walle of=' || p.id) > 0 JOIN pg_class model ON model.oid = p.parent
  WHERE k.comment LIKE '% kind=detached%' AND NOT c.relispartition
    AND (has_table_privilege(c.relowner, model.oid, 'INSERT') OR pg_has_role(model.relowner, c.relowner, 'MEMBER')
         OR c.relowner = (SELECT n.nspowner FROM pg_namespace n WHERE n.nspname = 'walle'))
  OFFSET 0
) AS trusted;

CREATE OR REPLACE FUNCTION walle.place() RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT concat_ws('/', (pg_control_system()).system_identifier, d.oid) FROM pg_database d WHERE d.datname = current_database());

CREATE OR REPLACE FUNCTION walle.mark_of(relation regclass) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT k.mark FROM walle.mark k WHERE k.relation = mark_of.relation);
END $$;

-- Adds to a table's mark, or with JSON nulls takes from it, and keeps what else its comment says. Returns its id.
CREATE OR REPLACE FUNCTION walle.identify(policy walle.policy, relation regclass, facts jsonb DEFAULT '{}') RETURNS uuid
LANGUAGE plpgsql AS $$
DECLARE
  old jsonb := walle.mark_of(relation);
  new jsonb := jsonb_strip_nulls(jsonb_build_object('id', gen_random_uuid()) || coalesce(old, '{}')
                                 || jsonb_build_object('of', policy.id) || facts);
BEGIN
  IF new IS DISTINCT FROM old THEN
    PERFORM walle.execute(format('COMMENT ON %s TABLE %s IS %L',
      (SELECT 'FOREIGN' FROM pg_class c WHERE c.oid = relation AND c.relkind = 'f'), relation, concat_ws(E'\n',
      nullif(regexp_replace(obj_description(relation, 'pg_class'), '(^|\n)walle of=[^\n]*', ''), ''),
      (SELECT 'walle ' || string_agg(key || '=' || value, ' ' ORDER BY key <> 'of', key <> 'id', key) FROM jsonb_each_text(new)))));
  END IF;
  RETURN (new ->> 'id')::uuid;
END $$;

CREATE OR REPLACE FUNCTION walle.mark_detached(policy walle.policy, relation regclass, day date, bounds int8range) RETURNS uuid
LANGUAGE sql AS $$
  SELECT walle.identify(policy, relation, jsonb_build_object('kind', 'detached', 'day', day, 'bounds', bounds))
$$;

-- pg_restore adds keys and indexes after the rows, walle's foreign keys among the last, and a partition that is
-- added before then spoils them. With several jobs the order is loose, so a connected pg_restore counts too.
CREATE OR REPLACE FUNCTION walle.is_being_restored() RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = 'walle.index_template'::regclass AND k.contype = 'f') THEN
    RETURN true;
  ELSIF NOT EXISTS (SELECT FROM walle.managed m, walle.here WHERE m.seen_in <> here.place) THEN
    RETURN false;
  END IF;
  RETURN EXISTS (SELECT FROM pg_stat_activity a WHERE a.datname = current_database() AND a.application_name = 'pg_restore');
END $$;
