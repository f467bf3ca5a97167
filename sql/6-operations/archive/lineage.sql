-- Which archives are a table's own, and which of them a later one replaces. An archive's source is known by the id in
-- its mark. A partition that archives were restored into lists their sources in its mark, under `restored`.

CREATE OR REPLACE FUNCTION walle.restored_sources(relation regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT coalesce(string_to_array(walle.mark_of(relation) ->> 'restored', ','), '{}')
$$;

-- How format 1 knew a table. It also stands in where a table has no mark and cannot be given one, as on a standby.
CREATE OR REPLACE FUNCTION walle.file_node_id(relation regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT left(encode(sha256(convert_to(
    concat_ws('/', walle.place(), current_database(), relation::oid, pg_relation_filenode(relation)), 'UTF8')), 'hex'), 16)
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
               SELECT s.source_id FROM walle.format_1_source s WHERE s.table_oid = relation AND s.seen_in = walle.place()
               ORDER BY 1)
$$;

-- A copy that pg_dump made of a table has its id too, and must not replace its archive.
CREATE OR REPLACE FUNCTION walle.identify_source(parent regclass, relation regclass) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  id text := walle.mark_of(relation) ->> 'id';
  is_copy boolean := EXISTS (SELECT FROM walle.mark k WHERE strpos(k.comment, id) > 0 AND k.mark ->> 'id' = id
                                                        AND k.relation < identify_source.relation);
BEGIN
  IF (id IS NULL OR is_copy) AND pg_has_role((SELECT c.relowner FROM pg_class c WHERE c.oid = relation), 'USAGE') THEN
    PERFORM walle.begin_work(parent);
    PERFORM walle.identify(walle.policy_of(parent), relation, jsonb_build_object('id', gen_random_uuid()));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.record_archives(parent regclass, ids text[]) RETURNS void
LANGUAGE sql AS $$
  INSERT INTO walle.archive (table_id, id)
  SELECT policy.id, archive_id FROM walle.policy_of(parent) AS policy, unnest(ids) AS archive_id
  ON CONFLICT DO NOTHING
$$;
