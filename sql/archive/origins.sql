-- Which archives are a table's own. An archive's source is known by the id in its mark.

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

-- Notes the time in which an archive of this source has rows. That takes a scan only for a wide table in one file.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.record_span(parent regclass, source walle.stored, archive_id text) RETURNS void
LANGUAGE sql AS $$
  UPDATE walle.archive a
  SET span = CASE WHEN source.whole IS NULL AND walle.is_wide(policy, source)
                    THEN (SELECT range_agg(walle.day_bounds(day, policy.calendar_zone))
                          FROM unnest(walle.days_with_rows(policy, source)) AS day)
                  ELSE int8multirange(source.bounds * walle.day_bounds(source.day, policy.calendar_zone)) END
  FROM walle.policy_of(record_span.parent) AS policy
  WHERE a.table_id = policy.id AND a.id = archive_id AND source.bounds IS NOT NULL
$$;

-- The same for files that an earlier release wrote, from the `id` and the `bounds` in their manifests.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.record_earlier_spans(parent regclass, files jsonb) RETURNS void
LANGUAGE sql AS $$
  UPDATE walle.archive a SET span = int8multirange(file.bounds)
  FROM walle.policy_of(record_earlier_spans.parent) AS policy,
       jsonb_to_recordset(files) AS file (id text, bounds int8range)
  WHERE a.table_id = policy.id AND a.id = file.id AND a.span IS NULL
$$;
