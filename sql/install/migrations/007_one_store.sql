-- Where rows are that have left their table: a row for each detached table and each packed day.
CREATE TABLE walle.part (
  table_id   uuid NOT NULL REFERENCES walle.managed ON DELETE CASCADE,
  id         text NOT NULL,
  kind       text NOT NULL,            -- 'detached' or 'packed'
  format     integer,                  -- of a packed day: 1 is a table of its own, 2 is in the store
  day        date NOT NULL,
  bounds     int8range,                -- NULL for broken clocks that arrived on `day`
  span       int8multirange NOT NULL,  -- covers the key of every row
  sources    text[] NOT NULL,          -- the tables whose rows it carries on, for archives
  row_count  bigint,
  bytes      bigint,
  live_bytes bigint,
  markers    integer,                  -- how many it has in the store
  is_copy    boolean NOT NULL,         -- a restore has brought all of its rows back
  conflict   text,                     -- why its rows cannot be packed
  last_oid   oid,
  last_name  text,
  PRIMARY KEY (table_id, id)
);
CREATE INDEX part_span ON walle.part USING gist (span);

-- What the direct reader of the installed table was generated for; see sql/4-tables/reader.sql.
CREATE TABLE walle.reader (table_id uuid PRIMARY KEY, types oid[], table_stamp text, store_stamp text, code text);

-- A user's view may depend on walle_detached, so it is emptied and not dropped.
IF to_regclass('public.walle_detached') IS NOT NULL THEN
  CREATE OR REPLACE VIEW public.walle_detached AS
  SELECT NULL::regclass AS parent, NULL::text COLLATE "C" AS table_name, NULL::date AS day, NULL::bigint AS from_ms,
         NULL::bigint AS to_ms, NULL::regclass AS relation;
END IF;
DROP VIEW IF EXISTS walle.detached, walle.stored, walle.marked;
