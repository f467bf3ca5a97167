-- Object ids change in a restore, file nodes in a rewrite, and names at any time. A table's comment survives all of
-- that, and an uninstall, and CREATE TABLE ... LIKE does not copy it. So partitions carry a mark as the last line of
-- their comment:
--
--   walle of=<id of the managed table> id=<its own id> kind=detached day=2026-03-01
--            bounds=[1772323200000,1772409600000)
--
-- A managed table is the one whose partitions carry its id.

CREATE OR REPLACE FUNCTION walle.place() RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT concat_ws('/', (pg_control_system()).system_identifier, d.oid)
        FROM pg_database d WHERE d.datname = current_database());

CREATE OR REPLACE FUNCTION walle.mark_of(relation regclass) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT k.mark FROM walle.mark k WHERE k.relation = mark_of.relation);
END $$;

-- pg_restore adds keys and indexes after the rows, walle's foreign keys among the last, and a partition that is
-- added before then spoils them. With several jobs the order is loose, so a connected pg_restore counts too.
CREATE OR REPLACE FUNCTION walle.is_being_restored() RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pg_constraint k
                 WHERE k.conrelid = 'walle.index_template'::regclass AND k.contype = 'f') THEN
    RETURN true;
  ELSIF NOT EXISTS (SELECT FROM walle.managed m, walle.here WHERE m.seen_in <> here.place) THEN
    RETURN false;
  END IF;
  RETURN EXISTS (SELECT FROM pg_stat_activity a
                 WHERE a.datname = current_database() AND a.application_name = 'pg_restore');
END $$;

CREATE OR REPLACE FUNCTION walle.restored_sources(relation regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT coalesce(string_to_array(walle.mark_of(relation) ->> 'restored', ','), '{}')
$$;

-- How format 1 knew a table. It also stands in where a table has no mark and cannot be given one, as on a standby.
CREATE OR REPLACE FUNCTION walle.file_node_id(relation regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT left(encode(sha256(convert_to(concat_ws('/', walle.place(), current_database(), relation::oid,
                                                 pg_relation_filenode(relation)),
                                       'UTF8')),
                     'hex'),
              16)
$$;

CREATE OR REPLACE FUNCTION walle.source_id(relation regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce(walle.mark_of(relation) ->> 'id', walle.file_node_id(relation))
$$;

-- The other sources whose rows this table carries on.
CREATE OR REPLACE FUNCTION walle.earlier_sources(relation regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT unnest(walle.restored_sources(relation) || walle.file_node_id(relation))
               UNION
               SELECT s.source_id FROM walle.format_1_source s
               WHERE s.table_oid = relation AND s.seen_in = walle.place() ORDER BY 1)
$$;
