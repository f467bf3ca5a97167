-- For a unique index that was found on a table's partitions. One that `is_local` holds within each partition, so it
-- may lack the table's key and never goes on the parent.
ALTER TABLE walle.index_template
  ADD COLUMN is_local boolean NOT NULL DEFAULT false,
  ADD COLUMN is_primary boolean NOT NULL DEFAULT false;

DROP FUNCTION IF EXISTS public.walle_manage;
