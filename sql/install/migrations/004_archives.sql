-- The archives that are a table's own: it wrote them, or restored them. A dump or a clone takes the list along.
CREATE TABLE walle.archive (
  table_id    uuid NOT NULL REFERENCES walle.managed ON DELETE CASCADE,
  id          text NOT NULL,
  was_dropped boolean NOT NULL DEFAULT false,
  PRIMARY KEY (table_id, id)
);

-- Format 1 knew a table by a hash of its file node, which the next rewrite changes. These are the hashes of each
-- table at the upgrade, and of the archives that were restored into it. `table_oid` counts only in `seen_in`.
CREATE TABLE walle.format_1_source (
  seen_in   text NOT NULL,
  table_oid oid NOT NULL,
  source_id text NOT NULL,
  PRIMARY KEY (table_oid, source_id)
);
INSERT INTO walle.format_1_source
SELECT DISTINCT place, c.oid, source_id
FROM pg_database d, concat_ws('/', (pg_control_system()).system_identifier, d.oid) AS place, pg_class c,
     left(encode(sha256(convert_to(concat_ws('/', place, d.datname, c.oid, pg_relation_filenode(c.oid)), 'UTF8')), 'hex'), 16) AS own,
     unnest(own || ARRAY(SELECT r.archive_id FROM walle.restored r WHERE r.source_id = own)) AS source_id
WHERE d.datname = current_database()
  AND (c.oid IN (SELECT i.inhrelid FROM pg_inherits i JOIN walle.managed m ON m.last_oid = i.inhparent)
       OR c.oid IN (SELECT k.objoid FROM pg_description k WHERE k.description LIKE '%walle of=% kind=detached%'));
DROP TABLE walle.restored;

-- An archive file, copied into a work table.
CREATE TYPE walle.seed AS (
  relation   regclass,
  columns    name[],
  row_count  bigint,
  archive_id text,
  source_id  text,
  bounds     int8range,  -- NULL for strays
  apart_from regclass[], -- the seeds before it that have none of its rows, however equal some may look
  overlaps_another boolean
);
