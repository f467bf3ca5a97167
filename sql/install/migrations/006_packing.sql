-- `point_columns` names a geometry column, and the two whose point it usually is. `column_changes` lists the renames,
-- drops and additions of columns, oldest first; see walle.column_sources.
ALTER TABLE walle.managed
  ADD COLUMN packed_keep_days integer,
  ADD COLUMN packed_tablespace name,
  ADD COLUMN point_columns name[],
  ADD COLUMN column_changes jsonb NOT NULL DEFAULT '[]';

ALTER TYPE walle.due ADD ATTRIBUTE packing boolean, ADD ATTRIBUTE packed_expiry boolean;

-- A column of a detached or packed table. `place` counts the columns that the rows have.
CREATE TYPE walle.field AS (place integer, name name, type regtype, typmod integer, is_array boolean, array_name name, offsets_name name);

-- No row of a packed day is anywhere else, however equal another may look.
ALTER TYPE walle.seed ADD ATTRIBUTE is_packed boolean;

DROP FUNCTION IF EXISTS public.walle_configure;
