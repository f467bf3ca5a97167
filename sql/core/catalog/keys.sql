-- The one file that knows the kinds of key. Everywhere else, time is a bigint of milliseconds.

-- `type` is that under any domain. `kind` is timestamptz, timestamp, date or uuid, or the unit of a whole number.
-- `per_ms` is how many of those units make a millisecond. calendar/wall_clock.sql explains `is_wall_clock`.
--
-- The time of a uuid is where it sorts: its first 48 bits, whatever its version. So every row lies within the bounds of
-- its partition. The highest uuid stands for infinity, as no bound could lie beyond it.
CREATE TYPE walle.key AS (column_name name, type regtype, kind text, per_ms numeric, is_wall_clock boolean);

CREATE OR REPLACE FUNCTION walle.key_units() RETURNS TABLE (unit text, per_ms numeric)
LANGUAGE sql IMMUTABLE
BEGIN ATOMIC
  VALUES ('seconds', 0.001), ('milliseconds', 1), ('microseconds', 1000);
END;

-- A column as a key. Its kind is NULL if it cannot be one.
CREATE OR REPLACE FUNCTION walle.key_for(relation regclass, column_name name, unit text DEFAULT NULL) RETURNS walle.key
LANGUAGE plpgsql STABLE AS $$
DECLARE
  type regtype := walle.base_type(walle.column_type(relation, column_name));
  kind text := CASE type WHEN 'bigint'::regtype THEN coalesce(unit, 'milliseconds')
                         WHEN 'integer'::regtype THEN 'seconds'
                         WHEN 'timestamptz'::regtype THEN 'timestamptz'
                         WHEN 'timestamp'::regtype THEN 'timestamp'
                         WHEN 'date'::regtype THEN 'date'
                         WHEN 'uuid'::regtype THEN 'uuid' END;
BEGIN
  RETURN ROW(column_name, type, kind, (SELECT u.per_ms FROM walle.key_units() AS u WHERE u.unit = kind),
             kind IN ('timestamp', 'date'));
END $$;

CREATE OR REPLACE FUNCTION walle.key_of(parent regclass) RETURNS walle.key
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN walle.key_for(
    parent,
    (SELECT a.attname
     FROM pg_partitioned_table t JOIN pg_attribute a ON a.attrelid = t.partrelid AND a.attnum = t.partattrs[0]
     WHERE t.partrelid = parent AND t.partstrat = 'r' AND t.partnatts = 1),
    (SELECT m.key_unit FROM walle.managed m WHERE m.key_unit IS NOT NULL AND walle.locate(m.id) = parent));
END $$;

-- The day on which an integer of seconds runs out. NULL for other keys.
CREATE OR REPLACE FUNCTION walle.key_ends_on(key walle.key) RETURNS date
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN (key).type = 'integer'::regtype THEN date '2038-01-19' END;

-- The lowest key that is not before this moment.
CREATE OR REPLACE FUNCTION walle.key_literal(ms bigint, key walle.key) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET datestyle = 'ISO' SET timezone = 'UTC' AS $$
DECLARE
  number numeric := ceil(ms * key.per_ms);
BEGIN
  RETURN CASE WHEN number BETWEEN -9223372036854775808 AND 9223372036854775807 THEN format('%L::bigint', number)
              WHEN number IS NOT NULL THEN format('%L::numeric', number)
              WHEN key.kind = 'date' THEN format('%L::date', public.walle_time(least(ms, 9e18::int8) + 86399999)::date)
              WHEN key.kind = 'uuid' THEN format('%L::uuid', public.walle_uuid(public.walle_time(ms)))
              WHEN key.kind = 'timestamp' THEN format('%L::timestamp', public.walle_time(ms)::timestamp)
              ELSE format('%L::timestamptz', public.walle_time(ms)) END;
END $$;

-- A bound that the key cannot hold is left open.
CREATE OR REPLACE FUNCTION walle.for_values_sql(bounds int8range, key walle.key) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  reach numeric := CASE key.type WHEN 'integer'::regtype THEN 2147483647000 ELSE 1e19 END;
BEGIN
  RETURN format('FOR VALUES FROM (%s) TO (%s)',
                coalesce(CASE WHEN lower(bounds) >= -reach THEN walle.key_literal(lower(bounds), key) END, 'MINVALUE'),
                coalesce(CASE WHEN upper(bounds) <= reach THEN walle.key_literal(upper(bounds), key) END, 'MAXVALUE'));
END $$;

-- `printed` is one side of a bound as PostgreSQL prints it, without quotes.
CREATE OR REPLACE FUNCTION walle.bound_ms(printed text, key walle.key) RETURNS bigint
LANGUAGE sql STABLE
RETURN CASE WHEN printed IN ('MINVALUE', 'MAXVALUE', 'infinity', '-infinity') THEN NULL
            WHEN printed = 'ffffffff-ffff-ffff-ffff-ffffffffffff' THEN NULL
            WHEN (key).kind = 'uuid' THEN ('x' || replace(printed, '-', ''))::bit(48)::bigint
            WHEN (key).kind = 'milliseconds' THEN printed::bigint
            WHEN (key).kind = 'timestamptz' THEN public.walle_ms(printed::timestamptz)
            WHEN (key).is_wall_clock THEN public.walle_ms(printed::timestamp AT TIME ZONE 'UTC')
            ELSE floor(greatest(-9e18, least(9e18, printed::bigint / (key).per_ms)))::bigint END;

-- The SQL for a key in milliseconds, as a number that may be infinite. Citus workers need it built in and immutable.
CREATE OR REPLACE FUNCTION walle.key_ms_sql(key walle.key) RETURNS text
LANGUAGE sql STABLE
RETURN format(CASE (key).kind WHEN 'milliseconds' THEN '%I'
                              WHEN 'seconds' THEN '(%I::float8 * 1000)'
                              WHEN 'microseconds' THEN '(%I::float8 / 1000)'
                              WHEN 'uuid' THEN walle.any_key_ms_sql(key, '%1$I')
                              WHEN 'date' THEN '(extract(epoch FROM %I)::float8 * 1000)'
                              WHEN 'timestamp' THEN '(date_part(''epoch'', %I) * 1000)'
                              ELSE '(date_part(''epoch'', %I AT TIME ZONE ''UTC'') * 1000)' END,
              (key).column_name);

-- The SQL for the min or max of a `value` of the key. A uuid has neither, but its text sorts as it does.
CREATE OR REPLACE FUNCTION walle.extreme_key_sql(key walle.key, aggregate text, value text) RETURNS text
LANGUAGE sql STABLE
RETURN format(CASE (key).kind WHEN 'uuid' THEN '%s(%s::text COLLATE "C")::uuid' ELSE '%s(%s)' END, aggregate, value);

-- The condition for a key that was meant as a time. A uuid of another version sorts among the times by chance.
CREATE OR REPLACE FUNCTION walle.has_time_sql(parent regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  key walle.key := walle.key_of(parent);
BEGIN
  RETURN CASE key.kind WHEN 'uuid' THEN format('(substr(%I::text, 15, 1) = ''7'')', key.column_name) ELSE 'true' END;
END $$;

-- The rest rely on no search_path. In their text, @ begins an operator of pg_catalog.

-- A `value` of the key as a bigint of milliseconds, even an infinite one.
CREATE OR REPLACE FUNCTION walle.any_key_ms_sql(key walle.key, value text) RETURNS text
LANGUAGE sql STABLE
RETURN format(replace(CASE
  WHEN (key).kind = 'milliseconds' THEN '%s'
  WHEN (key).kind = 'microseconds' THEN 'pg_catalog.floor(%s @*) 0.001)::bigint'
  WHEN (key).kind = 'seconds' THEN '(CASE WHEN %s @>) 9e15 THEN %s WHEN %1$s @<) -9e15 THEN %3$s '
                                   'ELSE %1$s @*) 1000::bigint END)'
  WHEN (key).kind = 'uuid' THEN '(CASE WHEN %s @=) ''ffffffff-ffff-ffff-ffff-ffffffffffff''::pg_catalog.uuid THEN %s '
    'ELSE (''x'' @||) pg_catalog.replace(%1$s::pg_catalog.text, ''-'', ''''))::bit(48)::bigint END)'
  ELSE 'CASE WHEN pg_catalog.isfinite(%s) THEN ' || CASE (key).kind
         WHEN 'date' THEN '(%1$s @-) ''epoch''::pg_catalog.date) @*) 86400000::bigint'
         WHEN 'timestamp' THEN 'public.walle_ms(%1$s AT TIME ZONE ''UTC'')'
         ELSE 'public.walle_ms(%1$s)' END || ' WHEN %1$s @>) ''epoch'' THEN %s ELSE %s END' END,
  '@', 'OPERATOR(pg_catalog.'), value, '9223372036854775807', '''-9223372036854775808''::bigint');

-- The condition for a `value` from one bound and before another, each of which is SQL for milliseconds or for NULL.
-- With `is_once`, the bounds are subqueries, which are not worked out for each row but cannot prune while planning.
CREATE OR REPLACE FUNCTION walle.between_sql(key walle.key, value text, from_ms text, until_ms text, is_once boolean)
RETURNS text
LANGUAGE sql STABLE
RETURN format(replace(CASE
  WHEN (key).kind = 'milliseconds'
    THEN '%s @>=) (%8$scoalesce(%2$s, %4$L)) AND %1$s @<=) (%8$scoalesce(%3$s @-) 1, %5$L))'
  WHEN (key).per_ms IS NOT NULL
    THEN '%s @>=) (%8$sleast(greatest(pg_catalog.ceil(%2$s @*) %6$s), %4$L), %5$L)::bigint) '
         'AND %1$s @<=) (%8$sgreatest(least(pg_catalog.ceil(%3$s @*) %6$s) @-) 1, %5$L), %4$L)::bigint)'
  WHEN (key).kind = 'uuid'
    THEN '%s @>=) (%8$spublic.walle_uuid(coalesce(public.walle_time(%2$s), ''-infinity''))) '
         'AND %1$s @<=) (%8$spublic.walle_uuid(coalesce(public.walle_time(%3$s), ''infinity''))) '
         'AND ((%8$s%3$s IS NULL) OR %1$s @<) (%8$spublic.walle_uuid(public.walle_time(%3$s))))'
  ELSE '%s @>=) (%8$scoalesce(public.walle_time(%2$s)%7$s, ''-infinity'')) '
       'AND %1$s @<=) (%8$scoalesce(public.walle_time(%3$s)%7$s, ''infinity'')) '
       'AND ((%8$s%3$s IS NULL) OR %1$s @<) (%8$spublic.walle_time(%3$s)%7$s))' END,
  '@', 'OPERATOR(pg_catalog.'), value, from_ms, until_ms, -9223372036854775807 - 1, 9223372036854775807,
  (key).per_ms || '::numeric', CASE WHEN (key).is_wall_clock THEN ' AT TIME ZONE ''UTC''' END,
  CASE WHEN is_once THEN 'SELECT ' END);

-- That condition in the form that prunes, whether or not its bounds are constants.
CREATE OR REPLACE FUNCTION walle.range_sql(key walle.key, value text, from_ms text, until_ms text) RETURNS text
LANGUAGE sql STABLE
RETURN walle.between_sql(key, value, from_ms, until_ms, false);
