-- `columns` is a manifest's list of names and types. COPY refuses a value that no longer fits an integer or a
-- text, but would quietly round one for a float, a numeric or a time.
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
  LEFT JOIN pg_attribute a ON a.attrelid = parent AND a.attname = c.name AND c.name = ANY (walle.stored_columns(parent)),
  format_type(a.atttypid, a.atttypmod) AS now_type;
  IF lost IS NOT NULL THEN
    RAISE EXCEPTION 'the archive has columns that % lacks: %; add them, then restore again', parent, lost USING ERRCODE = 'WA003';
  ELSIF changed IS NOT NULL THEN
    RAISE EXCEPTION 'values could be rounded, because a type has changed: %', changed
      USING ERRCODE = 'WA003', HINT = 'To accept that, write the new type in the manifest.';
  END IF;
END $$;

-- An empty table for one archive file to be copied into. finish_restore drops it.
CREATE OR REPLACE FUNCTION walle.new_seed(parent regclass, columns jsonb) RETURNS regclass
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  seed text := walle.scratch_name();
BEGIN
  PERFORM walle.require_may_change(parent), walle.require_columns_fit(parent, columns);
  EXECUTE format('CREATE UNLOGGED TABLE %s (%s)', seed, (
    SELECT string_agg(format('%I %s', a.attname, format_type(a.atttypid, a.atttypmod)), ', ' ORDER BY a.attnum)
    FROM jsonb_to_recordset(columns) AS c (name name) JOIN pg_attribute a ON a.attrelid = parent AND a.attname = c.name));
  RETURN seed::regclass;
END $$;

-- A subscriber still has the rows that expired here, and stops at a second copy. It sees none of a restore
-- only when that fills a new partition, and the publication names the parent rather than its schema or all tables.
CREATE OR REPLACE FUNCTION walle.require_restore_unseen(parent regclass, bounds int8multirange, has_strays boolean)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  watching text := (
    SELECT string_agg(quote_ident(p.pubname), ', ')
    FROM pg_publication p
    WHERE p.pubinsert AND p.oid IN (SELECT seen.oid FROM walle.publications(parent, coalesce(walle.default_partition(parent),
                                      (SELECT min(i.inhrelid) FROM pg_inherits i WHERE i.inhparent = parent))) AS seen)
      AND (has_strays OR walle.restore_gaps(walle.policy_of(parent), bounds) <> bounds
           OR NOT EXISTS (SELECT FROM pg_publication_rel r WHERE r.prpubid = p.oid AND r.prrelid = parent)));
BEGIN
  IF watching IS NOT NULL THEN
    RAISE EXCEPTION 'publication % would send the restored rows to its subscribers, and stop any that still has them', watching
      USING ERRCODE = 'WA003', HINT = 'Restore into another database, or add --publish if the subscribers can take them.';
  END IF;
END $$;
