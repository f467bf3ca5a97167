-- What history keeps in tags, which core/catalog/tags.sql describes.

-- Each column of a table with history is tagged for the name that it has in the detached and packed tables.
-- NULL for a column that is new to them. If someone has put a figure of their own there, the name stands for itself.
CREATE OR REPLACE FUNCTION walle.tag_of(column_name name, options text[]) RETURNS text
LANGUAGE sql STABLE
RETURN CASE WHEN array_to_string(options, ' ') ~ 'n_distinct=(?![23]\d{15})'
              THEN coalesce(substring(array_to_string(options, ' ') FROM 'n_distinct=(1\d{15})'),
                            walle.tag_for(column_name)) END;

-- Are the columns all tagged, and so known to the detached and packed tables by their present names?
CREATE OR REPLACE FUNCTION walle.is_followed(parent regclass) RETURNS boolean
LANGUAGE sql STABLE
RETURN walle.tags_due(parent, walle.column_list_of(parent), 1) IS NULL;

-- See columns/follow.sql.
CREATE OR REPLACE FUNCTION walle.link_in(options text[]) RETURNS text
LANGUAGE sql STABLE
RETURN nullif(split_part(walle.tag_in(options), '.', 2), '');

-- It stands for no name, and only carries a link.
CREATE OR REPLACE FUNCTION walle.bare_tag() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN '3000000000000000';

-- For a field in which walle gave old rows NULL, as ADD COLUMN did. A backfill of the table may have come later.
CREATE OR REPLACE FUNCTION walle.unfilled_tag() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN '3000000000000001';

-- For a new column whose values in old rows the catalog does not show.
CREATE OR REPLACE FUNCTION walle.unknown_tag() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN '3000000000000002';

CREATE OR REPLACE FUNCTION walle.is_unfilled(options text[]) RETURNS boolean
LANGUAGE sql STABLE
RETURN starts_with(walle.tag_in(options), walle.unfilled_tag()) IS TRUE;
