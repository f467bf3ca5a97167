-- A partition's piece of an index that `walle index` builds. Every answer comes from the catalog alone.

-- It ends the name of each piece that the command builds. No comment could mark them, as a build that fails leaves its
-- index behind before there is a chance to write one. It is also the subject of its operation.
-- Called by src/index-build.
CREATE OR REPLACE FUNCTION walle.piece_tag(request walle.index_request) RETURNS text
LANGUAGE sql STABLE
RETURN left(encode(sha256(convert_to(concat((request).name, ' ', (request).signatures[1]), 'UTF8')), 'hex'), 8);

-- The tables that hold the parent's rows, at any depth. Unlike pg_partition_tree, this locks none of them.
CREATE OR REPLACE FUNCTION walle.leaves_of(parent regclass) RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  WITH RECURSIVE tree (relation) AS (
    SELECT parent::oid UNION ALL SELECT i.inhrelid FROM tree JOIN pg_inherits i ON i.inhparent = tree.relation)
  SELECT ARRAY(SELECT c.oid::regclass FROM tree JOIN pg_class c ON c.oid = tree.relation WHERE c.relkind = 'r')
$$;

-- Each partition with its piece, or NULL. As in PostgreSQL's own CREATE INDEX, an equal index that belongs to no other
-- will do, so that there is no second copy.
CREATE OR REPLACE FUNCTION walle.index_pieces(request walle.index_request) RETURNS TABLE (leaf regclass, piece regclass)
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  whole regclass := walle.requested_index(request);
BEGIN
  RETURN QUERY
  SELECT listed, (SELECT i.indexrelid::regclass FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
                  WHERE i.indrelid = listed AND i.indisvalid
                    AND CASE WHEN NOT c.relispartition OR pg_partition_root(c.oid) = whole
                               THEN walle.signature_of(c.oid) = ANY (request.signatures) END
                  ORDER BY c.relispartition DESC, c.oid LIMIT 1)
  FROM unnest(walle.leaves_of(request.parent)) AS listed;
END $$;

-- What the command has built and the parent has not taken. The invalid ones come first.
-- Called by src/index-build.
CREATE OR REPLACE FUNCTION walle.loose_pieces(parent regclass, tag text) RETURNS TABLE (is_valid boolean, drop_sql text)
LANGUAGE sql AS $$
  SELECT i.indisvalid, (walle.drop_index_sql(i.indexrelid))[1]
  FROM unnest(walle.leaves_of(parent)) AS leaf
  JOIN pg_index i ON i.indrelid = leaf JOIN pg_class c ON c.oid = i.indexrelid
  WHERE NOT c.relispartition AND c.relname ~ (SELECT format('_%s(_\d+)?$', tag))
  ORDER BY i.indisvalid, i.indexrelid DESC
$$;
