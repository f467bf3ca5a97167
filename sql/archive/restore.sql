-- Copies the rows of `source` that `target` does not have. A unique index decides where there is one;
-- elsewhere whole rows are compared, and equal rows are counted.
CREATE OR REPLACE FUNCTION walle.insert_absent_rows(parent regclass, source regclass, target regclass, bounds int8range)
RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
DECLARE
  columns text := walle.column_list(walle.stored_columns(source));
  inside text := walle.within_sql(parent, bounds);
  insert_sql text := format('INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %2$s FROM ', target, columns);
BEGIN
  IF EXISTS (SELECT FROM pg_index i WHERE i.indrelid = target AND i.indisprimary) THEN
    RETURN walle.run_muted(insert_sql || format('%s WHERE %s ON CONFLICT DO NOTHING', source, inside), target);
  END IF;
  RETURN walle.run_muted(insert_sql || format($sql$
    (SELECT *, ROW(%1$s)::text AS walle_row, row_number() OVER (PARTITION BY ROW(%1$s)::text) AS walle_copy
     FROM %2$s WHERE %3$s) AS archived
    LEFT JOIN (SELECT ROW(%1$s)::text AS walle_row, count(*) AS walle_copies FROM %4$s GROUP BY 1) AS present
      USING (walle_row)
    WHERE walle_copy > coalesce(walle_copies, 0) ON CONFLICT DO NOTHING$sql$, columns, source, inside, target), target);
END $$;
