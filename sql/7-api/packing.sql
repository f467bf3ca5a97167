CREATE OR REPLACE FUNCTION public.walle_pack_partition(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.pack_day(day, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_pack_partition
  IS 'Packs one past day. Its rows leave the table, and walle_history reads them.';

CREATE OR REPLACE FUNCTION public.walle_unpack_partition(day date, parent regclass DEFAULT walle.installed_table())
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.unpack_day(day, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_unpack_partition IS 'Makes a packed day a partition again, and holds it.';

CREATE OR REPLACE FUNCTION public.walle_set_packed_retention(
  keep_days integer, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM unnest(walle.expire_packed(
    walle.save_settings(walle.claim(walle.from_caller(parent)),
      jsonb_build_object('packed_keep_days', keep_days, 'is_packed_retention_set_in_sql', true)), dry_run => true));
END;
COMMENT ON FUNCTION public.walle_set_packed_retention
  IS 'Drops packed days that are more than keep_days before today; NULL keeps them for good. '
     'Returns what the next run would drop.';

CREATE OR REPLACE FUNCTION public.walle_erase_packed(
  imei anycompatible, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT * FROM walle.erase(imei::text, parent, everywhere => false);
END $$;
COMMENT ON FUNCTION public.walle_erase_packed
  IS 'Deletes one device''s rows from every packed day. walle_erase_device takes its other rows too.';

CREATE OR REPLACE FUNCTION public.walle_erase_device(
  imei anycompatible, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT * FROM walle.erase(imei::text, parent, everywhere => true);
END $$;
COMMENT ON FUNCTION public.walle_erase_device
  IS 'Deletes one device''s rows wherever walle keeps them: live, stray, detached and packed. '
     'Archive files are not touched.';

CREATE OR REPLACE FUNCTION public.walle_set_packed_column(
  column_name name, expression text, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.set_packed_column(column_name, expression, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_set_packed_column
  IS 'Says what packed and detached rows hold in a column. '
     'In the expression, the column''s name stands for its old values.';

CREATE OR REPLACE VIEW public.walle_packed AS
SELECT parent, day, row_count, bytes, live_bytes, round(live_bytes::numeric / nullif(bytes, 0), 1) AS ratio, is_held,
       table_names
FROM walle.packed_rows();
COMMENT ON VIEW public.walle_packed IS 'Each packed day with its rows, its bytes, and the bytes that it took before.';
