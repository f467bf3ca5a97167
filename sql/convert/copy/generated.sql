-- PostgreSQL computes a generated column anew in each copy, and has no way to write the old value there. That differs
-- if the column's function has been replaced since the row was written.

-- Raises if a copy of one of the source's `rows` within `span` would not have its stored values. `places` is the $1 of
-- that query. Images are compared, since not every type has an equality. Packed rows are computed as they are read.
CREATE OR REPLACE FUNCTION walle.require_same_generated(
  policy walle.policy, source regclass, rows text, places tid[] DEFAULT NULL, span int8multirange DEFAULT '{(,)}'
) RETURNS void
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
DECLARE
  generated pg_attribute;
BEGIN
  FOR generated IN SELECT * FROM pg_attribute a
                   WHERE a.attrelid = policy.parent AND a.attgenerated = 's' AND NOT a.attisdropped
                     AND NOT walle.is_packed(walle.model_of(source)) LOOP
    CONTINUE WHEN 0 = walle.execute(format(
      'SELECT FROM (%s OFFSET 0) AS rows WHERE %s AND record_image_ne(ROW(%I), ROW(%s::%s)) LIMIT 1',
      rows, walle.in_span_sql(policy.parent, span), generated.attname,
      walle.default_sql(policy.parent, generated.attname), format_type(generated.atttypid, generated.atttypmod)),
      places);
    RAISE EXCEPTION '% cannot be copied: the generated column % has stored values that its expression no longer gives, '
      'and the copies would get the new ones', source, quote_ident(generated.attname)
      USING ERRCODE = 'WA003', HINT = format(
        'To keep them, make it an ordinary column, which the application must then fill: ALTER TABLE %s ALTER %I DROP '
        'EXPRESSION; To take the new ones: UPDATE %s SET %2$I = DEFAULT;', policy.parent, generated.attname, source);
  END LOOP;
END $$;
