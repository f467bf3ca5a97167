-- Reads packed rows without walle. It makes a temporary view, `unpacked`, of the table that `packed` names:
--
--   psql -v packed=points_packed -f read-packed.sql -c 'SELECT count(*) FROM unpacked'
--
-- docs/packing.md describes the layout.
WITH attribute AS (
  SELECT attrelid::regclass AS packed, lag(attname, 2) OVER w AS attname,
         lag(format_type(atttypid, -1), 2) OVER w AS type,
         lag(attname) OVER w AS array_name, attname AS offsets_name, nth_value(attname, 4) OVER w AS srid_name,
         count(*) FILTER (WHERE attname LIKE '%+') OVER w AS place
  FROM pg_attribute
  WHERE attrelid = :'packed'::regclass AND attnum > 0 AND NOT attisdropped WINDOW w AS (ORDER BY attnum)
), field AS (
  SELECT *, regexp_match(srid_name, '(\d+)_(\d+)_(\d+)')::integer[] AS point,
         replace(CASE type WHEN 'bigint' THEN 'coalesce(b# + d#, v#, b#)'
                           WHEN 'timestamp with time zone' THEN 'coalesce(b# + d# * interval ''1 ms'', v#, b#)'
                           WHEN 'double precision' THEN 'coalesce(d# / 1e7::float8, v#, b#)'
                           ELSE 'coalesce(v#::' || type || ', b#)' END, '#', place::text) AS value
  FROM attribute WHERE offsets_name LIKE '%+' AND array_name LIKE '%[]' AND attname NOT LIKE '%+'
)
SELECT format(
  'CREATE TEMP VIEW unpacked AS SELECT %s FROM (SELECT generate_series(1, walle_rows), %I AS srid, %s FROM %s) AS rows',
  string_agg(CASE WHEN f.place = f.point[1]
                  THEN format('coalesce(ST_SetSRID(ST_MakePoint(%s, %s), srid), %s)', x.value, y.value, f.value)
                  ELSE f.value END || format(' AS %I', f.attname), ', ' ORDER BY f.place),
  f.srid_name,
  string_agg(format('%I AS b%4$s, unnest(%2$I) AS v%4$s, unnest(%3$I) AS d%4$s', f.attname, f.array_name,
                    f.offsets_name, f.place), ', '),
  f.packed)
FROM field f LEFT JOIN field x ON x.place = f.point[2] LEFT JOIN field y ON y.place = f.point[3]
GROUP BY f.packed, f.srid_name \gexec
