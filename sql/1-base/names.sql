CREATE OR REPLACE FUNCTION walle.key_literal(ms bigint, is_time boolean) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET datestyle = 'ISO' SET timezone = 'UTC' AS $$
BEGIN
  RETURN CASE WHEN is_time THEN format('%L::timestamptz', public.walle_time(ms)) ELSE format('%L::bigint', ms) END;
END $$;

-- The SQL for a timestamptz column in milliseconds. Citus workers need it built in and immutable.
CREATE OR REPLACE FUNCTION walle.epoch_ms_sql(column_name name) RETURNS text
LANGUAGE sql STABLE
RETURN format('(date_part(''epoch'', %I AT TIME ZONE ''UTC'') * 1000)', column_name);

CREATE OR REPLACE FUNCTION walle.column_list(columns name[]) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN (SELECT string_agg(quote_ident(c.name), ', ' ORDER BY c.place)
        FROM unnest(columns) WITH ORDINALITY AS c (name, place));

-- PostgreSQL would cut a long name at its end, where the date is. This shortens the head instead.
CREATE OR REPLACE FUNCTION walle.fitted_name(head text, tail text) RETURNS text
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  WHILE octet_length(head || tail) > 63 LOOP
    IF head <> '' THEN head := left(head, -1); ELSE tail := substr(tail, 2); END IF;
  END LOOP;
  RETURN head || tail;
END $$;

CREATE OR REPLACE FUNCTION walle.day_label(policy walle.policy, day date) RETURNS text
LANGUAGE sql STABLE
RETURN to_char(day::timestamp, CASE (policy).name_style WHEN 'underscore' THEN 'YYYY_MM_DD' ELSE 'YYYYMMDD' END);

-- A name for a work table that lives only as long as the transaction.
CREATE OR REPLACE FUNCTION walle.scratch_name() RETURNS text
LANGUAGE sql VOLATILE
RETURN 'walle.scratch_' || left(replace(gen_random_uuid()::text, '-', ''), 12);
