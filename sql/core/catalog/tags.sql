-- A tag is a number in a column's options. Unlike a comment it is nobody else's to change, and unlike an object id it
-- is in every dump. It follows a rename, goes with a dropped column, is not copied by LIKE, and is set without a lock
-- that a writer needs. The option is n_distinct on a partitioned table and n_distinct_inherited on any other, where
-- ANALYZE never reads them.
--
-- Its first digit says who set it: 2 is the core, and 1 the feature that keeps rows elsewhere. The next 15 stand for a
-- name.

CREATE OR REPLACE FUNCTION walle.tag_for(word text, first_digit integer DEFAULT 1) RETURNS text
LANGUAGE sql STABLE
RETURN (first_digit * 1e15::bigint
        + ('x' || left(encode(sha256(convert_to(word, 'UTF8')), 'hex'), 12))::bit(48)::bigint)::text;

CREATE OR REPLACE FUNCTION walle.tag_in(options text[]) RETURNS text
LANGUAGE sql STABLE
RETURN substring(array_to_string(options, ' ') FROM 'n_distinct(?:_inherited)?=([1-3]\d{15}(?:\.\d+)?)');

-- What a column that walle knew by this name is called now.
CREATE OR REPLACE FUNCTION walle.name_now(parent regclass, known_as name) RETURNS name
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  digits text := substr(walle.tag_for(known_as), 2);
BEGIN
  RETURN coalesce((SELECT a.attname FROM pg_attribute a
                   WHERE a.attrelid = parent AND strpos(a.attoptions::text, digits) > 0 AND NOT a.attisdropped LIMIT 1),
                  known_as);
END $$;

CREATE OR REPLACE FUNCTION walle.set_tags(relation regclass, tags jsonb) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.as_local(format('ALTER TABLE ONLY %s %s', relation, string_agg(
    format(CASE WHEN t.value IS NULL THEN 'ALTER %I RESET (%s)' ELSE 'ALTER %I SET (%s = %s)' END,
           t.key, CASE c.relkind WHEN 'p' THEN 'n_distinct' ELSE 'n_distinct_inherited' END, t.value), ', ')))
  FROM jsonb_each_text(tags) AS t, pg_class c WHERE c.oid = relation HAVING count(*) > 0
$$;

-- What walle.set_tags must change for just these columns to be tagged for their present names, or NULL.
CREATE OR REPLACE FUNCTION walle.tags_due(parent regclass, wanted name[], first_digit integer) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT jsonb_object_agg(a.attname, tag)
          FROM pg_attribute a,
               CAST(CASE WHEN a.attname = ANY (wanted) THEN walle.tag_for(a.attname, first_digit) END AS text) AS tag
          WHERE a.attrelid = parent AND a.attnum > 0 AND NOT a.attisdropped
            AND tag IS DISTINCT FROM walle.tag_in(a.attoptions));
END $$;
