-- A tag is a number in a column's options. Unlike a comment it is nobody else's to change, and unlike an object id it
-- is in every dump. It follows a rename, goes with a dropped column, is not copied by LIKE, and is set without a lock
-- that a writer needs. The option is n_distinct on a partitioned table and n_distinct_inherited on any other, where
-- ANALYZE never reads them.

CREATE OR REPLACE FUNCTION walle.tag_for(word text) RETURNS text
LANGUAGE sql STABLE
RETURN (1e15::bigint + ('x' || left(encode(sha256(convert_to(word, 'UTF8')), 'hex'), 12))::bit(48)::bigint)::text;

-- Each column of a managed table is tagged for the name that it has in the detached and packed tables. NULL for a
-- column that is new to them. If someone has put a figure of their own there, the name stands for itself.
CREATE OR REPLACE FUNCTION walle.tag_of(column_name name, options text[]) RETURNS text
LANGUAGE sql STABLE
RETURN CASE WHEN array_to_string(options, ' ') ~ 'n_distinct='
              THEN coalesce(substring(array_to_string(options, ' ') FROM 'n_distinct=(1\d{15})'),
                            walle.tag_for(column_name)) END;
