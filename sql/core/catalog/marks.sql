-- Object ids change in a restore, file nodes in a rewrite, and names at any time. A table's comment survives all of
-- that, and an uninstall, and CREATE TABLE ... LIKE does not copy it. So partitions carry a mark as the last line of
-- their comment:
--
--   walle of=<id of the managed table> id=<its own id> kind=detached day=2026-03-01
--            bounds=[1772323200000,1772409600000)
--
-- A managed table is the one whose partitions carry its id.

-- Called by src/archive.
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

-- Adds to a table's mark, or with JSON nulls takes from it, and keeps what else its comment says. Returns its id.
CREATE OR REPLACE FUNCTION walle.identify(policy walle.policy, relation regclass, facts jsonb DEFAULT '{}') RETURNS uuid
LANGUAGE plpgsql AS $$
DECLARE
  old jsonb := walle.mark_of(relation);
  new jsonb := jsonb_strip_nulls(jsonb_build_object('id', gen_random_uuid()) || coalesce(old, '{}')
                                 || jsonb_build_object('of', policy.id) || facts);
BEGIN
  IF new IS DISTINCT FROM old THEN
    PERFORM walle.execute(
      format('COMMENT ON %s TABLE %s IS %L',
             (SELECT 'FOREIGN' FROM pg_class c WHERE c.oid = relation AND c.relkind = 'f'), relation,
             concat_ws(E'\n',
                       nullif(regexp_replace(obj_description(relation, 'pg_class'), '\s?walle of=[^\n]*', ''), ''),
                       (SELECT 'walle ' || string_agg(key || '=' || value, ' ' ORDER BY key <> 'of', key <> 'id', key)
                        FROM jsonb_each_text(new)))));
  END IF;
  RETURN (new ->> 'id')::uuid;
END $$;
