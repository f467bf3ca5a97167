-- Until a width other than a day has been stated, a partition that is no day counts as irregular.
ALTER TABLE walle.managed
  ADD COLUMN width interval NOT NULL DEFAULT '1 day',
  ADD COLUMN is_width_stated boolean NOT NULL DEFAULT false;

DROP FUNCTION IF EXISTS public.walle_configure, public.walle_manage;
