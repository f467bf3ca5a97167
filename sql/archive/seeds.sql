-- An archive file or a packed day, copied into a work table.
-- Called by src/archive.
CREATE TYPE walle.seed AS (
  relation         regclass,
  columns          name[],
  row_count        bigint,
  archive_id       text,
  provenance       walle.provenance[],
  bounds           int8range,      -- NULL for strays
  span             int8multirange, -- the time for which it counts
  apart_from       regclass[],     -- the seeds before it that have none of its rows, however equal some may look
  overlaps_another boolean,
  is_away          boolean         -- none of its rows is in the table, so an equal row there is another row
);

-- `columns` is a manifest's list of names and types. COPY refuses a value that no longer fits an integer or a
-- text, but would quietly round one for a float, a numeric or a time. A caller who accepts that gives no types.
CREATE OR REPLACE FUNCTION walle.require_columns_fit(parent regclass, columns jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  lost text;
  changed text;
BEGIN
  SELECT string_agg(quote_ident(c.name), ', ') FILTER (WHERE a.attname IS NULL),
         string_agg(format('%I from %s to %s', c.name, c.type, now_type), ', ') FILTER (
           WHERE now_type <> c.type AND now_type ~ '^(real|double|numeric\(|time|date|interval)'
             AND (c.type, now_type) <> ('real', 'double precision'))
  INTO lost, changed
  FROM jsonb_to_recordset(columns) AS c (name name, type text)
  LEFT JOIN pg_attribute a
    ON a.attrelid = parent AND a.attname = c.name AND c.name = ANY (walle.stored_columns(parent)),
  format_type(a.atttypid, a.atttypmod) AS now_type;
  IF lost IS NOT NULL THEN
    RAISE EXCEPTION 'the archive has columns that % lacks: %', parent, lost
      USING ERRCODE = 'WA003',
        HINT =
          'Name each one''s successor with --column old=new, leave it out with --column old=, or add it to the table.';
  ELSIF changed IS NOT NULL THEN
    RAISE EXCEPTION 'values could be rounded, because a type has changed: %', changed
      USING ERRCODE = 'WA003', HINT = 'To accept that, add --allow-rounding.';
  END IF;
END $$;

-- An empty table for one archive file to be copied into. finish_restore drops it.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.new_seed(parent regclass, columns jsonb, left_out name[]) RETURNS regclass
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  seed text := walle.scratch_name();
  definitions text[] := ARRAY(
    SELECT format('%I %s', a.attname, format_type(a.atttypid, a.atttypmod))
    FROM jsonb_to_recordset(columns) AS c (name name) JOIN pg_attribute a ON a.attrelid = parent AND a.attname = c.name
    UNION ALL
    SELECT format('%I text', name) FROM unnest(left_out) AS name);
BEGIN
  PERFORM walle.require_may_change(parent);
  PERFORM walle.require_columns_fit(parent, columns);
  PERFORM walle.begin_work(parent);
  PERFORM walle.execute(format('CREATE UNLOGGED TABLE %s (%s)', seed, array_to_string(definitions, ', ')));
  RETURN seed::regclass;
END $$;

-- Leaves a seed only the rows outside the time for which later files count. Returns how many it lost.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.trim_seed(parent regclass, seed regclass, replaced int8multirange) RETURNS bigint
LANGUAGE sql AS $$
  SELECT walle.execute(format('DELETE FROM %s WHERE %s', seed, walle.within_any_sql(parent, replaced)))
$$;
