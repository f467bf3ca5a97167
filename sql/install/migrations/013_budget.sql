-- As it was stated, such as '500 GB'.
ALTER TABLE walle.managed ADD COLUMN disk_budget text;

DROP FUNCTION IF EXISTS public.walle_configure;
