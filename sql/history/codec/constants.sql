-- A constant is a column that has one value, or only NULL, in all rows of a day. Most columns of a wide table are such.
-- It stays out of the sort, the arrays and the digest. Instead each original row, and then each stored group, is
-- compared with its value. `constants` are a jsonb object, with the text of each value or null under its field's place.

-- The values of the first of the numbered rows, for walle.survey_rows to confirm. The guess is NULL for a long
-- value, and for a type that walle.differs_sql cannot compare. A generated column is left out, as it is computed anew
-- for each row that is read, and so are the places in `needed`.
CREATE OR REPLACE FUNCTION walle.guess_constants(
  parent regclass, fields walle.field[], numbered text, needed integer[]
) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  comparable regtype[] :=
    '{bool,int2,int4,int8,float4,float8,numeric,text,varchar,uuid,date,timestamp,timestamptz}'::regtype[];
  first_row text[] := walle.value_of(
    (SELECT format('SELECT ARRAY[%s]::text[] FROM (%s) AS rows LIMIT 1',
                   string_agg(CASE WHEN f.type = ANY (comparable) THEN format(
                                'CASE WHEN octet_length(c%s::text) <= 100 THEN c%1$s::text COLLATE "C" END', f.place)
                              ELSE 'NULL' END, ', ' ORDER BY f.place),
                   numbered)
     FROM unnest(fields) AS f),
    NULL::text[]);
BEGIN
  RETURN (SELECT coalesce(jsonb_object_agg(f.place, first_row[f.place]), '{}')
          FROM unnest(fields) AS f JOIN pg_attribute a ON a.attrelid = parent AND a.attname = f.name
          WHERE a.attgenerated = '' AND array_position(needed, f.place) IS NULL);
END $$;

CREATE OR REPLACE FUNCTION walle.constant_sql(field walle.field, constants jsonb) RETURNS text
LANGUAGE sql STABLE
RETURN format('%L::%s', constants ->> (field).place::text, format_type((field).type, -1));

-- The condition for a numbered row in which a field is not its constant, bit for bit. Plain equality would not tell
-- negative zero from zero, 1.0 from 1.00, or two spellings under a collation that ignores the difference. An
-- angle tells the sign of a zero, the commonest constant, much sooner than a binary form does.
CREATE OR REPLACE FUNCTION walle.differs_sql(field walle.field, constants jsonb) RETURNS text
LANGUAGE sql STABLE
RETURN format(CASE WHEN constants ->> (field).place::text IS NULL THEN 'c%s IS DISTINCT FROM NULL'
                   WHEN (field).type = ANY ('{float4,float8}'::regtype[]) AND constants ->> (field).place::text = '0'
                     THEN '(c%s IS DISTINCT FROM 0 OR atan2(c%1$s, -1) < 0)'
                   WHEN (field).type = 'float4'::regtype THEN 'float4send(c%s) IS DISTINCT FROM float4send(%s)'
                   WHEN (field).type = 'float8'::regtype THEN 'float8send(c%s) IS DISTINCT FROM float8send(%s)'
                   WHEN (field).type = 'numeric'::regtype THEN 'numeric_send(c%s) IS DISTINCT FROM numeric_send(%s)'
                   WHEN (field).type = ANY ('{text,varchar}'::regtype[]) THEN 'c%s COLLATE "C" IS DISTINCT FROM %s'
                   ELSE 'c%s IS DISTINCT FROM %s' END,
              (field).place, walle.constant_sql(field, constants));

CREATE OR REPLACE FUNCTION walle.varying_fields(fields walle.field[], constants jsonb) RETURNS walle.field[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT f FROM unnest(fields) AS f WHERE NOT constants ? f.place::text);

-- A query that is true if every row of the store's groups that meet `condition` has the constants. Where a field has no
-- array, all rows of a group read the same value, so the first stands for them. A group with such an array fails.
-- `numbered` gives those groups' rows, and has the condition in its text.
CREATE OR REPLACE FUNCTION walle.has_constants_sql(
  parent regclass, store regclass, constants jsonb, numbered text, condition text
) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  differs text;
  is_mixed text;
BEGIN
  SELECT string_agg(walle.differs_sql(f, constants), ' OR '),
         string_agg(walle.is_mixed_sql(s.field), ' OR ') FILTER (WHERE (s.field).name IS NOT NULL)
  INTO differs, is_mixed
  FROM walle.fields(parent) AS f JOIN walle.column_sources(parent, store) AS s ON s.name = f.name
  WHERE constants ? f.place::text;
  RETURN format('SELECT count(*) = (SELECT count(*) FROM %s AS g WHERE %s) FROM (%s) AS rows WHERE (%s) IS NOT TRUE',
                store, condition,
                replace(numbered, condition,
                        format('%s AND walle_i = 1 AND (%s) IS NOT TRUE', condition, coalesce(is_mixed, 'false'))),
                coalesce(differs, 'false'));
END $$;
