-- The log of the places whose rows have come or gone, and catching up with it. Two rules make any part of the log safe
-- to work off by itself, without a primary key, and whatever unique keys the targets have:
--   - Rows that have gone are dealt with before any that are new.
--   - A row is not copied while the log says that it is new. Whoever takes that entry out copies it.

-- The arguments are the log, the source's number, whether it has `rows` or packed `groups`, and, if there may be
-- several targets, the key column's number. It keeps no column's name, so no migration makes it fail a write.
-- pg_identify_object_as_address gives the name as it is now, even under an old snapshot.
CREATE OR REPLACE FUNCTION walle.log_change() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
  log regclass := to_regclass(TG_ARGV[0]);
  weight text := CASE TG_ARGV[2] WHEN 'groups' THEN 'greatest(1, ($4).walle_rows, ($5).walle_rows)' ELSE '1' END;
  key text := 'NULL';
  mirror regclass := to_regclass(TG_ARGV[0] || '_mirror');
  logs_old boolean := TG_OP <> 'INSERT';
  logs_new boolean := TG_OP <> 'DELETE';
  entries text[];
BEGIN
  IF log IS NULL THEN
    PERFORM walle.refuse_write_to_remains(TG_RELID, TG_OP, TG_ARGV[0]);
    RETURN NULL;
  END IF;
  IF mirror IS NOT NULL AND logs_old THEN
    logs_old := NOT walle.mirror_change(mirror, TG_ARGV[1]::smallint, false, OLD.ctid, OLD);
  END IF;
  IF mirror IS NOT NULL AND logs_new THEN
    logs_new := NOT walle.mirror_change(mirror, TG_ARGV[1]::smallint, true, NEW.ctid, NEW);
  END IF;
  IF NOT logs_old AND NOT logs_new THEN
    RETURN NULL;
  END IF;
  IF logs_old AND TG_ARGV[3] <> '' THEN
    key := coalesce((
      SELECT format('to_jsonb(($4).%I) #>> ''{}''', named.object_names[3])
      FROM pg_attribute a, pg_identify_object_as_address('pg_class'::regclass, a.attrelid, a.attnum) AS named
      WHERE a.attrelid = TG_RELID AND a.attnum = TG_ARGV[3]::smallint AND NOT a.attisdropped), key);
  END IF;
  entries := ARRAY[CASE WHEN logs_old THEN format('(false, $1, $2, %s, %s)', weight, key) END,
                   CASE WHEN logs_new THEN format('(true, $1, $3, %s, NULL)', weight) END];
  EXECUTE format('INSERT INTO %s VALUES %s', log, array_to_string(entries, ', '))
  USING TG_ARGV[1]::smallint, CASE WHEN TG_OP <> 'INSERT' THEN OLD.ctid END,
        CASE WHEN TG_OP <> 'DELETE' THEN NEW.ctid END, OLD, NEW;
  RETURN NULL;
END $$;

-- It must be walle's owner's, whose rights the trigger has. Its index is the order in which it is worked off.
-- The `key` of a row that has gone says which target has its copy.
CREATE OR REPLACE FUNCTION walle.create_log(policy walle.policy) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute(format(
    'CREATE TABLE walle.%I (is_new boolean, source smallint, place tid, weight integer, key text); '
    'CREATE INDEX ON walle.%1$I (is_new, source, place); ALTER TABLE walle.%1$I OWNER TO %s',
    walle.copy_name(policy), f.proowner::regrole))
  FROM pg_proc f WHERE f.oid = 'walle.log_change'::regproc
$$;

-- Takes the first entries out of the log, for about `most` rows.
CREATE OR REPLACE FUNCTION walle.take_changes(policy walle.policy, most integer, with_new boolean)
RETURNS TABLE (is_new boolean, source smallint, places tid[], keys text[], weight bigint)
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $$
BEGIN
  RETURN QUERY EXECUTE format($sql$
    WITH first AS (
      SELECT ctid, sum(weight) OVER (ORDER BY is_new, source, place ROWS UNBOUNDED PRECEDING) - weight AS before
      FROM (SELECT ctid, * FROM %1$s WHERE is_new <= $2 ORDER BY is_new, source, place LIMIT $1) AS entries),
    taken AS (DELETE FROM %1$s WHERE ctid = ANY (ARRAY(SELECT ctid FROM first WHERE before < $1)) RETURNING *)
    SELECT is_new, source, array_agg(place), array_agg(key), sum(weight) FROM taken GROUP BY 1, 2 ORDER BY 1, 2$sql$,
    walle.change_log(policy)) USING most, with_new;
END $$;

-- Works off the changes of about `most` rows, and returns for how many it did. Fewer than `most` means that the targets
-- were right a moment ago. Past the `deadline` it raises WA099.
CREATE OR REPLACE FUNCTION walle.catch_up(
  policy walle.policy, copy walle.copy, most integer, with_new boolean DEFAULT true, deadline timestamptz DEFAULT NULL
) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  change record;
  source walle.copy_source;
  total bigint := 0;
BEGIN
  FOR change IN SELECT * FROM walle.take_changes(policy, most, with_new) LOOP
    total := total + change.weight;
    SELECT * INTO source FROM unnest(copy.sources) AS s WHERE s.number = change.source;
    CONTINUE WHEN NOT FOUND;
    IF change.is_new THEN
      PERFORM walle.copy_rows(policy, copy.targets, source, NULL, change.places, deadline);
    ELSE
      PERFORM walle.delete_copies(policy, copy.targets, source.number, change.places, change.keys, deadline);
    END IF;
  END LOOP;
  PERFORM walle.unmute(ARRAY(SELECT t.relation::regclass FROM unnest(copy.targets) AS t), '{}') WHERE total > 0;
  RETURN total;
END $$;

-- About how many rows have changed and are still to be copied or deleted.
CREATE OR REPLACE FUNCTION walle.backlog(policy walle.policy) RETURNS bigint
LANGUAGE sql AS $$
  SELECT walle.value_of(format(
    'SELECT coalesce(sum(weight) * %s, 0)::bigint FROM %s TABLESAMPLE SYSTEM (100.0 / %1$s)',
    1 + walle.pages_of(log) / 1000, log), NULL::bigint)
  FROM walle.change_log(policy) AS log
$$;
