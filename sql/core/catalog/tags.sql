-- A tag is a number in a column's options. Unlike a comment it is nobody else's to change, and unlike an object id it
-- is in every dump. It follows a rename, goes with a dropped column, is not copied by LIKE, and is set without a lock
-- that a writer needs. The option is n_distinct on a partitioned table and n_distinct_inherited on any other, where
-- ANALYZE never reads them.

CREATE OR REPLACE FUNCTION walle.tag_for(word text) RETURNS text
LANGUAGE sql STABLE
RETURN (1e15::bigint + ('x' || left(encode(sha256(convert_to(word, 'UTF8')), 'hex'), 12))::bit(48)::bigint)::text;

-- What a column that walle knew by this name is called now.
CREATE OR REPLACE FUNCTION walle.name_now(parent regclass, known_as name) RETURNS name
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  option text := 'n_distinct=' || walle.tag_for(known_as);
BEGIN
  RETURN coalesce((SELECT a.attname FROM pg_attribute a
                   WHERE a.attrelid = parent AND option = ANY (a.attoptions) AND NOT a.attisdropped LIMIT 1), known_as);
END $$;

CREATE OR REPLACE FUNCTION walle.set_tags(relation regclass, tags jsonb) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.as_local(format('ALTER TABLE ONLY %s %s', relation, string_agg(
    format(CASE WHEN t.value IS NULL THEN 'ALTER %I RESET (%s)' ELSE 'ALTER %I SET (%s = %s)' END,
           t.key, CASE c.relkind WHEN 'p' THEN 'n_distinct' ELSE 'n_distinct_inherited' END, t.value), ', ')))
  FROM jsonb_each_text(tags) AS t, pg_class c WHERE c.oid = relation HAVING count(*) > 0
$$;

-- What walle.set_tags must change for just these columns to be tagged for their present names, or NULL.
CREATE OR REPLACE FUNCTION walle.tags_due(parent regclass, wanted name[]) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT jsonb_object_agg(a.attname, tag)
          FROM pg_attribute a, CAST(CASE WHEN a.attname = ANY (wanted) THEN walle.tag_for(a.attname) END AS text) AS tag
          WHERE a.attrelid = parent AND a.attnum > 0 AND NOT a.attisdropped
            AND tag IS DISTINCT FROM substring(array_to_string(a.attoptions, ' ') FROM 'n_distinct=(1\d{15})'));
END $$;
