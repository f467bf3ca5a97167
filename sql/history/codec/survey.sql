-- What is learnt of a day's numbered rows before they are packed.

-- The number of rows, the range of their keys, the size of the widest, and those of the guessed constants that hold.
CREATE OR REPLACE FUNCTION walle.survey_rows(
  fields walle.field[], numbered text, key integer, guesses jsonb,
  OUT row_count bigint, OUT reach int8range, OUT widest bigint, OUT constants jsonb
)
LANGUAGE plpgsql AS $$
DECLARE
  refutations text := (
    SELECT string_agg(format('min(%s) FILTER (WHERE %s)', f.place, walle.differs_sql(f, guesses)), ', ')
    FROM unnest(fields) AS f WHERE guesses ? f.place::text);
  sums jsonb := walle.digest(format($sql$
    SELECT jsonb_build_object(
      'rows', count(*), 'keys', count(c%s), 'first', floor(least(greatest(min(ms), -4e18), 4e18))::bigint,
      'last', least(greatest(max(ms), -4e18), 4e18)::bigint, 'widest', max(%s),
      'refuted', array_remove(ARRAY[%s]::integer[], NULL))
    FROM (%s) AS rows$sql$,
    key, walle.row_size_sql(fields), refutations, numbered));
BEGIN
  row_count := (sums ->> 'rows')::bigint;
  reach := CASE WHEN row_count = 0 THEN 'empty'
                WHEN row_count = (sums ->> 'keys')::bigint
                  THEN int8range((sums ->> 'first')::bigint, (sums ->> 'last')::bigint, '[]')
                ELSE '(,)' END;
  widest := (sums ->> 'widest')::bigint;
  constants := guesses - ARRAY(SELECT jsonb_array_elements_text(sums -> 'refuted'));
END $$;

-- The bytes of a row's values that can have any length. A value's stored size is known at once, but says too little if
-- it is compressed, or may have compressed parts. Then its binary form is made.
CREATE OR REPLACE FUNCTION walle.row_size_sql(fields walle.field[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce(string_agg(
    format(CASE WHEN t.typtype = 'b' AND NOT f.is_array
                  THEN 'CASE WHEN c%1$s IS NULL THEN 0 WHEN pg_column_compression(c%1$s) IS NULL '
                       'THEN pg_column_size(c%1$s) ELSE length(%2$s) END'
                ELSE 'length(%2$s)' END,
           f.place, walle.binary_sql(ARRAY[f])),
    ' + '), '0')
  FROM unnest(fields) AS f JOIN pg_type t ON t.oid = f.type WHERE t.typlen < 0
$$;
