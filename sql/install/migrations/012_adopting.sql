-- For a unique index that was found on a table's partitions. One that `is_local` holds within each partition, so it
-- may lack the table's key and never goes on the parent. `given_as` is the text that a template was made from: the
-- index that printed it may print differently from those that are built from it.
ALTER TABLE walle.index_template
  ADD COLUMN is_local boolean NOT NULL DEFAULT false,
  ADD COLUMN is_primary boolean NOT NULL DEFAULT false,
  ADD COLUMN given_as text;

DROP FUNCTION IF EXISTS public.walle_manage;
