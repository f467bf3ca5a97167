-- Which archives are a table's own, and which of them a later one replaces. An archive's source is known by the id in
-- its mark. A partition that archives were restored into lists their sources in its mark, under `restored`.

-- A copy that pg_dump made of a table has its id too, and must not replace its archive.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.identify_source(parent regclass, relation regclass) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  id text := walle.mark_of(relation) ->> 'id';
  is_copy boolean := EXISTS (SELECT FROM walle.mark k WHERE strpos(k.comment, id) > 0 AND k.mark ->> 'id' = id
                                                        AND k.relation < identify_source.relation);
BEGIN
  PERFORM walle.require_owned(relation) WHERE NOT has_table_privilege(relation, 'SELECT');
  IF (id IS NULL OR is_copy) AND (SELECT c.relispartition FROM pg_class c WHERE c.oid = relation)
     AND pg_has_role((SELECT c.relowner FROM pg_class c WHERE c.oid = relation), 'USAGE') THEN
    PERFORM walle.begin_work(parent);
    PERFORM walle.identify(walle.policy_of(parent), relation, jsonb_build_object('id', gen_random_uuid()));
  END IF;
END $$;

-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.record_archives(parent regclass, ids text[]) RETURNS void
LANGUAGE sql AS $$
  INSERT INTO walle.archive (table_id, id)
  SELECT policy.id, archive_id FROM walle.policy_of(parent) AS policy, unnest(ids) AS archive_id
  ON CONFLICT DO NOTHING
$$;
