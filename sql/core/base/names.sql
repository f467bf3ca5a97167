CREATE OR REPLACE FUNCTION walle.column_list(columns name[]) RETURNS text
LANGUAGE plpgsql IMMUTABLE SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN (SELECT string_agg(quote_ident(c.name), ', ' ORDER BY c.place)
          FROM unnest(columns) WITH ORDINALITY AS c (name, place));
END $$;

-- PostgreSQL would cut a long name at its end, where the date is. This shortens the head instead.
CREATE OR REPLACE FUNCTION walle.fitted_name(head text, tail text) RETURNS text
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  WHILE octet_length(head || tail) > 63 LOOP
    IF head <> '' THEN head := left(head, -1); ELSE tail := substr(tail, 2); END IF;
  END LOOP;
  RETURN head || tail;
END $$;

-- A name for a work table that lives only as long as the transaction.
CREATE OR REPLACE FUNCTION walle.scratch_name() RETURNS text
LANGUAGE sql VOLATILE
RETURN 'walle.scratch_' || left(replace(gen_random_uuid()::text, '-', ''), 12);

-- A date as text that no DateStyle changes.
-- Called by src/archive, src/cli, src/watch.
CREATE OR REPLACE FUNCTION walle.iso(day date) RETURNS text
LANGUAGE sql STABLE
RETURN to_jsonb(day) #>> '{}';

-- Such as '1 day' or 'about 1,200 rows'.
CREATE OR REPLACE FUNCTION walle.amount(quantity numeric, noun text, is_exact boolean DEFAULT true) RETURNS text
LANGUAGE sql STABLE
RETURN concat(CASE WHEN is_exact IS NOT TRUE THEN 'about ' END, to_char(quantity, 'FM999,999,999,999,990'), ' ', noun,
              CASE WHEN quantity <> 1 THEN 's' END);

-- For a command to paste.
-- Called by src/adopt, src/cli.
CREATE OR REPLACE FUNCTION walle.shell_word(word text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN word ~ '^[\w.]+$' THEN word ELSE '''' || replace(word, '''', '''\''''') || '''' END;
