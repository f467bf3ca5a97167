-- Packing treats a day's constant columns apart, which changes the arguments or results of these.
DROP FUNCTION IF EXISTS walle.pack_rows, walle.packing_sql, walle.keep_packed, walle.require_read_back,
  walle.digest_sql, walle.row_size_sql, walle.binary_sql;
